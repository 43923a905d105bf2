"""What search answers, with pynwb as the witness."""

import csv
import io
import shutil
from datetime import UTC, date, datetime
from pathlib import Path

import h5py
import numpy as np
import pynwb
import pytest
from file_builders import pynwb_file, whole_session
from hypothesis import given
from hypothesis import strategies as st
from publishing_support import lasting_workers, run
from pynwb.file import Subject
from support import STARTED, convert, opened, text_file

from exp2nwb import ConversionError
from exp2nwb.lab.catalog import workers
from exp2nwb.lab.catalog.searching import search


@pytest.fixture(scope="module", autouse=True)
def one_worker(tmp_path_factory):
    with (
        lasting_workers("exp2nwb.lab.catalog.facts") as pool,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr(workers, "Workers", lambda *_: pool)
        patch.setenv("EXP2NWB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


def rat(nwb):
    born = datetime(2024, 1, 27, tzinfo=UTC)
    nwb.subject = Subject(
        subject_id="007", species="Rattus norvegicus", sex="M", date_of_birth=born
    )
    model = nwb.create_device_model(name="Bergamo II", manufacturer="Thorlabs")
    nwb.create_device("scope", model=model)
    for name, unit, rate in (("wheel", "m", 8.138), ("lick.left", "V", 2000.0)):
        nwb.add_acquisition(pynwb.TimeSeries(name=name, data=np.ones(500), unit=unit, rate=rate))
    nwb.add_trial_column("sex", "of the intruder")
    nwb.add_trial_column("delay", "in seconds")
    nwb.add_trial(1.0, 2.0, sex="F", delay=np.nan)
    nwb.add_trial(3.0, 4.0, sex="F", delay=0.25)
    nwb.add_scratch(2.5, name="zoom", description="of the lens")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    (folder / "rats/old").mkdir(parents=True)
    whole_session(folder / "mouse.nwb", session_id="day1", keywords=["whisker", "cortex"])
    pynwb_file(folder / "rats/old/rat.NWB", rat, late=86400 * 30, session_id="=1+1")
    pynwb_file(folder / "bare.nwb", late=-86400 * 200, experimenter=["Núñez, Ana", "Li, Bo"])
    with h5py.File(folder / "rats/old/rat.NWB", "r+") as file:
        file["acquisition/wheel/starting_time"].attrs["rate"] = np.float32(8.138)
    return folder


def found(folder, where=None, **keywords):
    return " ".join(Path(row["file"]).stem for row in search(folder, where, **keywords))


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (None, "bare mouse rat"),
        ("subject = wilhelmina", "mouse"),
        ("subject_id = 007", "rat"),
        ("subject = 7", ""),
        ("NOT subject = 007", "bare mouse"),
        ("general.subject.species = Rat*", "rat"),
        ("date = 2024-05-06", "mouse"),
        ("date >= 2024", "mouse rat"),
        ("session_start_time < 2024-06", "bare mouse"),
        ("age > P100D", "rat"),
        ("age = P130D", "rat"),
        ("device = probe", "mouse"),
        ("device = thorlabs AND device = bergamo*", "rat"),
        ("type = ElectricalSeries", "mouse"),
        ("type = TimeSeries", "mouse rat"),
        ("units = 2 AND electrodes = 4 AND trials = 2 AND rois = 0", "mouse"),
        ("units = 0", "bare rat"),
        ("keywords = cortex", "mouse"),
        ("experimenter = núñez*", "bare"),
        ("sex = F", "mouse"),
        ("*.sex = F", "mouse rat"),
        ("trials.sex = F", "rat"),
        ("delay > 0", "rat"),
        ("location = CA1 AND side = right", "mouse"),
        ("rate >= 1000", "mouse rat"),
        ("ElectricalSeries.rate >= 1000", "mouse"),
        ("wheel.rate = 8.138", "rat"),
        ("acquisition/lick.left/rate = 2000", "rat"),
        ("raw.data.unit = volts AND raw.conversion = 0.5", "mouse"),
        ("unit = seconds", ""),
        ("shank.device = probe AND electrodes.group = shank", "mouse"),
        ("Device.name = scope", "rat"),
        ("samples = 3000 AND channels = 3", "mouse"),
        ("ZOOM >= 2", "rat"),
        ("genotype = wt", ""),
        ("file = *old* AND size > 1000", "rat"),
    ],
)
def test_files_that_fit(lab, where, expected):
    assert found(lab, where) == expected


def test_with_a_type_one_object_meets_the_whole_condition(lab):
    def paths(where):
        return [row["path"] for row in search(lab, where, type="timeseries")]

    assert found(lab, "rate > 1500 AND unit = m") == "rat"
    assert paths("rate > 1500 AND unit = m") == []
    assert paths("rate > 1500 AND zoom = 2.5 AND subject = 007") == ["acquisition/lick.left"]
    # A series with timestamps takes no other's rate.
    assert paths("rate > 0 AND sex = F") == paths("TimeSeries.rate = 1000") == ["acquisition.raw"]
    assert paths("Device.name = probe AND name = w*") == ["acquisition.wheel"]


