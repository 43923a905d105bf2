"""The catalog stays true to the files, whatever happens to either."""

import errno
import os
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import h5py
import pytest
from file_builders import whole_session
from publishing_support import lasting_workers, run, settle, states
from support import command, text_file

from exp2nwb import ConversionError
from exp2nwb.lab.catalog import workers
from exp2nwb.lab.catalog.store import FORMAT, catalog_file
from exp2nwb.lab.catalog.workers import Workers
from exp2nwb.model.progress import Progress


@pytest.fixture(scope="module")
def pool():
    with lasting_workers("exp2nwb.lab.catalog.facts") as pool:
        yield pool


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return whole_session(tmp_path_factory.mktemp("model") / "model.nwb")


@pytest.fixture(autouse=True)
def folder(model, pool, monkeypatch, tmp_path):
    monkeypatch.setenv("EXP2NWB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(workers, "Workers", lambda *_: pool)
    Path("nwb/deep").mkdir(parents=True)
    for name in ("a.nwb", "deep/b.nwb"):
        shutil.copy(model, Path("nwb", name))
    return Path("nwb")


@pytest.fixture
def search(capsys, pool):
    def search(*arguments):
        pool.calls.clear()
        done = run(capsys, "search", "nwb", *arguments, "--json")
        done.names = "".join(Path(row["file"]).stem for row in done.rows or ())
        done.read = sorted(pool.calls)
        return done

    return search


def test_only_what_changed_is_read_again(search, folder):
    before = states(folder)
    assert search().read == ["a.nwb", "b.nwb"]
    assert (search().read, states(folder)) == ([], before)
    status = (folder / "a.nwb").stat()
    with h5py.File(folder / "a.nwb", "r+") as file:
        file["acquisition/raw/starting_time"].attrs.modify("rate", 5.0)
    os.utime(folder / "a.nwb", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert (folder / "a.nwb").stat().st_size == status.st_size
    (folder / "deep/b.nwb").rename(folder / "c.nwb")
    done = search("rate = 5")
    assert (done.names, done.read) == ("a", ["a.nwb", "c.nwb"])
    assert search().names == "ac"
    assert search("--rebuild").read == ["a.nwb", "c.nwb"]


def test_bad_files_are_named_each_time_but_read_once(search, folder, model):
    text_file(folder / "text.nwb", "not HDF5")
    text_file(folder / "._a.nwb", "what macOS leaves on a shared drive")
    (folder / "cut.nwb").write_bytes(model.read_bytes()[:50_000])
    (folder / "holed.nwb").write_bytes(model.read_bytes().replace(b"SNOD", b"XXXX"))
    h5py.File(folder / "plain.nwb", "w").close()
    search()
    done = search()
    assert (done.status, done.names, done.read) == (1, "ab", [])
    causes = "cut.nwb: the file is truncated", "holed.nwb: it is damaged", "plain.nwb: this is HDF5"
    for cause, line in zip((*causes, "text.nwb: it is not"), done.err.splitlines(), strict=True):
        assert cause in line


def test_a_file_that_is_being_written_is_tried_again(search, folder):
    with h5py.File(folder / "a.nwb", "r+"):
        assert "a.nwb: it is open for writing" in search().err
        assert search().read == ["a.nwb"]
    assert search().names == "ab"


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_links_and_unreadable_folders(search, folder, model, monkeypatch):
    (folder / "deep/up").symlink_to("..")
    (folder / "again").symlink_to("deep")
    (folder / "knot.nwb").symlink_to("knot.nwb")
    (folder / "gone.nwb").symlink_to("nowhere")
    (folder / "other").symlink_to(model.parent)
    (folder / "closed").mkdir()
    os.mkfifo(folder / "pipe.nwb")
    text_file(folder / "z.nwb.zarr/.zgroup", "{}")
    scandir = os.scandir

    def refusing(path):
        if Path(path).name == "closed":
            raise PermissionError(errno.EACCES, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    done = search()
    assert (done.status, done.names) == (1, "abmodel")
    assert done.rows[1]["file"] == "nwb/deep/b.nwb"
    for told in ("up: this link makes a loop", "closed: it cannot be read", "knot.nwb", "gone.nwb"):
        assert told in done.err
    assert "Zarr" in done.err and "pipe.nwb: it is not an ordinary file" in done.err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_that_is_not_utf8(search, folder):
    (folder / "a.nwb").rename(folder / os.fsdecode(b"caf\xe9.nwb"))
    search()
    done = search()
    assert (done.status, done.read) == (0, []) and Path(done.rows[0]["file"]).exists()


def test_damage_to_the_catalog_never_changes_the_answer(search, folder):
    arguments = "rate = 1000 AND location = CA1", "--show", "side"
    expected, file = search(*arguments).rows, catalog_file(folder)
    whole, rng = file.read_bytes(), random.Random(0)
    holes = [(start, rng.randbytes(3000)) for start in range(1000, len(whole) - 3000, 4096)]
    holed = [whole[:at] + junk + whole[at + len(junk) :] for at, junk in holes]
    rebuilt = 0
    for damaged in (b"", b"no database" * 99, whole[: len(whole) // 2], *holed):
        file.write_bytes(damaged)
        done = search(*arguments)
        assert (done.status, done.rows) == (0, expected)
        rebuilt += "the catalog was rebuilt" in done.err
    assert rebuilt > 4


def test_format_versions(search, folder):
    def mark(version):
        with closing(sqlite3.connect(catalog_file(folder))) as database:
            database.execute(f"PRAGMA user_version = {version}")

    search()
    mark(FORMAT - 1)
    assert search().read == ["a.nwb", "b.nwb"]
    mark(FORMAT + 1)
    done = search()
    assert done.status == 1 and f"this catalog has format {FORMAT + 1}" in done.err
    assert search("--rebuild").names == search().names == "ab"


def test_without_a_cache_folder(search, monkeypatch):
    monkeypatch.setenv("EXP2NWB_CACHE", str(text_file("file", "") / "cache"))
    done = search()
    assert (done.status, done.names) == (0, "ab") and "cannot be kept" in done.err


def test_folders_with_nothing(capsys):
    assert "no such folder" in run(capsys, "search", "nbw").err
    assert "it is a file" in run(capsys, "search", "nwb/a.nwb").err
    Path("empty").mkdir()
    done = run(capsys, "search", "empty", "zoom = 1", "--json")
    assert (done.status, done.rows) == (0, []) and "there is no .nwb file" in done.err


def test_searches_at_once_share_the_work_and_later_ones_load_no_hdf5():
    settle()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    runs = [subprocess.Popen(command("search", "nwb", "-v"), **pipes) for _ in range(3)]
    outs, errs = zip(*(process.communicate() for process in runs), strict=True)
    assert [process.returncode for process in runs] == [0] * 3
    assert len(set(outs)) == 1 and outs[0].count("Wilhelmina") == 2
    assert sum("2 of 2 files are new" in err for err in errs) == 1
    python, *rest = command("search", "nwb", "date > 2020 AND Device.name = probe")
    later = subprocess.run([python, "-X", "importtime", *rest], check=True, **pipes)
    imported = {line.rpartition("|")[2].strip() for line in later.stderr.splitlines()}
    assert "sqlite3" in imported and not imported & {"numpy", "h5py", "rich"}


def test_a_crash_or_a_hang_costs_one_call(monkeypatch, tmp_path):
    text_file(
        "fragile.py",
        """
        import os, time
        def read(name):
            print("noise")
            return os._exit(9) if name == "crash" else time.sleep(999) if name == "hang" else name
        """,
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with Workers("fragile", 2) as pool:
        calls = [["a"], ["crash"], ["crash"], ["b"]]
        assert dict(pool.each("read", calls, Progress(), "", 0)) == {
            0: "a",
            1: None,
            2: None,
            3: "b",
        }
    with Workers("fragile", 1, patience=0.1) as pool:
        assert list(pool.each("read", [["hang"]], Progress(), "", 0)) == [(0, None)]
    with Workers("absent", 1) as pool, pytest.raises(ConversionError, match="did not start"):
        list(pool.each("read", [["a"]], Progress(), "", 0))
