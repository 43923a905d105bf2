import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from builders import probe_samples, spikeglx_file
from support import cli, critical_findings, opened, text_file


@pytest.fixture
def session():
    spikeglx_file("s/run_g0_t0.imec0.ap.bin", probe_samples(100))
    tifffile.imwrite("s/movie.tif", np.zeros((5, 6, 7), "u2"))
    text_file("s/notes [old].txt", "x")


def snapshot():
    return {path: path.stat().st_mtime_ns for path in Path().rglob("*")}


def test_the_demo_converts_and_what_it_suggests_works():
    done = cli("demo")
    assert done.returncode == 0, done.text
    assert "notes.txt" in done.stdout
    assert critical_findings("exp2nwb-demo/session.nwb") == []
    with opened("exp2nwb-demo/session.nwb") as nwb:
        sample = round(nwb.units["spike_times"][2][5] * 30000)
        peak = nwb.units["electrodes"].get(2, index=True)[0]
        assert nwb.acquisition["imec0_ap"].data[sample, peak] < -35
        assert nwb.electrodes["location"][0] == "MOs"
    steps = [
        line.split("#")[0].split()[1:]
        for line in done.stdout.split("Try next:")[1].splitlines()[1:4]
    ]
    assert [cli(*step).returncode for step in steps] == [0, 0, 0]
    assert cli("demo").returncode == 0


def test_help_loads_nothing_heavy():
    script = "import sys, exp2nwb.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "h5py", "pynwb", "rich", "yaml"} & set(loaded)
    assert "new-extractor" in cli("-h").stdout


def test_the_writing_path_imports_neither_pynwb_nor_hdmf(session):
    script = (
        "import sys, exp2nwb\n"
        "exp2nwb.convert('s', set={'timezone': 'UTC'}, options={'rate': 1}, replace=True)\n"
        "print(*sys.modules)"
    )
    for _ in range(2):  # the first run may have to fill the schema cache
        loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pynwb", "hdmf"} & set(loaded)


def test_exit_codes_and_all_problems_at_once(session):
    assert (
        cli().returncode
        == cli("s", "--frobnicate").returncode
        == cli("s", "-j", "0").returncode
        == 2
    )
    done = cli("s", "--set", "general.subject.specis=mouse")
    assert done.returncode == 1
    assert done.stderr.count("error: ") == 3
    assert all(word in done.stderr for word in ("timezone", "rate", "species"))
    assert "Traceback" not in done.text
    assert "Traceback" in cli("absent", "-D").stderr


def test_plan_writes_nothing_and_foretells_the_size(session):
    spikeglx_file("s/run_g0_t0.imec0.ap.bin", probe_samples(3_000_000))
    flags, before = ["s", "--set", "timezone=UTC", "-O", "rate=5"], snapshot()
    plan = json.loads(cli("plan", *flags, "--json").stdout)
    assert "Disk needed" in cli("plan", *flags).stdout
    assert snapshot() == before
    assert [source["extractor"] for source in plan["sources"]] == ["spikeglx", "tiff"]
    assert plan["unclaimed"] == ["notes [old].txt"]
    done = cli(*flags)
    assert "notes [old].txt" in done.stdout
    assert plan["output_bytes"] == pytest.approx(Path("s.nwb").stat().st_size, rel=0.1)
    assert "up to date" in cli(*flags).stdout


def test_init_writes_a_file_that_sets_nothing_until_it_is_filled_in(session):
    assert cli("init", "s").returncode == 0
    file = Path("s/exp2nwb.yaml")
    assert cli("s").stderr.count("error: ") == 2
    file.write_text(
        file.read_text().replace("timezone:", "timezone: UTC").replace(" rate:", " rate: 5")
    )
    assert cli("s", "-e").returncode == 0
    assert cli("init", "s").returncode == 1
    assert "UTC" in file.read_text()


def test_validate(session):
    cli("s", "--set", "timezone=UTC", "-O", "rate=5")
    assert cli("validate", "s.nwb").returncode == 0
    (report,) = json.loads(cli("validate", "s.nwb", "--profile", "dandi", "--json").stdout)
    assert not report["passed"]
    assert report["findings"][0]["check"] == "check_subject_exists"
    with h5py.File("s.nwb", "r+") as file:
        del file["acquisition/movie/imaging_plane"]
    done = cli("validate", "s.nwb", "s/movie.tif")
    assert done.returncode == 1
    assert "not valid NWB" in done.stdout
    assert "not an HDF5 file" in done.stderr


def test_a_new_extractor_passes_its_own_test_and_is_listed():
    assert cli("new-extractor", "my_rig", "-d", "lab").returncode == 0
    subprocess.run([sys.executable, "-m", "pytest", "-q", "lab"], check=True)
    listed = json.loads(cli("extractors", "--plugins", "lab", "--json").stdout)
    assert {"my_rig", "spikeglx", "openephys", "phy", "table", "tiff"} <= {
        e["name"] for e in listed
    }
    assert (
        cli("new-extractor", "my_rig", "-d", "lab").returncode
        == cli("new-extractor", "../x").returncode
        == 1
    )


def test_long_work_shows_rate_and_time_left(capsys, monkeypatch):
    from exp2nwb.cli import progress

    clock = iter([0, 0, 4])
    monkeypatch.setattr(progress, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with progress.showing_progress() as shown:
        shown.begin("Converting", 1_000_000_000)
        shown.advance(250_000_000)
    assert capsys.readouterr().err == "Converting: 25% of 1 GB, 62.5 MB/s, 0:00:12 left\n"
