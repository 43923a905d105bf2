import warnings
from pathlib import Path

import h5py
import numpy as np
import pynwb
import pytest
from content import differences
from file_builders import whole_session
from support import cli, series, write

import exp2nwb
from exp2nwb import Link, Table

pytestmark = pytest.mark.filterwarnings("ignore")
PUBLISHED = [
    "aqnwb/createESandSES.nwb",
    "dlc-ndx-pose/m3v1mp4DLC_resnet50_openfieldAug20shuffle1_30000.nwb",
    "neuroconv-np1-lf/sub-001_ses-1.nwb",
    "pynwb-back-compat/1.0.2_nwbfile.nwb",
    "pynwb-back-compat/1.1.2_str_experimenter.nwb",
    "pynwb-back-compat/1.5.1_timeseries_no_unit.nwb",
    "pynwb-back-compat/2.1.0_nwbfile_with_extension.nwb",
]


def round_trip(file):
    exp2nwb.split(file, "parts")
    return exp2nwb.assemble("parts", "again.nwb")


@pytest.mark.parametrize("name", PUBLISHED)
def test_files_of_other_writers_come_back_the_same(data, name):
    file = data / "nwb2" / name
    assert differences(file, round_trip(file).output) == []
    assert exp2nwb.diff(file, "again.nwb") == []
    assert exp2nwb.verify("again.nwb").datasets_read


def test_an_earlier_fault_is_kept_and_reported(data):
    file = data / "nwb2/pynwb-back-compat/1.5.1_timeseries_no_unit.nwb"
    assert any("unit" in warning for warning in round_trip(file).warnings)
    with warnings.catch_warnings(action="ignore"):
        before, after = (pynwb.validate(path=str(path)) for path in (file, "again.nwb"))
    assert list(map(str, before)) == list(map(str, after)) != []


def test_links_references_regions_and_ids_survive():
    whole_session()
    assert cli("split", "a.nwb", "-d", "parts").returncode == 0
    assert Path("parts/general.subject.h5").is_file()
    assert cli("parts", "-o", "again.nwb").returncode == 0
    assert differences("a.nwb", "again.nwb") == []


def test_the_comparison_in_plain_h5py_sees_a_changed_id():
    round_trip(whole_session())
    with h5py.File("again.nwb", "r+") as file:
        file["units"].attrs["object_id"] = "other"
    assert differences("a.nwb", "again.nwb") == ["/units@object_id"]


def random_dictionary(random):
    dictionary = {"general.notes": "".join(random.choice(list("aµ \n'é漢"), 9))}
    for index in range(random.integers(1, 5)):
        shape = random.integers(1, 40, random.integers(1, 4))
        kind = random.choice(["<i2", "u1", "<f4", "<f8", "<i8", "?"])
        dictionary |= series(f"s{index}", (random.normal(size=shape) * 99).astype(kind))
    starts = np.sort(random.random(rows := random.integers(1, 9)))
    dictionary["intervals.trials"] = Table(
        {
            "start_time": starts,
            "stop_time": starts + 1,
            "word": ["é" * n for n in random.integers(0, 4, rows)],
            "several": [random.random(n + 1).tolist() for n in range(rows)],
            "shown": [Link("acquisition.s0")] * rows,
        }
    )
    return dictionary


@pytest.mark.parametrize("seed", range(6))
def test_random_dictionaries_come_back_the_same(seed):
    file = write(random_dictionary(np.random.default_rng(seed)))
    assert differences(file, round_trip(file).output) == []
    assert exp2nwb.verify("again.nwb").checksums