def test_rows(lab, capsys):
    assert search(lab, "keywords = cortex", show="trials") == [
        {
            "file": str(lab / "mouse.nwb"),
            "subject": "Wilhelmina",
            "session_id": "day1",
            "date": date(2024, 5, 6),
            "units": 2,
            "keywords": ["whisker", "cortex"],
            "trials": 2,
        }
    ]
    assert run(capsys, "search", lab, "sex = M", "--json").rows[0]["date"] == "2024-06-05"
    table = list(csv.reader(io.StringIO(run(capsys, "search", lab, "sex = M", "--csv").out)))
    assert table[1][1:] == ["'007", "'=1+1", "2024-06-05", "0", "M"]
    done = run(capsys, "search", lab, "units > 0")
    assert done.out.splitlines()[1].split()[1:] == ["Wilhelmina", "day1", "2024-05-06", "2"]
    assert (done.status, done.err) == (0, "1 of 3 files fit.\n")
    fields = run(capsys, "search", lab, "--fields", "--json").rows
    assert {"field": "zoom", "files": 1} in fields and {"field": "subject", "files": 2} in fields


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("NOT specis = x", "no file has a field 'specis'. Did you mean 'species'?"),
        ("unit_count > 1", "Did you mean 'units'?"),
        ("Device.zoom = 1", "There is 'scratch.zoom'"),
        ("/ = 1", "no file has a field '/'"),
        ("units >", "at character 8: expected a value"),
        ("date > 5/6/2024", "not a date with only one reading"),
    ],
)
def test_bad_conditions(lab, capsys, where, message):
    done = run(capsys, "search", lab, where)
    assert done.status == 1 and message in done.err and not done.out


def test_what_cannot_fit_is_told(lab):
    with pytest.warns(UserWarning, match="'raw.data' is too large for the catalog in 1 of"):
        assert found(lab, "raw.data > 0") == ""
    with pytest.warns(UserWarning, match="Did you mean 'TimeSeries'"):
        assert found(lab, type="TimeSeris") == ""


@given(st.text("ab.*/[]\"'()=<>! 12%_;-ANDOR", max_size=20))
def test_any_text_gives_rows_or_a_message(lab, text):
    try:
        assert len(search(lab, text)) <= 3
    except ConversionError as error:
        assert "condition" in str(error) or "no file has a field" in str(error)


def test_other_writers_files(data):
    rows = search(data / "nwb2", show=["identifier", "session_start_time", "type", "electrodes"])
    assert len(rows) == len(list((data / "nwb2").rglob("*.nwb")))
    for row in rows:
        with opened(row["file"]) as nwb:
            assert row["identifier"] == nwb.identifier
            assert row["session_start_time"] == nwb.session_start_time
            assert row["subject"] == (nwb.subject and nwb.subject.subject_id)
            assert row["electrodes"] == len(nwb.electrodes or ())
            assert {type(item).__name__ for item in nwb.acquisition.values()} <= set(row["type"])
    assert found(data / "nwb2", "PoseEstimation.scorer = DLC*").startswith("m3v1mp4")
    (old,) = search(data / "nwb1", "type = TwoPhotonSeries AND subject = 491604967")
    assert (old["date"], old["units"]) == (date(2016, 1, 20), None)


def test_odd_content_leads_nowhere_and_stops_nothing(lab):
    Path("secret.bin").write_bytes(np.arange(4.0).tobytes())
    with h5py.File(shutil.copy(lab / "bare.nwb", "odd.nwb"), "r+") as file:
        group = file["analysis"]
        group["itself"], group["loop"] = group, h5py.SoftLink("/analysis/loop")
        group["outside"] = h5py.ExternalLink(str(lab / "mouse.nwb"), "/general")
        group.create_dataset("stored_outside", (4,), "f8", external=[("secret.bin", 0, 32)])
        group["pairs"] = np.array([(1, b"caf\xe9")], [("Gain", "i4"), ("place", "S8")])
        group["nothing"], group["empty"] = h5py.Empty("f"), np.zeros((0, 3))
        group.attrs.update({"gain": 2, "GAIN": 3, "null": h5py.Reference(), "good": True})
    with pytest.warns(UserWarning, match="stored_outside"):
        (row,) = search(".", "place = café AND good = true", show=["gain", "stored_outside"])
    assert (sorted(row["gain"]), row["stored_outside"], row["subject"]) == ([1, 2, 3], None, None)


def test_entities():
    page = (Path(__file__).parents[2] / "docs/entities.md").read_text("utf-8")
    text_file("raw/exp2nwb.yaml", page.split("```yaml\n")[1].split("```")[0])
    text_file("raw/trials.csv", "start_time,stop_time\n1,2\n")
    links = {"general.analyses.tuning.links.inputs": ["intervals.trials"]}
    convert("raw", output="nwb/eye.nwb", set=STARTED | links)
    with h5py.File("nwb/eye.nwb") as file:
        uuid = file["general/calibrations/laser_power"].attrs["uuid"]
    for where in (
        "type = Calibration AND kind = eye AND cage = B12",
        "Calibration.wavelength = 488 AND Calibration.wavelength.unit = nm",
        "general.calibrations.laser_power.parameters.power > 50",
        "left_eye.axial_length = 3.3 AND Epoch.source = optic_disc",
        "Calibration.date = 2024-05-02 AND date = 2024-05-06 AND notes = *borrowed*",
        f"uuid = {uuid} AND device = pmt",
    ):
        assert found("nwb", where) == "eye", where
    assert found("nwb", "Calibration.wavelength > 488 OR Device.gain > 1") == ""

    def paths(type, where):
        return [row["path"].rpartition(".")[2] for row in search("nwb", where, type=type)]

    assert paths("Device", "wavelength = 488 AND cage = B12") == ["laser"]
    assert paths("Calibration", "date < 2024-05-03 AND device = laser") == ["laser_power"]
    assert paths("Source", "axial_length > 3") == ["left_eye"]
    assert paths("Source", "axial_length.unit = mm") == ["left_eye"]
    assert paths("Source", "Source.kind = location") == ["optic_disc"]
