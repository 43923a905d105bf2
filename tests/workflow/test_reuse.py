import errno
import json
import os
import random
import subprocess
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from builders import probe_samples, spikeglx_file
from content import content
from file_builders import damage
from support import STARTED, ZONE, cli, command, convert, opened, plugin, text_file

import exp2nwb

SAMPLES = probe_samples(300_000)
RAW = Path("s/r_g0_t0.imec0.ap.bin")
COUNTING = """
    import os, pathlib

    class Counted:
        shape, dtype, identity = (4_000_000, 8), np.dtype("i2"), "counted"

        def __getitem__(self, rows):
            rows = range(len(self))[rows[0] if isinstance(rows, tuple) else rows]
            if rows.stop > 3_500_000 and os.path.exists("unplugged"):
                raise OSError(5, "Input/output error")
            with open("rows.log", "a") as log:
                print(len(rows), file=log)
            numbers = np.arange(rows.start, rows.stop)[:, None] ** 2 * np.arange(1, 9)
            return (numbers % 30011).astype("i2")

        def __len__(self):
            return self.shape[0]

    PSTRINGS = ["extract"]

    def extract(session):
        return {"acquisition.x": {"data": Counted(), "unit": "V", "rate": 1.0}}
"""


@pytest.fixture
def first():
    spikeglx_file(RAW, SAMPLES)
    return convert("s", set=ZONE)


def stored(name="imec0_ap"):
    with opened("out.nwb") as nwb:
        return nwb.acquisition[name].data[:]


def test_nothing_changed_leaves_the_output_untouched(first):
    before = first.output.stat()
    assert convert("s", set=ZONE).up_to_date
    assert (first.output.stat().st_ino, first.output.stat().st_mtime) == (
        before.st_ino,
        before.st_mtime,
    )


def test_new_metadata_and_a_new_source_reuse_the_samples(first):
    text_file("s/trials.csv", "start_time,stop_time\n1,2\n")
    done = cli(
        "s",
        "-o",
        "out.nwb",
        "-r",
        "--set",
        "timezone=UTC",
        "--set",
        "acquisition.imec0_ap.description=new",
    )
    assert "Reused" in done.stdout and "imec0_ap.data" in done.stdout
    assert np.array_equal(stored(), SAMPLES[:, :4])
    assert exp2nwb.verify("out.nwb", "s").datasets_compared


def test_a_rewritten_source_is_noticed_despite_its_size_and_date(first):
    before = RAW.stat()
    with RAW.open("r+b") as file:
        file.seek(123_457 * 10)
        file.write(np.int16(4242).tobytes())
    os.utime(RAW, ns=(before.st_atime_ns, before.st_mtime_ns))
    convert("s", set=ZONE)
    assert stored()[123_457, 0] == 4242


def test_damaged_chunks_are_not_reused(first):
    damage("out.nwb", "acquisition/imec0_ap/data")
    assert "acquisition.imec0_ap.data" not in convert("s", set=ZONE).reused
    assert np.array_equal(stored(), SAMPLES[:, :4])


def test_changed_code_and_options_are_noticed():
    body = """
        PSTRINGS, OPTIONS = ["extract"], {"add": "what to add"}

        def extract(session):
            data = np.arange(400_000) * FACTOR + session.options.get("add", 0)
            return {"acquisition.x": {"data": data, "unit": "V", "rate": 1.0}}
    """
    text_file("s/raw.txt", "x")
    for factor, add in ((2, 0), (3, 0), (3, 1)):
        plugin("lab.py", body.replace("FACTOR", str(factor)))
        convert("s", extractor="lab.py", set=STARTED, options={"add": add})
        assert stored("x")[5] == 5 * factor + add


