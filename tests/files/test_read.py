import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
from file_builders import MORNING, SAMPLES, whole_session
from support import cli, opened

import exp2nwb

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def nwb():
    with exp2nwb.read(whole_session(notes="<script>x</script>")) as file:
        yield file


def test_keys_are_the_writers(nwb):
    assert nwb["general.subject.sex"] == nwb["general"]["subject"]["sex"] == "F"
    assert (nwb["session_start_time"], nwb["acquisition.raw.rate"]) == (MORNING, 1000)
    assert {"acquisition.wheel.unit", "acquisition.raw.data", "units"} <= set(nwb)
    assert "general.lab" not in nwb


def test_nothing_loads_until_it_is_sliced(nwb, monkeypatch):
    shapes, original = [], h5py.Dataset.__getitem__

    def spy(dataset, *arguments):
        shapes.append(dataset.shape)
        return original(dataset, *arguments)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", spy)
    values, _ = dict(nwb), repr(nwb)
    assert SAMPLES.shape not in shapes
    assert np.array_equal(values["acquisition.raw.data"][5:9, 1], SAMPLES[5:9, 1])
    assert SAMPLES.shape in shapes


def test_physical_values_and_slices_by_time_equal_pynwbs(nwb):
    with opened("a.nwb") as witness:
        volts = witness.acquisition["raw"].get_data_in_units()
    times, values = nwb["acquisition.raw"].between(2.5, 2.6)
    assert np.allclose(times, 2.5 + np.arange(100) / 1000)
    assert np.array_equal(values, volts[500:600])
    assert np.array_equal(nwb["acquisition.raw"].physical[:, 2], volts[:, 2])
    assert [part.tolist() for part in nwb["acquisition.lick"].between(1, 9)] == [[1, 4], [1, 0]]


def test_links_and_tables(nwb):
    assert nwb["general.extracellular_ephys.shank.device"]["description"] == "a probe"
    assert nwb["general.extracellular_ephys.electrodes"]["group"][0].name == "shank"
    assert nwb["units"]["spike_times"][0].tolist() == [2.5, 3]
    with opened("a.nwb") as witness:
        assert nwb["intervals.trials"].to_dataframe().equals(witness.trials.to_dataframe())
    assert [list(row) for row in nwb["units"].to_dataframe()["electrodes"]] == [[0], [1, 2]]


@pytest.mark.parametrize(
    ("where", "names"),
    [
        (None, ["lick", "raw", "wheel"]),
        ("rate > 500", ["raw"]),
        ("unit = m OR name = li*", ["lick", "wheel"]),
        ("samples < 10 AND NOT unit = 'V'", ["wheel"]),
    ],
)
def test_find_takes_subtypes_and_conditions(nwb, where, names):
    assert sorted(item.name for item in nwb.find("TimeSeries", where)) == names


def test_mistakes_in_a_search_get_a_message(nwb):
    for keywords in ({"type": "TimeSeris"}, {"where": "rate >"}, {"where": "__import__('os')"}):
        with pytest.raises(exp2nwb.ConversionError):
            nwb.find(**keywords)


def test_types_of_extensions_come_from_the_file(data):
    file = next((data / "nwb2/dlc-ndx-pose").glob("*.nwb"))
    found = json.loads(cli("find", file, "--type", "TimeSeries", "--json").stdout)
    assert "PoseEstimationSeries" in {item["type"] for item in found}


def test_printing(nwb):
    shown = cli("show", "a.nwb").stdout
    for text in (repr(nwb), nwb._repr_html_(), shown):
        assert "ElectricalSeries" in text and "3,000 x 3" in text and "volts" in text
    assert "<script>" not in nwb._repr_html_()
    assert "Did you mean" in cli("show", "a.nwb", "acquisition.rwa").text


def test_what_was_read_can_be_written_again(nwb):
    exp2nwb.write_part("everything", nwb, "project")
    exp2nwb.assemble("project", "b.nwb")
    # The writer words the descriptions of ragged columns' indexes itself.
    changed = [d.path for d in exp2nwb.diff("a.nwb", "b.nwb")]
    assert [path for path in changed if not path.endswith("_index.description")] == []


def test_reading_imports_no_heavy_library(nwb):
    code = "import exp2nwb,sys; exp2nwb.read('a.nwb')['identifier']; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "h5py" in modules and not {"pynwb", "hdmf", "pandas"} & set(modules)
