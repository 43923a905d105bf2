"""Dandisets, offline. The real client only ever validates; a stand-in takes the upload."""

import json
import os
import re
import runpy
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from file_builders import pynwb_file, subject
from hypothesis import given
from hypothesis import strategies as st
from imaging_builders import video
from publishing_support import lasting_workers, run, states
from pynwb.base import ExternalImage, Images
from pynwb.image import ImageSeries
from support import STARTED, SUBJECT, convert, opened, problems, text_file

import exp2nwb
from exp2nwb.lab.catalog import workers
from exp2nwb.lab.dandi import placing, publishing
from exp2nwb.lab.dandi.client import NO_TELEMETRY
from exp2nwb.lab.dandi.manifest import MANIFEST, Verdict
from exp2nwb.lab.dandi.naming import choose_names

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a script")

DAY1 = "sub-Wilhelmina/sub-Wilhelmina_ses-day1.nwb"
STAND_IN = """
    import json, os, sys
    asked = {"arguments": sys.argv[1:], "folder": os.getcwd(), "quiet": os.environ["DANDI_NO_ET"]}
    open(os.environ["HANDED_OVER"], "w").write(json.dumps(asked))
    print("uploading")
    sys.exit(int(os.environ.get("UPLOAD_STATUS", 0)))
"""


