import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from content import differences
from hypothesis import given
from hypothesis import strategies as st
from lab_builders import (
    PATTERN,
    batch,
    lab_root,
    lick_plugins,
    licks,
    licks_in,
    run,
    session_of,
    states,
    trials,
    wait_for,
    waiting_worker,
)
from support import command, convert, opened, text_file

from exp2nwb import ConversionError, edit, scan
from exp2nwb.lab.batching import share_cores
from exp2nwb.lab.ledger import Entry, Ledger, holding_folder


def stop_time(file):
    with opened(file) as nwb:
        return nwb.trials["stop_time"][0]


def test_an_output_is_what_convert_makes(jobs):
    lab_root()
    session = session_of("spikeglx", "data/m7/a")
    batch()
    ids = {"general.subject.subject_id": "m7", "general.session_id": "a"}
    assert differences("nwb/m7_a.nwb", convert(session, set=ids)) == []
    assert sorted(map(str, Path("nwb").rglob("*"))) == [
        "nwb/.exp2nwb",
        "nwb/.exp2nwb/batch.jsonl",
        "nwb/m7_a.nwb",
    ]


def test_fields_become_metadata_in_a_stated_order(jobs):
    lab_root(pattern="{subject_id}/{session_id}_{zoom}")
    trials("data/007/1e5_2.5")
    text_file("s.csv", "id,sex,weight (g),age,strain,dob,cage\n007,male,20,90,B6,2024-01-15,1e5")
    own = "general: {session_id: old, subject: {weight: 22 g, sex: F}}"
    text_file("data/007/1e5_2.5/exp2nwb.yaml", own)
    (result,) = batch("--subjects", "s.csv", "--set", "general.subject.strain=CD1").values()
    with opened(result["output"]) as nwb:
        who = nwb.subject
        assert (who.subject_id, who.sex, who.weight, who.strain) == ("007", "F", "22 g", "CD1")
        assert (nwb.session_id, who.age) == ("1e5", None)
        assert who.date_of_birth.isoformat() == "2024-01-15T00:00:00-05:00"
        assert {n: s.data for n, s in nwb.scratch.items()} == {
            "zoom": 2.5,
            "cage": "1e5",
            "age": 90,
        }
    assert sorted(warning.split(" by ")[0] for warning in result["warnings"]) == [
        "general.session_id is 1e5",
        "general.subject.sex is M",
    ]


def test_a_second_run_does_only_what_changed(jobs):
    lab_root()
    for label in ("m7/a", "m7/b", "m8/a"):
        trials(f"data/{label}")
    text_file("s.csv", "id,sex\nm7,F\nm8,F")
    text_file("data/exp2nwb-lab.yaml", f"pattern: '{PATTERN}'\nsubjects: ../s.csv")
    text_file("data/m8/exp2nwb.yaml", "ignore: '*.log'")
    text_file("more.yaml", "general.lab: A")

    def redone():
        due = [label for label, state in states(scan("data")).items() if state != "converted"]
        jobs.clear()
        results = batch("-o", "nwb", "-m", "more.yaml")
        assert len(jobs) == len(due)
        assert set(states(scan("data")).values()) == {"converted"}
        return [label for label in due if results[label]["state"] == "converted"]

    assert len(redone()) == 3
    text_file("data/m8/a/run.log", "ignored")
    assert (redone(), jobs) == ([], [])
    Path("data/m7/b/trials.csv").touch()
    assert (redone(), len(jobs)) == ([], 1)
    before = Path("data/m7/a/trials.csv").stat()
    trials("data/m7/a", 7.0)
    os.utime("data/m7/a/trials.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (redone(), stop_time("nwb/m7_a.nwb")) == (["m7/a"], 7)
    text_file("s.csv", "id,sex\nm8,M\nm7,F")
    assert redone() == ["m8/a"]
    Path("nwb/m7_b.nwb").unlink()
    assert redone() == ["m7/b"]
    text_file("more.yaml", "general.lab: B")
    assert len(redone()) == 3


def test_flags_and_a_source_outside_the_session_count(jobs):
    lab_root()
    trials("elsewhere")
    source = "sources: [{extractor: table, path: ../../../elsewhere/trials.csv}]"
    text_file("data/m7/a/exp2nwb.yaml", source)
    assert states(batch("--stub")) == {"m7/a": "converted"}
    assert "--stub" in scan("data")[0]["cause"]
    assert states(batch()) == {"m7/a": "converted"}
    trials("elsewhere", 3)
    assert "elsewhere/trials.csv changed" in scan("data")[0]["cause"]
    batch()
    assert stop_time("nwb/m7_a.nwb") == 3
    batch("--set", "general.lab=X")
    with opened("nwb/m7_a.nwb") as nwb:
        assert nwb.lab == "X"


def test_what_others_made_or_edited_is_replaced_only_with_r(jobs):
    lab_root()
    for name in "abc":
        trials(f"data/m7/{name}")
    text_file("nwb/m7_c.nwb", "somebody's")
    assert states(batch())["m7/c"] == "failed"
    edit("nwb/m7_a.nwb", set={"general.notes": "precious"}, in_place=True)
    os.truncate("nwb/m7_b.nwb", 2000)
    assert states(scan("data")) == {"m7/a": "converted", "m7/b": "out of date", "m7/c": "failed"}
    trials("data/m7/a", 5)
    assert all("add -r" in result["causes"][0] for result in batch().values())
    assert (stop_time("nwb/m7_a.nwb"), Path("nwb/m7_c.nwb").read_text()) == (1, "somebody's")
    assert set(states(batch("-r")).values()) == {"converted"}
    assert stop_time("nwb/m7_a.nwb") == 5


def test_a_torn_or_lost_ledger_and_a_moved_root_cost_only_a_check(jobs):
    lab_root()
    trials("data/m7/a")
    batch()
    ledger = Path("nwb/.exp2nwb/batch.jsonl")
    for damage in (lambda: os.truncate(ledger, ledger.stat().st_size - 9), ledger.unlink):
        damage()
        assert states(batch()) == {"m7/a": "up to date"}
        assert states(scan("data")) == {"m7/a": "converted"}
    Path("data").rename("moved")
    assert states(batch(root="moved")) == {"m7/a": "up to date"}
    Path("moved/m7/a").rename("moved/m7/b")
    assert "m7_a.nwb was made from" in run("batch", "moved").text
    ledger.write_text('{"format": 2}\n')
    with pytest.raises(ConversionError, match="format 2, from a newer exp2nwb"):
        scan("moved")


def test_names_never_collide_and_stay(jobs):
    lab_root()
    trials("data/a_b/c", 1)
    batch()
    trials("data/a/b_c", 2)
    trials(f"{lab_root('second')}/a_b/c", 3)
    outputs = [result["output"] for result in (*batch().values(), *batch(root="second").values())]
    assert list(map(stop_time, outputs)) == [2, 1, 3]
    assert Path(outputs[1]).name == "a_b_c.nwb"


@given(
    st.lists(st.text("aA_/ .:é\u0301", min_size=1, max_size=4) | st.just("x" * 240), unique=True)
)
def test_any_names_are_plain_and_distinct_in_any_order(labels):
    def names(labels):
        entries = Ledger(Path("none")).entries_for([Entry("", x, f"no/{x}") for x in labels])
        return {entry.label: entry.name for entry in entries}

    given = names(labels)
    assert given == names(labels[::-1])
    assert len({name.casefold() for name in given.values()}) == len(labels)
    assert all(len(n) < 200 and n[0] != "." and not {*"/: "} & {*n} for n in given.values())


def test_an_option_never_reaches_another_format_unasked(jobs):
    lab_root()
    session_of("tiff", "data/m7/movie")
    Path("data/m7/movie/exp2nwb.yaml").unlink()
    session_of("spikeglx", "data/m7/probe")
    results = batch("-O", "rate=30", "-e")
    with opened(results["m7/movie"]["output"]) as nwb:
        assert nwb.acquisition["movie"].rate == 30
    assert results["m7/probe"]["state"] == "converted"
    session_of("phy", "data/m7/spikes")
    assert "it could be for phy, tiff" in run("batch", "data", "-O", "rate=30").text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-x tif", "Did you mean 'tiff'"),
        ("--set nonsense", "KEY=VALUE"),
        ("-m no.yaml", "no.yaml"),
        ("-O tiff.rte=3", "Did you mean 'rate'"),
        ("--plugins nowhere", "no such folder"),
        ("--profile no.json", "no.json"),
        ("--analyze calcum", "Did you mean 'calcium'"),
        ("--scheduler no.json", "no such file"),
        ("-o data/exp2nwb.yaml", "this is a file"),
    ],
)
def test_a_bad_flag_is_one_message_before_any_work(jobs, flags, cause):
    trials(lab_root() / "m7/a")
    done = run("batch", "data", *flags.split())
    assert (done.exit_code, jobs) == (1, [])
    assert cause in done.text


