from pathlib import Path

import h5py
import pytest
from file_builders import whole_session
from support import cli

import exp2nwb
from exp2nwb import ConversionError

pytestmark = pytest.mark.filterwarnings("ignore")
WORK = {
    "split": lambda file: exp2nwb.split(file, "parts"),
    "edit": lambda file: exp2nwb.edit(file, {"general.lab": "ours"}),
    "merge": lambda file: exp2nwb.merge([file], "out.nwb"),
    "diff": lambda file: exp2nwb.diff(file, file),
    "verify": exp2nwb.verify,
    "show": exp2nwb.show,
    "find": exp2nwb.find,
}


def text(file):
    file.write_text("notes")


def plain_hdf5(file):
    with h5py.File(file, "w") as out:
        out["x"] = 1


def truncated(file):
    file.write_bytes(whole_session().read_bytes()[:50_000])


def with_link(file, link):
    with h5py.File(whole_session(file), "r+") as out:
        out["analysis/loop"] = link(out)


@pytest.mark.parametrize(
    ("make", "cause"), [(text, "not"), (plain_hdf5, "not"), (truncated, "truncated|cut")]
)
def test_every_command_names_the_file_and_the_cause(make, cause):
    make(file := Path("bad.nwb"))
    before = file.read_bytes()
    for work in WORK.values():
        with pytest.raises(ConversionError, match=f"bad.nwb.*({cause})"):
            work(file)
    assert file.read_bytes() == before


@pytest.mark.parametrize(
    "link", [lambda out: out["analysis"], lambda out: h5py.SoftLink("/analysis/loop")]
)
def test_a_link_cycle_is_named(link):
    with_link("bad.nwb", link)
    for name in ("split", "edit", "merge", "verify"):
        with pytest.raises(ConversionError, match="cycle"):
            WORK[name]("bad.nwb")
    assert "Traceback" not in cli("show", "bad.nwb").text


def test_a_link_to_another_file_is_followed_only_when_asked():
    with h5py.File("other.h5", "w") as other:
        other["x"] = [4, 5]
    with_link("a.nwb", lambda out: h5py.ExternalLink("other.h5", "/x"))
    for name in ("split", "edit", "merge"):
        with pytest.raises(ConversionError, match=r"other\.h5"):
            WORK[name]("a.nwb")
    assert "other.h5" in exp2nwb.show("a.nwb")
    with exp2nwb.read("a.nwb") as nwb, pytest.raises(ConversionError, match=r"other\.h5"):
        nwb["analysis.loop"]
    with exp2nwb.read("a.nwb", follow_external=True) as nwb:
        assert nwb["analysis.loop"][:].tolist() == [4, 5]
    exp2nwb.edit("a.nwb", remove="analysis.loop")
    assert "other.h5" not in exp2nwb.show("a.nwb")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_elsewhere_is_not_edited(mode):
    with h5py.File(whole_session(), mode):
        done = cli("edit", "a.nwb", "--set", "general.lab=ours", "--in-place")
    assert done.returncode == 1
    assert "open in another program" in " ".join(done.text.split())
