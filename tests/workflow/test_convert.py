import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from builders import probe_samples, spikeglx_file
from support import (
    STARTED,
    ZONE,
    cli,
    command,
    convert,
    converted,
    opened,
    plugin,
    problems,
    text_file,
)

from exp2nwb import ConversionError, assemble

AP = Path("s/run_g0_t0.imec0.ap.bin")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or limits")


def names():
    return sorted(path.name for path in Path().iterdir())


def test_an_output_is_up_to_date_until_anything_changes():
    spikeglx_file(AP, probe_samples(600_000))
    again = {"set": ZONE, "replace": False}
    convert("s", **again)
    written = Path("out.nwb").read_bytes()
    assert convert("s", **again).up_to_date
    for change in ({"set": {**ZONE, "general.lab": "L"}}, {"compress": "none"}, {"stub": True}):
        with pytest.raises(ConversionError, match=r"out.nwb: this output exists.*-r"):
            convert("s", **again | change)
    before = AP.stat()
    with AP.open("r+b") as file:
        file.seek(123_456)
        file.write(b"xx")
    os.utime(AP, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(ConversionError, match="not up to date"):
        convert("s", **again)
    assert Path("out.nwb").read_bytes() == written
    assert names() == ["out.nwb", "s"]


@pytest.mark.parametrize(
    "data", ["Stream(iter([np.load(s.path / 'x.npy')]))", "Plain(np.load(s.path / 'x.npy'))"]
)
def test_a_value_with_no_identity_counts_by_its_content(data):
    body = f"""
        class Plain:
            def __init__(self, a): self.a, self.shape, self.dtype = a, a.shape, a.dtype
            def __getitem__(self, index): return self.a[index]
        def parts(s): return {{'x': lambda: {{'acquisition.x': {{'data': {data}, 'rate': 1}}}}}}
    """
    Path("s").mkdir()
    np.save("s/x.npy", np.arange(9))
    again = {"extractor": plugin("lab/mine.py", body), "set": STARTED, "replace": False}
    convert("s", **again)
    assert convert("s", **again).up_to_date
    np.save("s/x.npy", np.arange(9) + 1)
    with pytest.raises(ConversionError, match="not up to date"):
        convert("s", **again)


def test_kept_parts_are_reused_and_assemble_alone():
    spikeglx_file(AP, probe_samples(100))
    convert("s", set=ZONE, debug=True)
    result = convert("s", set={**ZONE, "general.subject.sex": "F"}, debug=True)
    assert set(result.parts) - set(result.reused) == {"general.subject", "top_datasets"}
    assert sorted(f.stem for f in Path("s.parts").iterdir()) == result.parts
    with opened(assemble("s.parts")) as nwb:
        assert nwb.subject.sex == "F"
    assert names() == ["out.nwb", "s", "s.nwb"]


def test_a_stub_holds_the_first_seconds():
    spikeglx_file(AP, probe_samples(200_000))
    np.save("s/x.npy", np.arange(1000.0))
    text_file(
        "s/exp2nwb.yaml", "sources: [{extractor: table, path: x.npy, into: acquisition, rate: 10}]"
    )
    with converted("s", set=ZONE, stub=True) as nwb:
        assert [len(nwb.acquisition[name].data) for name in ("imec0_ap", "x")] == [60_000, 20]


def test_raw_data_is_never_the_output():
    spikeglx_file(AP, probe_samples(10))
    for victim in (AP, text_file("s/notes.txt", "mine")):
        before = victim.read_bytes()
        with pytest.raises(ConversionError, match="Choose another"):
            convert("s", set=ZONE, output=victim)
        assert victim.read_bytes() == before


def test_converting_the_working_folder_twice(monkeypatch):
    spikeglx_file(AP, probe_samples(10))
    monkeypatch.chdir("s")
    assert convert(".", set=ZONE, output=None, debug=True).output == Path("s.nwb")
    assert convert(".", set=ZONE, output=None).unclaimed == []


def test_too_little_disk_is_found_before_writing(monkeypatch):
    spikeglx_file(AP, probe_samples(600_000))
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=2_000_000))
    assert "2 MB is free" in problems("s", set=ZONE)
    assert names() == ["s"]


SLOW = """
    import pathlib, time
    def blocks():
        for index in range(10_000):
            yield np.random.default_rng(index).random(300_000)
            if index == 5:
                pathlib.Path("midway").touch()
                {trouble}
    def parts(session):
        return {{"x": lambda: {{"acquisition.x": {{"data": Stream(blocks()), "rate": 1}}}}}}
"""


@pytest.fixture
def earlier():
    text_file("s/trials.csv", "start,stop\n1,2")
    text_file("s/exp2nwb.yaml", f"session_start_time: {STARTED['session_start_time']}")
    return convert("s", output="s.nwb").output.read_bytes()


def start_slow_run():
    extractor = plugin("lab/slow.py", SLOW.format(trouble="time.sleep(60)"))
    process = subprocess.Popen(
        command("s", "-r", "-x", extractor),
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # background jobs ignore it
    )
    while not Path("midway").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    return process


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_the_earlier_output_and_the_next_run_works(earlier, name):
    process = start_slow_run()
    process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode != 0
    assert Path("s.nwb").read_bytes() == earlier
    assert [file.name for file in Path().rglob("*.nwb")] == ["s.nwb"]
    assert not Path("s.parts/x.h5").exists()
    assert convert("s", output="s.nwb").up_to_date
    assert not list(Path().rglob(".*"))
    convert("s", output="s.nwb", set={"general.lab": "ours"})
    assert names() == ["lab", "midway", "s", "s.nwb"]


def test_a_second_run_on_one_project_is_turned_away(earlier):
    process = start_slow_run()
    try:
        assert "another exp2nwb" in problems("s", output="other.nwb")
    finally:
        process.kill()
        process.communicate()


def test_a_source_that_fails_halfway_leaves_the_earlier_output(earlier):
    done = cli(
        "s", "-r", "-x", plugin("lab/bad.py", SLOW.format(trouble="raise OSError('drive gone')"))
    )
    assert done.returncode == 1
    assert "acquisition.x.data: reading its values failed (OSError: drive gone)" in done.stderr
    assert "Traceback" not in done.text
    assert Path("s.nwb").read_bytes() == earlier


@posix_only
@pytest.mark.parametrize("limit", [10_000, 100_000, 3_000_000])
def test_a_disk_that_fills_up_gives_a_message(earlier, limit):
    import resource

    spikeglx_file(AP, probe_samples(600_000 if limit > 1e6 else 10))
    done = cli(
        "s",
        "-r",
        "--set",
        "timezone=America/New_York",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 1, done.text
    assert "the disk is full" in done.stderr
    assert "Traceback" not in done.text
    assert Path("s.nwb").read_bytes() == earlier