def test_one_batch_at_a_time(jobs):
    trials(lab_root() / "m7/a")
    with holding_folder(Path("nwb")):
        assert "another exp2nwb" in run("batch", "data").text
    assert jobs == []


def test_cores_go_where_the_work_is():
    assert share_cores([1000, 1, 1, 1], 8, 4) == [8, 2, 2, 2]
    assert share_cores([5] * 20, 4, 4) == [1] * 20
    assert share_cores([5], 4, 1) == [4]


def test_failures_and_crashes_stop_nothing_else():
    lab_root()
    for name, action in (("a", "crash"), ("b", "raise"), ("c", None)):
        licks(f"data/m7/{name}", action=action)
    Path("data/m7/empty").mkdir()
    done = run("batch", "data", "--plugins", lick_plugins(), "--workers", 1, "--no-check")
    assert done.exit_code == 1
    table = done.stdout.partition("Failed:\n")[2].splitlines()
    assert [line.split()[0] for line in table[:4]] == ["session", "m7/a", "m7/b", "m7/empty"]
    assert "SIGSEGV" in table[1] and "licks.py, line" in table[1]
    assert "ZeroDivisionError" in table[2]
    assert licks_in("nwb/m7_c.nwb") == [2, 4]
    assert list(states(scan("data")).values()) == ["failed", "failed", "converted", "failed"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_worker_and_continues(how):
    lab_root()
    licks("data/m7/a", range(50))
    licks("data/m7/b", action="wait")
    flags = ["--plugins", lick_plugins(), "--no-check"]
    with subprocess.Popen(
        command("batch", "data", "--workers", 1, *flags),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as first:
        try:
            worker = psutil.Process(waiting_worker()[0])
            wait_for(lambda: scan("data")[0]["state"] == "converted")
        finally:
            first.send_signal(how)
        assert "Traceback" not in first.communicate()[1]
    wait_for(lambda: has_ended(worker))
    Path("gate").touch()
    assert states(batch(*flags)) == {"m7/a": "up to date", "m7/b": "converted"}
    assert licks_in("nwb/m7_b.nwb") == [2, 4]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_session_does_not_follow_a_link_to_its_neighbours(jobs):
    lab_root()
    trials("data/m7/a")
    session_of("spikeglx", "data/m7/b")
    Path("data/m7/a/up").symlink_to("..")
    batch("--where", "session_id = a")
    with opened("nwb/m7_a.nwb") as nwb:
        assert not nwb.acquisition