def test_a_lost_drive_costs_only_the_rest_of_the_recording():
    plugin("lab.py", COUNTING), text_file("s/raw.txt", "x"), Path("unplugged").touch()
    with pytest.raises(exp2nwb.ConversionError, match="Input/output error"):
        convert("s", extractor="lab.py", set=STARTED)
    Path("unplugged").unlink(), Path("rows.log").unlink()
    convert("s", extractor="lab.py", set=STARTED)
    assert sum(map(int, Path("rows.log").read_text().split())) < 2_500_000
    assert exp2nwb.verify("out.nwb", "s", extractor="lab.py").datasets_compared


def test_a_full_disk_keeps_the_old_file_and_the_next_run_ends_well(first, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, settings = first.output.read_bytes(), ZONE | {"general.lab": "ours"}
    with monkeypatch.context() as patch, pytest.raises(exp2nwb.ConversionError, match="space"):
        patch.setattr(os, "fsync", full)
        convert("s", set=settings)
    assert first.output.read_bytes() == before
    convert("s", set=settings)
    assert np.array_equal(stored(), SAMPLES[:, :4])


def without_ids(path):
    return {key: value for key, value in content(path).items() if "object_id" not in key}


def conversion(output):
    return command(
        "s", "-o", output, "-r", "--no-check", "--set", "timezone=UTC", "--set", "identifier=x"
    )


def test_kills_at_random_moments_end_with_the_undisturbed_content():
    spikeglx_file(RAW, probe_samples(400_000, 64))
    text_file("s/trials.csv", "start_time,stop_time\n1,2\n")
    began = time.monotonic()
    subprocess.run(conversion("calm.nwb"), check=True, capture_output=True)
    span, moments, expected = time.monotonic() - began, random.Random(4), without_ids("calm.nwb")
    for _ in range(4):
        for _ in range(2):
            with subprocess.Popen(conversion("out.nwb"), stdout=subprocess.DEVNULL) as run:
                time.sleep(span * moments.uniform(0.4, 1))
                run.kill()
        subprocess.run(conversion("out.nwb"), check=True, capture_output=True)
        assert without_ids("out.nwb") == expected
        Path("out.nwb").unlink()


def test_two_runs_at_once_corrupt_nothing():
    spikeglx_file(RAW, SAMPLES)
    runs = [
        subprocess.Popen(conversion("out.nwb"), stderr=subprocess.PIPE, text=True) for _ in range(3)
    ]
    assert not any("Traceback" in run.communicate()[1] for run in runs)
    assert 0 in [run.returncode for run in runs]
    assert np.array_equal(stored(), SAMPLES[:, :4])


def test_provenance_has_checksums_and_no_absolute_path(first):
    for settings in (ZONE, ZONE | {"general.lab": "ours"}):
        with exp2nwb.read(convert(Path("s").resolve(), set=settings)) as nwb:
            provenance = nwb.provenance
        files = {n: file for source in provenance["sources"] for n, file in source["files"].items()}
        assert files[RAW.name] == {
            "bytes": SAMPLES.nbytes,
            "crc32": f"{zlib.crc32(RAW.read_bytes()):08x}",
        }
        assert exp2nwb.__version__ in json.dumps(provenance)
        assert os.fsencode(Path.cwd()) not in Path("out.nwb").read_bytes()


def test_provenance_has_a_plugins_commit():
    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        return subprocess.check_output(["git", "-C", "lab", *identity, *arguments], text=True)

    file = plugin(
        "lab/lab.py",
        "PSTRINGS = ['extract']\ndef extract(session):\n    return {'general.lab': 'ours'}\n",
    )
    text_file("s/raw.txt", "x")
    git("init", "-q"), git("add", "."), git("commit", "-qm", "Add")
    for dirty in (False, True):
        with exp2nwb.read(convert("s", extractor=file, set=STARTED)) as nwb:
            (source,) = nwb.provenance["sources"]
        assert source["git"] == {"commit": git("rev-parse", "HEAD").strip(), "dirty": dirty}
        file.write_text(file.read_text() + "# more\n")
