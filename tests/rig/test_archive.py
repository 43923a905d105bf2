import errno
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from ataraxis_builders import SESSION, raw_data
from content import differences
from imaging_builders import quickly, scanimage
from support import ZONE, text_file
from typer.testing import CliRunner

from exp2nwb.cli import app
from exp2nwb.rig.archive import archiving, places, purging, sessions
from exp2nwb.rig.recorder import Recorder

OURS = Path("root/maze/m7/day1")
TO = ("--to", "nas", "--to", "server")


def record(folder):
    with Recorder(folder) as log:
        log.event("licks", time=0.5)
    text_file(Path(folder, "notes/a.txt"), "calm")


@pytest.fixture(autouse=True)
def lab(monkeypatch):
    monkeypatch.setattr(sessions, "_QUIET", 0)
    Path("nas").mkdir(), Path("server").mkdir()
    record(OURS)
    text_file("root/maze/m7/day1.nwb", "converted")
    text_file("root/maze/m7/motor_positions.json", "{}")
    text_file("rig.yaml", "version: 1\nroot: root\nproject: maze\ndestinations: [nas, server]")


def rig(*arguments, status=0):
    done = CliRunner().invoke(app, ["rig", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


def files(folder):
    found = (file for file in Path(folder).rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in found}


def refused_purge(*arguments):
    before = files("root")
    output = rig("purge", *arguments or (OURS, *TO), "--yes", status=1)
    assert files("root") == before
    return output


def test_the_manuals_commands():
    page = (Path(__file__).parents[2] / "docs/rig-data.md").read_text("utf-8")
    before = files(OURS)
    for block in re.findall(r"(?ms)^```sh\n(.*?)^```", page):
        for line in (line for line in block.splitlines() if line.startswith("exp2nwb rig")):
            assert OURS.exists()
            rig(*shlex.split(line, comments=True)[2:])
    assert files("root") == {"maze/m7/motor_positions.json": b"{}"}
    assert files("nas/maze/m7/day1") == files("server/maze/m7/day1") == before
    assert Path("nas/maze/m7/day1.nwb").read_text() == "converted"
    assert "no sessions" in rig("purge", "--rig", "rig.yaml", "--yes")


def test_a_copy_is_smaller_and_converts_to_equal_content():
    frames = np.random.default_rng(1).poisson(9, (6, 1, 48, 64)).astype("i2")
    scanimage("s/movie_00001.tif", frames)
    before = files("s")
    rig("archive", "s", *TO)
    assert files("s") == before and files("nas/s") == files("server/s")
    copy = Path("nas/s/movie_00001.tif")
    assert copy.stat().st_size < 0.6 * len(before[copy.name])
    with copy.open("rb") as new, Path("s", copy.name).open("rb") as old:
        assert tifffile.read_scanimage_metadata(new) == tifffile.read_scanimage_metadata(old)
    quickly("s", output="old.nwb", set=ZONE), quickly("nas/s", output="new.nwb", set=ZONE)
    assert differences("old.nwb", "new.nwb") == []
    Path("nas/s.archive.json").write_text("{")
    assert "up to date" in rig("archive", "s", *TO)
    Path("plain").mkdir()
    rig("archive", "s", "--to", "plain", "--no-recompress")
    assert files("plain/s") == before
    rig("purge", "s", "--yes")
    assert not Path("s").exists()


def test_an_ataraxis_session():
    before = files(raw_data().parent)
    rig("archive", "--rig", "rig.yaml")
    listed = json.loads(rig("purge", "root/maze/007", "--yes", "--json"))
    assert [(Path(one["session"]).name, one["deleted"]) for one in listed] == [(SESSION, True)]
    assert files(f"nas/maze/007/{SESSION}") == before and OURS.exists()


def test_it_resumes_after_a_full_disk(monkeypatch):
    (OURS / "video.mkv").write_bytes(content := os.urandom(5000))
    copy = archiving._copy

    def fill_up(source, draft, reached):
        if source.suffix == ".mkv":
            draft.write_bytes(content[:2000] + bytes(500))
            raise OSError(errno.ENOSPC, "No space left on device")
        return copy(source, draft, reached)

    monkeypatch.setattr(archiving, "BLOCK", 1000)
    with monkeypatch.context() as patch:
        patch.setattr(archiving, "_copy", fill_up)
        assert "No space left" in rig("archive", OURS, *TO, status=1)
    assert "lacks day1/video.mkv" in refused_purge()
    assert json.loads(rig("archive", OURS, *TO, "--json"))[0]["written_files"] == 4
    assert files("nas/day1") == files(OURS)


def test_a_drive_that_garbles_is_caught(monkeypatch):
    monkeypatch.setattr(archiving, "sync", lambda draft, forget: draft.write_bytes(b"garbled"))
    assert "does not read back" in rig("archive", OURS, *TO, status=1)
    assert not files("nas/day1")


def rewrite(path):
    """With its size and time kept."""
    status = Path(path).stat()
    Path(path).write_text("wild")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def relink(path, make):
    Path(path).unlink()
    make((OURS / "notes/a.txt").absolute(), path)


def link_folder():
    shutil.rmtree("server/day1/notes")
    Path("server/day1/notes").symlink_to((OURS / "notes").absolute())


@pytest.mark.parametrize(
    ("harm", "message", "heals"),
    [
        (lambda: rewrite("server/day1/notes/a.txt"), "no longer matches", True),
        (lambda: rewrite(OURS / "notes/a.txt"), "has changed since", True),
        (lambda: text_file(OURS / ".late", ""), "lacks day1/.late", True),
        (lambda: Path("nas/day1.nwb").unlink(), "lacks day1.nwb", True),
        (lambda: (shutil.rmtree("nas"), Path("nas").mkdir()), "is no finished copy", True),
        (lambda: shutil.rmtree("server"), "does not exist", False),
        (lambda: relink("nas/day1/notes/a.txt", os.symlink), "so no copy", False),
        (lambda: relink("nas/day1/notes/a.txt", os.link), "so no copy", False),
        (link_folder, "so no copy", False),
        (lambda: (OURS / "more").symlink_to(Path("nas").absolute()), "link to a folder", False),
        (lambda: text_file("nas/day1.archive.json", '{"format": 2}'), "newer exp2nwb", False),
    ],
)
def test_purge_keeps_a_session_whose_copies_are_in_doubt(harm, message, heals):
    rig("archive", OURS, *TO)
    harm()
    assert message in refused_purge() and message in refused_purge(OURS)
    rig("archive", OURS, *TO, status=int(not heals))
    if heals:
        before = files(OURS)
        rig("purge", OURS, "--yes")
        assert files("nas/day1") == files("server/day1") == before and not OURS.exists()


def test_archiving_again_keeps_the_version_that_it_replaces():
    rig("archive", OURS, *TO)
    rewrite(OURS / "notes/a.txt")
    rig("archive", OURS, *TO)
    assert files("nas/.day1.replaced") == {"1/day1/notes/a.txt": b"calm"}


def test_another_session_of_the_same_name_is_not_overwritten():
    rig("archive", OURS, *TO), rig("purge", OURS, "--yes")
    before = files("nas")
    record(OURS)
    assert "another session of this name" in rig("archive", OURS, *TO, status=1)
    assert files("nas") == before
    refused_purge()


@pytest.mark.parametrize("destination", [OURS, OURS / "notes", OURS.parent, "alias"])
def test_a_destination_that_is_the_source(destination):
    Path("alias").symlink_to(OURS.parent)
    before = files(OURS)
    assert "in or around the session" in rig("archive", OURS, "--to", destination, status=1)
    assert files(OURS) == before
    assert "in or around the session" in refused_purge(OURS, "--to", destination)


def test_a_destination_beside_the_sessions_is_not_searched():
    for command in (["archive"], ["archive"], ["purge", "--yes"]):
        assert len(json.loads(rig(*command, ".", "--to", "nas", "--json"))) == 1
    assert len(list(Path().rglob("session.riglog"))) == 1 and not OURS.exists()
    assert "no sessions" in rig("archive", "root/maze", *TO)


def test_a_second_way_to_a_folder_is_seen():
    Path("share").symlink_to(OURS.parent)
    assert places._is_seen_twice(OURS.parent, Path("share"))
    assert not places._is_seen_twice(OURS.parent, Path("nas"))


def test_an_unmounted_drive(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(places, "_MOUNT_TABLE", text_file("fstab", f"x:/y {Path.cwd()}/nas nfs rw"))
        assert "not mounted" in rig("archive", OURS, *TO, status=1)
    assert not files("nas") and files("server/day1") == files(OURS)
    assert "is no finished copy" in refused_purge(OURS)
    with monkeypatch.context() as patch:
        patch.setattr(archiving, "shares_drive", lambda a, b: False)
        rig("archive", OURS, *TO)
    assert "not mounted" in refused_purge()


def test_a_session_that_is_still_written(monkeypatch):
    with Recorder("root/live"):
        assert "still recording" in rig("archive", "root/live", *TO, status=1)
        assert "still recording" in rig("purge", "root/live", *TO, "--yes", status=1)
    assert "not been archived" in refused_purge("root")
    rig("archive", OURS, *TO)
    if Path("/proc/self/fd").exists():
        with (OURS / "notes/a.txt").open("a"):
            assert "open for writing" in refused_purge()
    with places.reserved(Path("nas/day1")):
        assert "another exp2nwb" in refused_purge()
    monkeypatch.setattr(sessions, "_QUIET", 1e6)
    monkeypatch.setattr(sessions.time, "sleep", lambda _: text_file(OURS / "051_1.npy", ""))
    assert "still changing" in rig("archive", OURS, *TO, status=1)


@pytest.mark.parametrize("step", ["_verify", "check_closed"])
def test_a_file_that_appears_during_the_purge_survives(monkeypatch, step):
    rig("archive", OURS, *TO)
    real = getattr(purging, step)
    monkeypatch.setattr(purging, step, lambda *a: (real(*a), text_file(OURS / "late", "new"))[0])
    rig("purge", OURS, "--yes", status=1)
    assert (OURS / "late").read_text() == "new"
    assert (OURS / "session.riglog").exists() == (step == "_verify")


def test_a_linked_file_is_copied_and_its_target_is_not_deleted():
    (OURS / "sheet.csv").symlink_to(text_file("elsewhere.csv", "kept").absolute())
    Path("latest").symlink_to(OURS)
    rig("archive", "latest", *TO)
    assert "through a link" in refused_purge("latest")
    rig("purge", OURS, "--yes")
    assert Path("elsewhere.csv").read_text() == Path("nas/day1/sheet.csv").read_text() == "kept"
    assert not Path("nas/day1/sheet.csv").is_symlink() and not OURS.exists()
