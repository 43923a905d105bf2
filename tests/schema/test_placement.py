import h5py
import numpy as np
import pytest
from support import opened, refusal, series, write

from exp2nwb import Link, Ragged, Rows, Table, assemble, write_part

ELECTRODES = {
    "general.devices.probe.description": "a probe",
    "general.extracellular_ephys.shank.device": Link("general.devices.probe"),
    "general.extracellular_ephys.electrodes": Table(
        {"group": [Link("general.extracellular_ephys.shank")] * 2, "group_name": ["shank"] * 2}
    ),
}


def raw(rows=(0, 1), **fields):
    region = Rows("general.extracellular_ephys.electrodes", rows)
    own = {"data": np.ones((5, 2), "i2"), "rate": 1.0, "electrodes": region, **fields}
    return {**ELECTRODES, "acquisition.raw": own}


def test_values_take_the_schemas_type_and_keep_their_digits():
    dictionary = {
        "general.subject.subject_id": 7,
        "general.experimenter": "Doe, J",
        **series("x", [1, 2.5, 3.7], rate=30000.390639481, conversion=1e-7 / 3, starting_time=2),
    }
    with opened(write(dictionary)) as nwb:
        assert (nwb.subject.subject_id, nwb.experimenter) == ("7", ("Doe, J",))
        x = nwb.acquisition["x"]
        assert (x.rate, x.conversion, x.starting_time) == (30000.390639481, 1e-7 / 3, 2.0)
        assert x.data[:].tolist() == [1, 2.5, 3.7]


def test_a_name_may_hold_dots_and_attributes_may_come_as_a_dictionary():
    dictionary = {
        "acquisition/imec0.ap/data": [1.0],
        "acquisition/imec0.ap/rate": 2,
        "acquisition/imec0.ap/data/attrs": {"unit": "volts"},
        "acquisition/imec0.ap/attrs": {"description": "µV 日本"},
    }
    with opened(write(dictionary)) as nwb:
        assert nwb.acquisition["imec0.ap"].unit == "volts"
        assert nwb.acquisition["imec0.ap"].description == "µV 日本"


def test_a_key_with_no_place_stays_within_pynwbs_reach_and_is_reported():
    dictionary = {
        "general.subject.cage": "B12",
        "general.rig.temperature": 21.5,
        "analysis.matrix": np.eye(2),
        "general.weights": Table({"grams": [20, 21]}),
        **series("x", [1.0], attrs={"gain": 3}),
    }
    with pytest.warns(UserWarning, match="NWB has no place for"):
        write_part("loose", dictionary, "other")
    with opened(write(dictionary)) as nwb:
        assert nwb.get_scratch("general.subject.cage") == "B12"
        assert nwb.get_scratch("general.rig.temperature") == 21.5
        assert nwb.get_scratch("acquisition.x.attrs.gain") == 3
        assert nwb.get_scratch("analysis.matrix").tolist() == [[1, 0], [0, 1]]
        assert nwb.get_scratch("general.weights")["grams"].tolist() == [20, 21]


def test_required_texts_become_unknown_and_are_listed():
    write_part("all", {"session_start_time": "2024-01-01T00:00Z", **raw(conversion=1e-6)}, "p")
    result = assemble("p")
    assert "general.extracellular_ephys.shank.location" in result.unknown
    with opened(result) as nwb:
        assert nwb.session_description == "unknown"
        assert list(nwb.electrodes["location"][:]) == ["unknown"] * 2


def test_tables_take_ragged_columns_in_each_form_and_awkward_names():
    columns = {
        "start_time": [0, 1],
        "stop_time": [1, 2],
        "licks": Ragged(np.arange(3.0), [1, 3]),
        "trial": [5, 6],
        "trial_index": [1, 2],
        "Reward (µl)": [1.5, None],
    }
    dictionary = {
        "intervals.trials": Table(columns, descriptions={"licks": "lick times"}),
        "units.spike_times": [0.5, 0.6, 0.7],
        "units.spike_times_index": [2, 3],
    }
    with opened(write(dictionary)) as nwb:
        trials = nwb.trials.to_dataframe()
        assert list(trials) == list(columns)
        assert trials["trial"].tolist() == [5, 6]
        assert trials["licks"][1].tolist() == [1, 2]
        assert nwb.trials["licks"].target.description == "lick times"
        assert nwb.units["spike_times"][0].tolist() == [0.5, 0.6]


