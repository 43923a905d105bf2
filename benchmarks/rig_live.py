"""`exp2nwb rig run` on the far end of pseudo-terminals, while a camera records.

python benchmarks/rig_live.py latency|flood [--seconds 60]
"""

import argparse
import itertools
import json
import random
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from exp2nwb.rig.simulator.rig import VirtualRig

PICTURE = (640, 480)
MESSAGES_PER_SECOND = 20_000
TASK = """
def task(rig):
    rig.pulse("go", 0.01)
    while True:
        rig.wait_for_lick()
        rig.reward(2.0)
"""


def session(rig: VirtualRig, folder: Path, seconds: float, begin: Callable[[], None]) -> h5py.File:
    """Run a session whose task answers each lick with water. `begin` is called when it is ready."""
    rig.world.mouse.still = True
    rig.world.watchers["go"].append(lambda on: None if on else begin())
    noise = np.random.default_rng(0).normal(120, 6, (10, *PICTURE)).astype(np.uint8)
    rig.devices["face_camera"].picture = itertools.cycle([n.tobytes() for n in noise]).__next__
    described = rig.rig_file()
    described["water"]["tone_s"] = 0
    (folder / "rig.yaml").write_text(json.dumps(described))
    (folder / "echo.py").write_text(TASK)
    command = "-m exp2nwb rig run echo.py --animal none --rig rig.yaml --out s -O maximum_volume=99"
    subprocess.run(
        [sys.executable, *command.split(), "--duration", str(seconds + 2)],
        cwd=folder,
        input=b"y\n" * 4,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return h5py.File(folder / "s.nwb")


def latency(rig: VirtualRig, folder: Path, seconds: float) -> str:
    """From before the lick's packet is written until the board has decoded the valve command."""
    world, licks, answers = rig.world, list[float](), list[float]()

    def lick() -> None:
        licks.append(time.perf_counter())
        world.set("lick", True)

    def opened(on: bool) -> None:
        if on:
            answers.append(time.perf_counter())
            world.after(0.01, lambda: world.set("lick", False))
            if answers[-1] < licks[0] + seconds:
                world.after(random.uniform(0.04, 0.06), lick)

    world.watchers["valve"].append(opened)
    with session(rig, folder, seconds, lick) as nwb:
        delays = np.subtract(answers, licks) * 1000
        middle, high, worst = np.percentile(delays, [50, 99, 100])
        return (
            f"{len(delays)} licks: median {middle:.2f} ms, 99th percentile {high:.2f} ms, "
            f"worst {worst:.2f} ms; {_frames(nwb)}"
        )


def flood(rig: VirtualRig, folder: Path, seconds: float) -> str:
    """The board keeps to its pace, and loses what overflows its buffer."""
    board = rig.devices["encoder"]
    pulses = np.arange(round(seconds * MESSAGES_PER_SECOND)) % 7 + 1
    sent, began, ended = 0, 0.0, 0.0

    def send() -> None:
        nonlocal sent, began, ended
        began, ended = began or time.monotonic(), time.monotonic()
        due = min(len(pulses), int((ended - began) * MESSAGES_PER_SECOND))
        for count in pulses[sent:due].tolist():
            board.modules[2, 1].turn(count)
        if (sent := due) < len(pulses):
            rig.world.after(0.0005, send)

    with session(rig, folder, seconds, send) as nwb:
        steps = np.diff(nwb["acquisition/distance/data"])
        intact = np.array_equal(np.rint(steps / steps[0]), pulses)
        return (
            f"sent {sent:,} in {ended - began:.2f} s; {len(steps):,} in the NWB file, "
            f"{'each with its value' if intact else 'NOT ALL INTACT'}; {_frames(nwb)}"
        )


def _frames(nwb: h5py.File) -> str:
    dropped = sum(nwb.get("events/dropped_frames/frames", ()))
    return f"{len(nwb['acquisition/face_camera/timestamps'])} frames filmed, {dropped} dropped"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["latency", "flood"])
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    sys.setswitchinterval(0.0002)
    with TemporaryDirectory() as scratch, VirtualRig(picture=PICTURE) as virtual:
        measure = latency if arguments.what == "latency" else flood
        print(measure(virtual, Path(scratch), arguments.seconds))