@pytest.fixture(scope="module")
def proxy():
    """Any web request would come here, and go no further."""
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.MonkeyPatch.context() as patch:
        server.setblocking(False)
        for name in ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"):
            patch.setenv(name, f"http://127.0.0.1:{server.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            patch.delenv(name, raising=False)
        yield server


@pytest.fixture(scope="module")
def checker(proxy, tmp_path_factory):
    with (
        lasting_workers("exp2nwb.lab.catalog.facts") as reader,
        lasting_workers("exp2nwb.lab.dandi.checking") as checker,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(workers, "Workers", lambda *_: reader)
        patch.setattr(publishing, "Workers", lambda *_: checker)
        patch.setenv("EXP2NWB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield checker


@pytest.fixture(autouse=True)
def offline(proxy, checker, tmp_path, monkeypatch):
    program = text_file(tmp_path / "bin/dandi", STAND_IN)
    program.write_text(f"#!{sys.executable}\n{program.read_text()}")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(program.parent), prepend=os.pathsep)
    monkeypatch.setenv("HANDED_OVER", str(tmp_path / "handed.json"))
    assert shutil.which("dandi") == str(program)
    Path("nwb").mkdir()
    yield
    with pytest.raises(BlockingIOError):
        proxy.accept()


@pytest.fixture
def dandi(capsys, checker):
    def dandi(*arguments, folder="nwb"):
        checker.calls.clear()
        done = run(capsys, "dandi", folder, "-o", "set", "--json", *arguments)
        done.files = {Path(row["file"]).stem: row for row in done.rows or ()}
        done.states = [row["state"] for row in done.rows or ()]
        done.checked = sorted(checker.calls)
        return done

    return dandi


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    model = tmp_path_factory.mktemp("model") / "model.nwb"
    pynwb_file(model, subject, session_id="day1")

    def session(name, object_id=None, **fields):
        path = shutil.copy(model, f"nwb/{name}.nwb")
        with h5py.File(path, "r+") as file:
            file.attrs["object_id"] = object_id or name
            for field, value in fields.items():
                home = file["general" if field == "session_id" else "general/subject"]
                del home[field]
                if value is not None:
                    home[field] = value
        return Path(path)

    return session


def published():
    return sorted(path.as_posix()[4:] for path in Path("set").glob("*/**/*") if path.is_file())


def filming(*files):
    def fill(nwb):
        frames = {"starting_frame": list(range(len(files))), "num_samples": 9, "rate": 5.0}
        nwb.add_acquisition(
            ImageSeries(name="eye", external_file=files, format="external", **frames)
        )

    return fill


def test_a_dandiset_with_videos_that_dandis_own_command_accepts(dandi):
    video("raw/camera.mp4", [0, 40, 80])
    convert("raw", output="nwb/ours.nwb", set=STARTED | SUBJECT)
    video("films/a b.AVI", [0, 40], codec="mjpeg")
    text_file("nwb/map.png", "a picture")

    def picture(nwb):
        image = ExternalImage(name="map", data="map.png", image_format="PNG")
        nwb.add_acquisition(Images(name="maps", images=[image]))

    names = ["..\\films\\a b.AVI", str(Path("raw/camera.mp4").absolute())]
    pynwb_file("nwb/theirs.nwb", subject, filming(*names), picture, session_id="day 1")
    with h5py.File("nwb/theirs.nwb", "r+") as file:  # of a fixed length, as AqNWB writes text
        del file["acquisition/eye/external_file"]
        file["acquisition/eye/external_file"] = np.array(names, "S")
        file["acquisition/eye/external_file"].attrs["starting_frame"] = np.int32([0, 2])
        file["acquisition/eye/original_videos"] = ["../films/a b.AVI", "D:/lost.mp4"]
    sources = states("nwb") | states("raw") | states("films")

    done = dandi()
    assert (done.status, done.states) == (0, ["written"] * 2), done.err
    assert states("nwb") | states("raw") | states("films") == sources
    ours, theirs = (Path("set", done.files[name]["path"]) for name in ("ours", "theirs"))
    assert ours == Path("set/sub-m7/sub-m7_ses-20240506T100000_image.nwb")
    assert len(published()) == 6
    with opened(ours) as nwb:
        (name,) = nwb.acquisition["camera"].external_file
        assert (ours.parent / name).read_bytes() == Path("raw/camera.mp4").read_bytes()
    assert exp2nwb.verify(ours).checksums
    assert [d.path for d in exp2nwb.diff("nwb/ours.nwb", ours)] == [
        "acquisition.camera.external_file"
    ]
    with opened(theirs) as nwb:
        eye, still = nwb.acquisition["eye"], nwb.acquisition["maps"].images["map"]
        copies = [theirs.parent / name for name in (*eye.external_file, still.data)]
        originals = map(Path, ("films/a b.AVI", "raw/camera.mp4", "nwb/map.png"))
        assert [c.read_bytes() for c in copies] == [o.read_bytes() for o in originals]
        assert list(eye.starting_frame) == [0, 2]
        mentioned = eye.external_file.parent["original_videos"].asstr()[:].tolist()
        assert mentioned == [eye.external_file[0], "D:/lost.mp4"]

    scratch = {"DANDI_CACHE": "ignore", "XDG_STATE_HOME": str(Path("logs").absolute())}
    witness = subprocess.run(
        [sys.executable, "-c", "from dandi.cli.command import main; main()", "validate", "set"],
        env=os.environ | NO_TELEMETRY | scratch,
        capture_output=True,
        text=True,
    )
    assert witness.returncode == 0 and "external_file" not in witness.stdout, witness.stdout

    before = states("set")
    again = dandi()
    assert (again.states, again.checked, states("set")) == (["unchanged"] * 2, [], before)
    text_file("nwb/map.png", "another picture")
    assert dandi().checked == []
    changed = {path for path, state in states("set").items() if state != before[path]}
    assert changed == {copies[2], Path("set", MANIFEST)}


def test_what_is_refused_stops_no_other_file_but_stops_the_upload(dandi, session):
    session("good")
    session("twin", object_id="good")
    session("sexless", sex=None)
    session("unheard_of", species="Monstrum horrendum")
    session("by_url", species="http://purl.obolibrary.org/obo/NCBITaxon_8364", subject_id="x")
    pynwb_file("nwb/filmed.nwb", subject, filming("s3://bucket/a.mp4"))
    with h5py.File(session("linked"), "r+") as file:
        file["analysis/more"] = h5py.ExternalLink("good.nwb", "/general")
    text_file("nwb/junk.nwb", "junk")
    video("raw/camera.mp4", [0, 40, 80])
    convert("raw", output="nwb/trial.nwb", set=STARTED | SUBJECT, stub=True)
    done = dandi("--dandiset", "000123", "--upload")
    assert done.status == 1 and not Path("handed.json").exists()
    assert published() == [DAY1, "sub-x/sub-x_ses-day1.nwb"]
    causes = {
        "twin": "a copy or an edit",
        "sexless": "sex is missing",
        "unheard_of": "Cannot interpret species",
        "filmed": "a.mp4' does not exist",
        "linked": "good.nwb",
        "junk": "not an HDF5 file",
        "trial": "--stub",
    }
    for name, cause in causes.items():
        assert re.search(f"{name}.nwb: .*{cause}", done.err), done.err
    assert dandi().checked == []


def test_only_videos_and_images_are_taken_along(dandi):
    text_file("private.txt", "private")
    text_file("nwb/stack.tif", "frames")
    for name in ("../private.txt", "stack.tif", "late.mp4"):
        pynwb_file(f"nwb/{Path(name).stem}.nwb", subject, filming(name), session_id=name[-3:])
    done = dandi()
    assert done.states == ["refused", "refused", "written"]
    assert "private.txt, which is no video" in done.err and "uploads no .tif" in done.err
    assert "late.mp4, which is not there" in done.err
    text_file("nwb/late.mp4", "frames")
    assert dandi().states == ["written", "refused", "unchanged"]
    assert {Path(name).suffix for name in published()} == {".nwb", ".tif", ".mp4"}


def test_later_runs_follow_the_folder(dandi, session):
    session("a")
    dandi()
    session("b")
    done = dandi()
    assert (done.states, done.checked) == (["unchanged", "written"], ["b.nwb"])
    second = done.files["b"]["path"]
    assert re.fullmatch(r".*_ses-day1_obj-\w+\.nwb", second) and published() == [DAY1, second]
    Path("nwb").rename("moved")
    assert dandi(folder="moved").files["b"]["path"] == second and published() == [DAY1, second]
    Path("nwb").mkdir()
    session("c", subject_id="m_7")
    session("d", subject_id="m.7", session_id="day2")
    assert "m.7, m_7 share the folder sub-m-7" in dandi().err and len(published()) == 4
    session("c", subject_id="m8")
    dandi("--where", "subject = m8")
    assert published() == [DAY1, second, "sub-m8/sub-m8_ses-day1.nwb"]
    assert not Path("set/sub-m-7").exists()
    Path("moved/a.nwb").unlink()
    assert "a.nwb, is gone" in dandi(folder="moved").err and DAY1 in published()


def test_files_of_others_are_not_overwritten(dandi, session):
    source = session("a")
    text_file(f"set/{DAY1}", "from elsewhere")
    assert "Add -r" in dandi().err and Path("set", DAY1).read_text() == "from elsewhere"
    assert dandi("-r").states == ["written"]
    assert Path("set", DAY1).read_bytes() == source.read_bytes()
    text_file(f"set/{DAY1}", "changed by hand")
    assert dandi().states == ["refused"]
    session("a", session_id="day2")
    assert "did not write or check it" in dandi().err and DAY1 in published()


def test_links_and_a_dandiset_inside_the_folder(dandi, session, capsys):
    source = session("a")
    before = states("nwb")
    assert dandi("--link").states == ["written"]
    assert Path("set", DAY1).resolve() == source.resolve()
    assert dandi(folder=".").states == ["written"]
    assert not Path("set", DAY1).is_symlink() and states("nwb") == before
    assert len(run(capsys, "dandi", ".", "-o", "second", "--json").rows) == 1
    assert "its own sources" in dandi(folder="set").err


def test_an_interrupted_run_continues(dandi, session, monkeypatch):
    session("a")
    session("b", session_id="day2")
    copy = shutil.copyfile

    def stopping(origin, target):
        copy(origin, target)
        if origin.name == "b.nwb":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(placing.shutil, "copyfile", stopping)
        assert dandi().status == 130
    assert published() == [DAY1]
    done = dandi()
    assert (done.states, done.checked) == (["unchanged", "written"], [])


def test_the_manifest_is_checked(dandi, session):
    session("a")
    outside = {"format": 1, "verdicts": {}, "files": {"sub-a/../../nwb/a.nwb": {"source": "x"}}}
    for content, message in (({"format": 2}, "format 2"), ([], "damaged"), (outside, "outside")):
        text_file(f"set/{MANIFEST}", json.dumps(content))
        done = dandi()
        assert done.status == 1 and message in done.err


def test_handing_over(dandi, session, monkeypatch):
    session("a")
    assert "needs the dandiset's number" in dandi("--upload").err
    assert "six digits" in dandi("--dandiset", "123").err
    assert dandi().status == 0 and not Path("handed.json").exists()
    assert (
        dandi("--dandiset", "DANDI:000123", "--upload", "--instance", "dandi-sandbox").status == 0
    )
    assert json.loads(Path("handed.json").read_text()) == {
        "arguments": ["upload", "--dandi-instance=dandi-sandbox"],
        "folder": str(Path("set").resolve()),
        "quiet": "1",
    }
    assert "identifier: DANDI:000123\n" in Path("set/dandiset.yaml").read_text()
    assert "names dandiset 000123, not 000124" in dandi("--dandiset", "000124").err
    downloaded = text_file(
        "set/dandiset.yaml", "name: Ours\nidentifier: DANDI:000200\n"
    ).read_text()
    monkeypatch.setenv("UPLOAD_STATUS", "3")
    done = dandi("--upload")
    assert done.status == 1 and "ended with status 3" in done.err
    assert Path("set/dandiset.yaml").read_text() == downloaded


@pytest.mark.parametrize("missing", ["species", "sex", "age", "subject_id"])
def test_the_profile_refuses_beforehand_what_dandi_refuses_afterwards(dandi, missing):
    text_file("raw/trials.csv", "start_time,stop_time\n1,2\n")
    fields = {k: v for k, v in SUBJECT["general.subject"].items() if k != missing}
    settings = STARTED | {"general.subject": fields}
    assert missing in problems("raw", set=settings, profile="dandi")
    convert("raw", output="nwb/a.nwb", set=settings)
    assert missing in " ".join(dandi().files["a"]["errors"])


@given(
    st.lists(st.tuples(st.sampled_from("aAb"), st.integers(0, 3)), max_size=8), st.integers(0, 8)
)
def test_names_never_collide_and_never_change(files, cut):
    verdicts = {
        str(n): Verdict(names=[name, f"{name}_{obj}"]) for n, (name, obj) in enumerate(files)
    }
    earlier, _ = choose_names(dict(list(verdicts.items())[cut:]), {}, {})
    names, repeats = choose_names(verdicts, earlier, {})
    assert earlier.items() <= names.items() and sorted([*names, *repeats]) == sorted(verdicts)
    distinct = {(name.lower(), obj) for name, obj in files}
    assert len({name.lower() for name in names.values()}) == len(names) == len(distinct)


def test_the_manual(capsys):
    page = (Path(__file__).parents[2] / "docs/publishing.md").read_text("utf-8")
    for language, block in re.findall(r"(?ms)^```(sh|python)\n(.*?)^```", page):
        if language == "python":
            runpy.run_path(str(text_file("snippet.py", block)))
            assert "day1.nwb 2024-05-31 3" in capsys.readouterr().out
        for line in block.splitlines() if language == "sh" else ():
            done = run(capsys, *shlex.split(line, comments=True)[1:])
            assert not done.status, done.err
            assert "search" not in line or "--fields" in line or "day1.nwb" in done.out
    assert Path("handed.json").exists()