def test_series_may_share_timestamps():
    first = series("a", [1.0, 2.0], rate=None, timestamps=[0.1, 0.3])
    second = series("b", [3.0, 4.0], rate=None, timestamps=Link("acquisition.a.timestamps"))
    with opened(write(first | second)) as nwb:
        assert nwb.acquisition["b"].timestamps[:].tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    ("dictionary", "message"),
    [
        ({"general.subject.specis": "x"}, "Did you mean general.subject.species?"),
        ({"general.Subject.sex": "F"}, "Did you mean general.subject?"),
        ({"subject.sex": "F"}, "Did you mean general.subject?"),
        ({"general.subject": "m7"}, "expected a group"),
        ({"general.lab": ["a", "b"]}, "expected a single value"),
        ({"general.lab": "a\0b"}, "NUL"),
        ({"general.lab": {1, 2}}, "is a set"),
        ({"general..lab": "x"}, "cannot be stored"),
        ({"specifications.core": "x"}, "written by exp2nwb"),
        (series("x", [1.0], convertion=2), "Did you mean acquisition.x.conversion?"),
        (series("x", [1.0], rate=None), "rate is missing"),
        (series("x", [1.0, 2.0], rate=-1), "above 0"),
        (series("x", [1.0], rate="fast"), "expected a number"),
        (series("x", [1.0], timestamps=[0.0]), "both timestamps and a rate"),
        (series("x", [1.0] * 3, rate=None, timestamps=[0, 1]), "3 samples but 2 timestamps"),
        (series("x", [[1], [1, 2]]), "differ in length"),
        (series("x", np.ma.masked_array([1, 2], [0, 1]) * 1j), "acquisition.x.data"),
        (series("x", [1.0], neurodata_type="TimeSerie"), "Did you mean 'TimeSeries'?"),
        (series("x", ["a"], neurodata_type="AnnotationSeries"), "DEPRECATED"),
        (series("x", np.ones((2, 2)), neurodata_type="ImageSeries"), "expected the shape"),
        (series("x", [1.0], neurodata_type="RoiResponseSeries"), "x.rois: this is required"),
        (raw(), "one count is not one volt"),
        (raw(unit="microvolts"), "NWB fixes this to 'volts'"),
        (raw([0], conversion=1.0), "electrodes has 1 entries"),
        (raw([0, 2], conversion=1.0), "row 2"),
        ({"general.extracellular_ephys.shank.location": "CA1"}, "shank.device: this is required"),
        ({"general.devices.a.model": Link("general.devices.b")}, "not in the file"),
        ({"general.devices.a.model": Link("general.devices.a")}, "cycle"),
        (
            {
                "general.devices.a.model": Link("general.devices.b"),
                "general.devices.b.description": "b",
            },
            "must link to a DeviceModel",
        ),
        ({"intervals.trials": Table({"start_time": [0]})}, "stop_time: this column is required"),
        ({"events.e": Table({"timestamp": [0], "x": [1, 2]})}, "timestamp 1, x 2"),
        ({"events.e": Table({"timestamp": [0, 1], "id": [1, 1]})}, "same id"),
        ({"general.subject.date_of_birth": "2024-01-01T10:00"}, "no time zone"),
    ],
)
def test_what_cannot_be_right_is_refused_by_key(dictionary, message):
    assert message in refusal(dictionary)


def test_a_part_is_plain_hdf5_with_references_as_text():
    with h5py.File(write_part("acquisition.raw", raw(conversion=1e-6), "project")) as part:
        assert part.filename.endswith("acquisition.raw.h5")
        assert part["acquisition/raw/data"].shape == (5, 2)
        assert (
            part["acquisition/raw/electrodes"].attrs["table"]
            == "/general/extracellular_ephys/electrodes"
        )
        assert part["general/extracellular_ephys/shank/device"][()] == b"/general/devices/probe"
