"""Each task on the simulator, against the simulator's own counts."""

import json
import re
import shlex
import shutil
import subprocess
import threading
import time
from pathlib import Path
from statistics import NormalDist

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import command, convert, critical_findings, opened, text_file
from virtual_rig import assert_matches, live, result, rig_file, saved_counts, until, virtual

from exp2nwb import ConversionError, Recorder
from exp2nwb.cli import main
from exp2nwb.rig.config import load_rig
from exp2nwb.rig.hub import Hub
from exp2nwb.rig.running import Order, run_session
from exp2nwb.rig.tasks import choose_task, training
from exp2nwb.rig.tasks.experiment import State, load_plan
from exp2nwb.rig.tasks.go_nogo import schedule
from exp2nwb.rig.thresholds import Threshold

ROOT = Path(__file__).parents[2]


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs/rig.md").read_text("utf-8"))


def frames_in(file):
    with av.open(str(file)) as video:
        return sum(1 for _ in video.decode(video=0))


def test_the_manuals_commands(capsys):
    shutil.copytree(ROOT / "examples", "examples")
    for line in "".join(blocks("sh")).replace("--duration 30", "--duration 1").splitlines():
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line)[1:])
        assert not ended.value.code, line
    printed = capsys.readouterr().out
    assert "3.1951e-06 × µs^1.360881" in printed
    assert "board id 152, generation A" in printed
    assert "address 3, label 'lickport_z'" in printed
    assert not critical_findings("first.nwb")
    with opened("own.nwb") as nwb:
        assert_matches(nwb, saved_counts("own"))
        assert list(nwb.trials["rewarded"][:]) == [True, True]
        assert len(nwb.acquisition["face_camera"].timestamps) == frames_in("own/face_camera.mp4")


def test_the_manuals_files():
    assert load_plan(text_file("e.yaml", blocks("yaml")[0])).states[1] == State("task", True, 120)
    assert len(load_rig(text_file("rig.yaml", blocks("yaml")[1])).devices) == 7
    own = text_file("own.py", blocks("python")[0])
    assert choose_task(str(own), ["rest=2"]).options["rest"] == 2.0


def test_lick_ends_at_the_water_limit_and_keeps_the_records():
    text_file("surgery.csv", "id,sex,date of birth\n007,F,2024-01-02\n")
    with virtual() as simulator:
        simulator.rig |= {"root": "data", "project": "p", "timezone": "Europe/Paris"}
        simulator.rig["records"] = {"surgery": "surgery.csv", "water": "water.csv"}
        options = ["minimum_delay=0.2", "maximum-delay=0.3", "maximum_volume=0.018"]
        order = Order("lick", "007", rig_file(simulator), options=options, weight=21.5, given=0.3)
        folder, outcome = run_session(order)
        counts = simulator.tell("state")
    assert (outcome.reason, counts["rewards"], counts["distance_cm"]) == ("the water limit", 3, 0)
    assert folder.parent == Path("data/p/007").absolute()
    assert re.fullmatch(r"\d{4}(-\d\d){5}-\d{6}", folder.name)
    assert re.search(rf"0\.315,0\.015,0\.3,.*{folder.name}", Path("water.csv").read_text("utf-8"))
    with result(folder) as nwb:
        assert_matches(nwb, counts)
        assert (nwb.subject.subject_id, nwb.subject.sex) == ("007", "F")
        assert (nwb.subject.weight, nwb.notes) == ("21.5 g", "Water given by hand: 0.3 mL.")
        assert nwb.intervals["task"]["option_maximum_delay"][0] == 0.3


