"""What each release stored must open in every later one. Never change an archive; add another."""

import tarfile
from pathlib import Path

import numpy as np
import pytest
from support import cli, converted, opened

import exp2nwb
from exp2nwb.rig.calibration import load_calibration
from exp2nwb.rig.config import load_rig
from exp2nwb.viewer.content import Content
from exp2nwb.viewer.editing.marks import marks_of

MOVIE = (100 + np.arange(40 * 6 * 8).reshape(40, 6, 8) % 7).transpose(0, 2, 1)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(
    autouse=True, params=sorted(Path(__file__).parent.glob("*.tar.xz")), ids=lambda p: p.name
)
def unpacked(request, in_scratch_folder):
    with tarfile.open(request.param) as archive:
        archive.extractall(filter="data")


def assert_is_the_session(file):
    with opened(file) as nwb:
        assert nwb.session_start_time.isoformat() == "2024-05-06T10:00:00-04:00"
        assert (nwb.subject.subject_id, nwb.institution) == ("m7", "Example University")
        assert np.array_equal(nwb.acquisition["movie"].data[:], MOVIE)
        assert list(nwb.trials["outcome"][:]) == ["hit", "miss", "false_alarm"]
        assert nwb.lab_meta_data["calibrations"]["laser"].parameters["power"].unit == "mW"


def test_parts_assemble():
    assert_is_the_session(exp2nwb.assemble("parts", "new.nwb"))


def test_a_labs_files_and_record_carry_on():
    record = Path("nwb/.exp2nwb/batch.jsonl")
    record.write_text(record.read_text().replace("ROOT", Path.cwd().as_posix()))
    assert cli("verify", "nwb/m7_day1.nwb", "lab/m7/day1").returncode == 0
    assert cli("batch", "lab", "-r").returncode == 0
    assert [Path(row["file"]).name for row in exp2nwb.search("nwb", "power = 12")] == [
        "m7_day1.nwb"
    ]
    assert_is_the_session("nwb/m7_day1.nwb")


def test_results_rois_and_marks_are_understood():
    assert cli("verify", "worked.nwb").returncode == 0
    with Content(Path("worked.nwb")) as content:
        assert [(mark.start, mark.label) for mark in marks_of(content)] == [(1.25, "lick")]
    again = exp2nwb.analyze("performance", "worked.nwb", "again.nwb", options={"window": 2})
    assert_is_the_session(again)
    with opened(again) as nwb:
        raw = nwb.processing["ophys"]["Fluorescence"]["calcium_raw"].data[:, 0]
        assert raw == pytest.approx(MOVIE[:, 1:3, 3].mean(axis=1))
        assert len(nwb.processing["performance"]["by_trial"]) == 3


def test_the_rigs_log_files_and_archive():
    with converted("rig/day1") as nwb:
        assert nwb.events["rewards"].to_dataframe().values.tolist() == [[0.25, 5]]
        assert nwb.trials.to_dataframe().values.tolist() == [[0.125, 0.5, "left"]]
        assert nwb.acquisition["force"].data[:].tolist() == [0.5, 0.25, 0.75]
        assert nwb.acquisition["distance"].timestamps[:].tolist() == [0.375]
    assert load_calibration(load_rig(Path("rig/rig.yaml"))).points[60000] == 10.0854
    assert cli("rig", "purge", "rig/day1", "--to", "copy", "--yes").returncode == 0
    assert not Path("rig/day1").exists()
