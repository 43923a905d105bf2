"""Timing whole processes, with the memory of all that they start."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

HERE = Path(__file__).parent
PEER = "neuroconv[spikeglx,phy,tiff]==0.10.2"


@dataclass
class Run:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def measure(command: Sequence[object], folder: Path) -> Run:
    """Memory is the peak of the resident sizes of the process and its children, added up."""
    if hasattr(os, "sync"):
        os.sync()  # so that no run pays for the writes of the one before
    with (folder / "last.log").open("w") as log:
        began = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), cwd=folder, stdout=log, stderr=log)
        family: list[psutil.Process] = [process]
        peak = ticks = 0
        while process.poll() is None:
            with suppress(psutil.Error):
                if ticks % 10 == 0:
                    family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            ticks += 1
            time.sleep(0.01)
        seconds = time.perf_counter() - began
    if process.returncode:
        sys.exit(f"{command} failed:\n{(folder / 'last.log').read_text()[-3000:]}")
    return Run(seconds, peak / 1e6)


def median(runs: Sequence[Run]) -> Run:
    middle = sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
    return Run(middle.seconds, max(run.megabytes for run in runs))


def side_by_side(
    ours: Sequence[object], mine: Path, peer: Sequence[object], theirs: Path, rounds: int
) -> dict[str, str]:
    """Run two commands that write `mine` and `theirs`, and compare their time, memory and size."""
    # Turn about, so that a busy spell on the machine slows both sides.
    own_runs, peer_runs = [measure_afresh(ours, mine)], []
    for _ in range(rounds):
        peer_runs.append(measure_afresh(peer, theirs))
        own_runs += [measure_afresh(ours, mine), measure_afresh(ours, mine)]
    own, other = median(own_runs), median(peer_runs)
    return {
        "NeuroConv": str(other),
        "exp2nwb": str(own),
        "speed": f"{other.seconds / own.seconds:.1f}x",
        "size": f"{mine.stat().st_size / theirs.stat().st_size:.3f}x",
    }


def measure_afresh(command: Sequence[object], output: Path) -> Run:
    output.unlink(missing_ok=True)
    return measure(command, output.parent)


def environment(folder: Path, *requirements: str) -> Path:
    """The Python of a fresh environment, with bytecode compiled."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        subprocess.run(["uv", "venv", "-q", "--python", sys.executable, folder], check=True)
    install = ["uv", "pip", "install", "-q", "--compile-bytecode", "--python", str(python)]
    subprocess.run([*install, "--reinstall-package", "exp2nwb", *requirements], check=True)
    return python


def report(results: dict[str, dict[str, str]], file: Path) -> None:
    for name, figures in results.items():
        print(f"\n{name}")
        for label, figure in figures.items():
            print(f"  {label:<34}{figure}")
    file.write_text(json.dumps(results, indent=2))
