import os
from pathlib import Path

import pytest
from lab_builders import batch, lab_root, run, trials
from support import opened, plugin, text_file

from exp2nwb import analyze
from exp2nwb.lab import inventory
from exp2nwb.lab.batching import Listener
from exp2nwb.lab.job import Recipe
from exp2nwb.lab.ledger import holding_folder
from exp2nwb.lab.setup import Selection
from exp2nwb.lab.watching import Watcher
from exp2nwb.lab.work import Analysis, Work

COUNT = """
    PSTRINGS = ["scratch"]

    def scratch(session):
        with read(session.path) as nwb:
            count = nwb["intervals.trials"].rows * session.options.get("times", 1)
        return {"scratch.count": count, "scratch.count.notes": "Trials."}
"""


class Bench:
    """A watcher on a clock that the test moves."""

    def __init__(self, analyses=None):
        self.now, self.told = 0.0, []
        work = Work(Recipe(), analyses or {}, "exp2nwb.analysis.api:analyze")
        listener = Listener(self.told.append, lambda verdict: None)
        self.watcher = Watcher(Selection(lab_root()), work, 60, listener, lambda: self.now)

    def after(self, seconds):
        self.now += seconds
        return {verdict.path: verdict.state for verdict in self.watcher.look()}


def add_trial(session="data/m7/a"):
    with Path(session, "trials.csv").open("a") as file:
        file.write("5,6\n")


def counts(file="nwb/m7_a.nwb"):
    with opened(file) as nwb:
        return len(nwb.trials), nwb.scratch["count"].data if nwb.scratch else None


def test_a_growing_session_waits_and_a_stalled_copy_is_converted_again(jobs):
    bench = Bench({str(plugin("count.py", COUNT).resolve()): Analysis([], "1")})
    Path("data/m7/empty").mkdir(parents=True)
    assert bench.after(0) == {}
    os.utime(trials("data/m7/a") / "trials.csv", (0, 0))  # a copy may keep an old date
    assert bench.after(100) == bench.after(59) == {}
    add_trial()
    assert bench.after(100) == bench.after(59) == {}
    assert bench.after(1) == {"m7/a": "converted"}
    assert counts() == (2, 2)
    assert bench.after(1000) == {} and bench.watcher.is_idle
    add_trial()
    assert bench.after(1) == {}
    assert bench.after(60) == {"m7/a": "converted"}
    assert counts() == (3, 3)


def test_a_file_that_is_filled_in_place_is_noticed_without_its_times(jobs, monkeypatch):
    def without_times(self, label, status):
        self.files[label] = (status.st_size, 0, 0)

    monkeypatch.setattr(inventory.Inventory, "_add_file", without_times)
    bench = Bench()
    trials("data/m7/a", 1.0)
    bench.after(0)
    trials("data/m7/a", 2.0)
    assert bench.after(60) == {}
    assert bench.after(60) == {"m7/a": "converted"}


def test_a_change_during_the_conversion_is_not_lost(jobs, monkeypatch):
    from exp2nwb.lab import converting

    carry_out, bench = converting.carry_out, Bench()
    trials("data/m7/a")
    bench.after(0)
    with monkeypatch.context() as patch:
        patch.setattr(converting, "carry_out", lambda *given: add_trial() or carry_out(*given))
        bench.after(60)
    assert counts()[0] == 1
    assert [bench.after(1), bench.after(60)] == [{}, {"m7/a": "converted"}]
    assert counts()[0] == 2


def test_a_failure_is_tried_again_seldom_or_when_it_changes(jobs):
    bench = Bench()
    text_file("data/m7/a/trials.csv", "start_time,stop_time\n0,x")
    tried = [bool(bench.after(seconds)) for seconds in (0, 60, 599, 1, 1199, 1)]
    assert tried == [False, True, False, True, False, True]
    assert bench.watcher.has_failures
    trials("data/m7/a")
    assert [bench.after(1), bench.after(60)] == [{}, {"m7/a": "converted"}]
    assert not bench.watcher.has_failures


def test_it_outlasts_a_lost_drive_and_another_batch(jobs):
    bench = Bench()
    trials("data/m7/a")
    bench.after(0)
    Path("data").rename("away")
    assert bench.after(60) == bench.after(60) == {}
    assert sum("no such folder" in message for message in bench.told) == 1
    Path("away").rename("data")
    with holding_folder(Path("nwb")):
        assert bench.after(60) == {}
    assert bench.after(1) == {"m7/a": "converted"}


def test_analyses_run_once_and_are_never_dropped_unasked(jobs):
    trials(lab_root() / "m7/a")
    plugin("plugins/count.py", COUNT)
    batch()
    flags = ["--analyze", "plugins/count.py times=10"]
    done = run("watch", "data", "--once", "--settle", 0, *flags)
    assert (done.exit_code, counts()) == (0, (1, 10)), done.text
    jobs.clear()
    batch(*flags)
    assert jobs == []
    Path("data/m7/a/trials.csv").touch()
    assert (batch(*flags)["m7/a"]["state"], len(jobs)) == ("up to date", 1)
    jobs.clear()
    batch("--analyze", "plugins/count.py times=20")
    assert (len(jobs), counts()) == (1, (1, 20))
    add_trial()
    assert "holds the analysis" in batch()["m7/a"]["causes"][0]
    assert batch(*flags, "-e")["m7/a"]["warnings"] == []
    assert counts() == (2, 20)


@pytest.mark.parametrize("touched", [False, True])
def test_an_analysis_that_somebody_added_is_kept(jobs, touched):
    trials(lab_root() / "m7/a")
    batch()
    analyze(plugin("count.py", COUNT), "nwb/m7_a.nwb", "nwb/m7_a.nwb", replace=True)
    if touched:
        Path("data/m7/a/trials.csv").touch()
        assert batch()["m7/a"]["state"] == "up to date"
    add_trial()
    assert "add -r" in batch()["m7/a"]["causes"][0]
    assert counts() == (1, 1)


def test_a_failed_analysis_keeps_the_conversion(jobs):
    trials(lab_root() / "m7/a")
    done = run("watch", "data", "--once", "--settle", 0, "--analyze", "calcium")
    assert (done.exit_code, counts()) == (1, (1, None))
    assert "the analysis calcium: " in done.text