@pytest.mark.parametrize("board", ["ataraxis-b", "firmata"])
def test_run_raises_its_demands(board):
    options = ["initial_duration=0.1", "increase_threshold=0.008", "maximum_volume=0.024"]
    with virtual(board=board, tcp=board == "firmata") as simulator:
        assert not live(simulator, choose_task("run", options)).failures
        counts = simulator.tell("state")
    with result() as nwb:
        assert_matches(nwb, counts, water=None if board == "firmata" else 1e-4)
        assert counts["distance_cm"] > 0
        if board != "firmata":  # whose volumes depend on the computer's timing
            table = nwb.events["thresholds"].to_dataframe()
            assert list(table[table.threshold == "speed"].value)[:2] == [0.4, 0.45]
            assert counts["rewards"] == 4
        else:
            opens = np.diff(nwb.acquisition["valve"].get_timestamps()[1:])[::2]
            volumes = nwb.events["rewards"]["volume_ul"][:]
            assert volumes == pytest.approx(3.2e-6 * (opens * 1e6) ** 1.36, rel=1e-3)


def test_run_asks_no_faster_than_the_valve_gives():
    def task(rig):
        threading.Thread(target=watch, args=[rig]).start()
        training.run(rig, 0.1, 0.05, increase_threshold=0.005, duration_step=0, speed_step=0)

    def watch(rig):
        while not rig._hub.reason:
            waiting.add(rig._hub.valve.backlog)
            time.sleep(0.01)

    waiting = set()
    with virtual() as simulator:
        simulator.rig["water"]["tone_s"] = 0.3
        assert live(simulator, task, maximum_volume=0.02).reason == "the water limit"
    assert max(waiting) <= 1


def test_speed_is_that_of_the_last_tenth_of_a_second():
    with Recorder("s") as log:
        hub, moment = Hub(log, None), 0.0
        log.now = lambda: moment
        log.describe("distance", unit="cm")
        for step in range(2000):
            moment = step / 2000
            hub.moved(0.005 if step < 1790 else 0.001)
        assert hub.speed == pytest.approx(2, rel=0.02)
        moment += 0.101
        assert hub.speed == 0
        steep = Threshold(log, "speed", 19.99, 0.05, "cm/s", 0.1, 20)
        steep.set(20.04)
        assert steep.value == 20


def test_experiment():
    plan = "version: 1\ncues: {0: 2, 1: 3, 2: 3, 3: 3, 4: 3}\nstates:\n"
    plan += "- {state: rest, seconds: 0.3}\n- {name: go, state: run, seconds: 2}\n"
    order = Order("experiment", "m7", out=Path("s"), experiment=text_file("e.yaml", plan))
    assert not run_session(order)[1].failures
    counts = saved_counts("s")
    with result() as nwb:
        assert_matches(nwb, counts)
        assert list(nwb.epochs["label"][:]) == ["rest", "go"]
        assert len(nwb.events["imaging_frames"]) == counts["imaging_frames"] > 0
        position = nwb.processing["behavior"]["Position"]["track_position"]
        assert position.data[-1] == pytest.approx(counts["track_cm"])
        assert position.timestamps[1] >= nwb.epochs["start_time"][1]
        assert list(nwb.events["cue_sequence"]["stop_cm"][:3]) == [3, 5, 8]
        assert len(nwb.events["cues"]) > 1
        for cue in nwb.events["cues"].to_dataframe().itertuples():
            row = nwb.events["cue_sequence"][cue.sequence_row].iloc[0]
            there = np.interp(cue.timestamp, position.timestamps[:], position.data[:])
            assert row.cue == cue.cue and row.start_cm <= there < row.stop_cm
    assert not critical_findings("out.nwb")


def test_go_nogo_outcomes_follow_from_the_licks():
    options = "trials=8 stimulus=0.02 response_window=0.32 timeout=0 puff=0.01 window=6"
    options += " minimum_interval=0.05 maximum_interval=0.05"
    with virtual() as simulator:
        assert not live(simulator, choose_task("go-nogo", options.split())).failures
        counts = simulator.tell("state")
    with result() as nwb:
        assert_matches(nwb, counts)
        trials, licks = nwb.trials.to_dataframe(), nwb.events["licks"]["timestamp"][:]
        assert sum(nwb.acquisition["go"].data[:]) == sum(trials.stimulus == "go") == 4
    names = {"go": ("miss", "hit"), "no_go": ("correct_rejection", "false_alarm")}
    for trial in trials.itertuples():
        assert trial.outcome == names[trial.stimulus][int(trial.response_time in licks)]
        window = (licks > trial.start_time + 0.3) & (licks < trial.start_time + 0.32)
        assert not (window.any() and np.isnan(trial.response_time))
    assert counts["rewards"] == sum(trials.outcome == "hit")
    assert counts["commands"].count("puff 1") == sum(trials.outcome == "false_alarm")
    last, z = trials[-6:], NormalDist().inv_cdf
    rates = [
        (sum(last.outcome == pair[1]) + 0.5) / (sum(last.stimulus == kind) + 1)
        for kind, pair in names.items()
    ]
    assert trials.d_prime.iloc[-1] == pytest.approx(z(rates[0]) - z(rates[1]))


