import shutil
from pathlib import Path

import pytest
from content import differences
from file_builders import damage, whole_session
from support import STARTED, SUBJECT, cli, convert, opened, series, text_file, write

import exp2nwb
from exp2nwb import ConversionError, edit

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def file():
    shutil.copy(whole_session(lab="Secret Lab"), "before.nwb")
    return Path("a.nwb")


@pytest.mark.parametrize("in_place", [False, True])
def test_only_the_named_fields_change(file, in_place):
    changes = {"general.subject.sex": "M", "acquisition.wheel.unit": "cm", "general.notes": "new"}
    edit(file, changes, remove="general.lab", in_place=in_place)
    assert differences("before.nwb", file) == [
        "/acquisition/wheel/data@unit",
        "/general/lab",
        "/general/notes",
        "/general/subject/sex",
    ]
    with opened(file) as nwb:
        assert (nwb.subject.sex, nwb.acquisition["wheel"].unit, nwb.lab) == ("M", "cm", None)
    with exp2nwb.read(file) as nwb:
        (record,) = nwb.provenance["edits"]
    assert "general.subject.sex" in record["set"]
    assert record["removed"] == ["general.lab"]


def test_old_values_leave_no_trace(file):
    text_file("blind.yaml", "general:\n  subject:\n    subject_id: '007'")
    assert cli("edit", file, "-m", "blind.yaml", "--remove", "general.lab").returncode == 0
    for secret in (b"Wilhelmina", b"Secret Lab"):
        assert secret in Path("before.nwb").read_bytes()
        assert secret not in file.read_bytes()
    with opened(file) as nwb:
        assert nwb.subject.subject_id == "007"


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"remove": "general.devices.probe"}, "shank"),
        ({"remove": "acquisition.wheel"}, "lick|epochs"),
        ({"remove": "general.extracellular_ephys.electrodes"}, "raw|units"),
        ({"remove": "session_description"}, "session_description"),
        ({"remove": "general.labb"}, "general.labb"),
        ({"set": {"acquisition.raw.rate": "fast"}}, "rate"),
        ({"set": {"general.subject.speceis": "x"}}, "species"),
        ({"set": {"acquisition.wheel.timestamps": [1.0, 2.0]}}, "timestamps"),
    ],
)
def test_a_refused_edit_changes_nothing(file, keywords, cause):
    with pytest.raises(ConversionError, match=cause):
        edit(file, **keywords)
    assert file.read_bytes() == Path("before.nwb").read_bytes()


def test_a_copy_leaves_the_file(file):
    edit(file, remove="units", output="b.nwb")
    assert file.read_bytes() == Path("before.nwb").read_bytes()
    with opened("b.nwb") as nwb:
        assert nwb.units is None


def test_an_interrupted_edit_in_place_is_undone(file, monkeypatch):
    def freeze(_):
        Path("killed").mkdir()
        for left in Path().glob("*a.nwb*"):
            shutil.copy(left, "killed")

    with monkeypatch.context() as patch:
        patch.setattr("exp2nwb.workflow.editing.sync", freeze)
        edit(file, {"general.lab": "ours"}, in_place=True)
    with pytest.raises(ConversionError, match="interrupted"):
        exp2nwb.read("killed/a.nwb")
    edit("killed/a.nwb")
    assert Path("killed/a.nwb").read_bytes() == Path("before.nwb").read_bytes()


@pytest.mark.parametrize("in_place", [False, True])
def test_checksums_follow_an_edit_and_hide_no_damage(in_place):
    file = write(series("x", [1.5, 2.5, 3.5]) | SUBJECT)
    edit(file, {"general.subject.sex": "M", "acquisition.x.unit": "m"}, in_place=in_place)
    assert exp2nwb.verify(file).checksums
    damage(file, "acquisition/x/data")
    edit(file, {"general.lab": "ours"}, in_place=in_place)
    with pytest.raises(ConversionError, match=r"acquisition\.x\.data is damaged"):
        exp2nwb.verify(file)


def test_published_files_take_an_edit(data):
    for file in sorted((data / "nwb2").rglob("*.nwb")):
        edit(file, {"general.notes": "mended"}, output="b.nwb", replace=True)
        assert differences(file, "b.nwb") == ["/general/notes"], file


def test_a_blinded_name_goes_from_the_provenance_too():
    text_file("mouse77/mouse77.csv", "start_time,stop_time\n1,2\n")
    settings = STARTED | {"general.subject.subject_id": "mouse77"}
    file = convert(
        "mouse77/mouse77.csv",
        extractor="table",
        set=settings | {"identifier": "x"},
        options={"name": "mouse77"},
    ).output
    result = edit(file, {"general.subject.subject_id": "blind"})
    assert "intervals.trials.description" in " ".join(result.warnings)
    with exp2nwb.read(file) as nwb:
        assert "mouse77" not in str(nwb.provenance)
