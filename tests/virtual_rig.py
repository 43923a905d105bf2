"""Live sessions against the simulator, in this process."""

import json
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from support import convert, opened

from exp2nwb.rig.config import load_rig
from exp2nwb.rig.session import Session
from exp2nwb.rig.simulator.process import Simulator
from exp2nwb.rig.tasks import LIMITS, Task

BOARDS = ("actor", "sensor", "encoder", "arduino")


@contextmanager
def virtual(*extra, board="ataraxis-a", **settings):
    """A simulator whose rig has its boards and the `extra` devices."""
    with Simulator(board, seed=1, **settings) as simulator:
        listed = simulator.rig["devices"]
        simulator.rig["devices"] = {n: d for n, d in listed.items() if n in (*BOARDS, *extra)}
        simulator.rig["water"]["tone_s"] = 0.01
        yield simulator


def rig_file(simulator):
    return simulator.write_rig(Path("rig.yaml"))


def live(simulator, task, folder="s", answers=None, **options):
    if not isinstance(task, Task):
        function = task
        task = Task(
            "own", lambda rig: function(rig), options=LIMITS | {"maximum_time": 1} | options
        )
    ask = (lambda question: "y") if answers is None else answers
    config = load_rig(rig_file(simulator))
    return Session(config, task, "m7", Path(folder), Path("m7.json"), ask=ask).run()


@contextmanager
def result(folder="s"):
    with opened(convert(folder, check=False)) as nwb:
        yield nwb


def until(condition, wait=time.sleep):
    due = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < due
        wait(0.01)


def saved_counts(folder):
    return json.loads(Path(folder, "simulator.json").read_text())


def assert_matches(nwb, counts, water=1e-4):
    volumes = nwb.events["rewards"]["volume_ul"][:] if "rewards" in nwb.events else []
    assert len(nwb.events["licks"]) == counts["licks"] > 0
    assert len(volumes) == counts["rewards"]
    assert water is None or sum(volumes) == pytest.approx(counts["water_ul"], rel=water)
    distance = nwb.acquisition["distance"]
    assert (distance.unit, distance.conversion) == ("cm", 1)
    assert distance.data[-1] == pytest.approx(counts["distance_cm"])


def assert_safe(simulator):
    until(lambda: [name for name, on in simulator.tell("state")["on"].items() if on] == ["brake"])