def test_a_killed_run_converts():
    arguments = ["rig", "run", "run", "--animal", "m7", "--out", "s", "--simulate"]
    with subprocess.Popen(
        command(*arguments), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        try:
            until(lambda: Path("s/simulator.json").exists() and saved_counts("s")["rewards"] > 2)
        finally:
            run.kill()
        assert not run.stderr.read()  # which ends when the simulator has, too
    counts = saved_counts("s")
    with opened(convert("s")) as nwb:
        assert 0 < len(nwb.events["rewards"]) <= counts["rewards"]
        assert 0 < nwb.acquisition["distance"].data[-1] <= counts["distance_cm"]
        assert 0 < len(nwb.acquisition["face_camera"].timestamps) <= frames_in("s/face_camera.mp4")
        assert nwb.intervals["task"]["unfinished"][0]


@given(st.integers(1, 300), st.floats(0, 1))
def test_the_schedule_keeps_its_mix(trials, fraction):
    order = schedule(trials, fraction)
    assert (len(order), sum(order)) == (trials, round(trials * fraction))


def test_the_defaults():
    limits = {"maximum_volume": 1.0, "maximum_time": 20}
    assert choose_task("lick", []).options == limits | {"minimum_delay": 6, "maximum_delay": 18}
    assert list(choose_task("run", []).options.values()) == [1.0, 20, 0.4, 0.4, 0.1, 0.05, 0.05]


def test_an_sl_experiment_file():
    state = {"experiment_state_code": 7, "vr_state_code": 2, "state_duration_s": 30}
    file = text_file("e.yaml", json.dumps({"cue_map": {1: 30}, "experiment_states": {"x": state}}))
    assert (load_plan(file).cues, load_plan(file).states) == ({1: 30}, [State("x", True, 30, 7)])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"task": "lik"}, "no task lik"),
        ({"options": ["minimum_dely=1"]}, "Did you mean minimum_delay"),
        ({"options": ["minimum_delay=30"]}, "no longer than maximum_delay"),
        ({"options": ["maximum_volume=nan"]}, "give a number"),
        ({"options": ["maximum_volume=0"]}, "above 0"),
        ({"task": "go-nogo", "options": ["trials=2.5"]}, "a whole number"),
        ({"task": "go-nogo", "options": ["go_fraction=2"]}, "from 0 to 1"),
        ({"task": "run", "options": ["initial_speed=21"]}, "from 0.1 to 20 cm/s"),
        ({"task": "experiment"}, "--experiment FILE"),
        ({"task": "broken.py"}, r"broken.py, line 2\): ZeroDivisionError"),
        ({"task": "own.py"}, "needs side"),
        ({"task": "own.py:other"}, "no function other"),
        ({"animal": "../m7"}, "cannot name a folder"),
        ({"duration": float("nan")}, "--duration"),
        ({"out": None}, "needs `root` and `project`"),
        ({"out": Path("old")}, "old.nwb exists"),
        ({}, "this needs valve, lick"),
    ],
)
def test_a_refused_session_leaves_nothing(keys, message):
    text_file("broken.py", "x = 0\n1 / x")
    text_file("own.py", "def task(rig, side): pass")
    text_file("old.nwb", "")
    usual = {"task": "lick", "animal": "m7", "out": Path("s")}
    with pytest.raises(ConversionError, match=message):
        run_session(Order(**usual | keys, rig=text_file("rig.yaml", "version: 1")))
    assert not Path("s").exists()
