import shutil
from pathlib import Path

import numpy as np
import pynwb
import pytest
from file_builders import (
    MORNING,
    SAMPLES,
    behavior,
    ephys,
    pynwb_file,
    subject,
    units,
    whole_session,
)
from support import cli, converted, opened, text_file, times_of

from exp2nwb import ConversionError, merge

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("late", [0, 10, -10])
def test_times_move_to_the_earliest_start(late):
    pynwb_file("a.nwb", subject, ephys, units)
    pynwb_file("b.nwb", subject, behavior, late=late, identifier="two")
    a, b = max(-late, 0), max(late, 0)
    with opened(merge(["a.nwb", "b.nwb"], "out.nwb")) as nwb:
        assert (MORNING - nwb.session_start_time).total_seconds() == a
        raw = nwb.acquisition["raw"]
        assert np.array_equal(raw.data[:], SAMPLES)
        assert (raw.starting_time - a, list(raw.electrodes.data[:])) == (2, [3, 0, 1])
        assert (nwb.units["spike_times"][0] - a).tolist() == [2.5, 3]
        for name in ("wheel", "lick"):
            assert (times_of(nwb.acquisition[name]) - b).tolist() == [0.5, 1, 4]
        assert (nwb.trials["stop_time"][:] - b).tolist() == [2, 4.5]
        assert nwb.epochs["timeseries"][0][0].timeseries is nwb.acquisition["wheel"]
    assert {path.name for path in Path().iterdir()} == {"a.nwb", "b.nwb", "out.nwb"}


def test_what_both_hold_is_kept_once():
    whole_session("a.nwb"), whole_session("b.nwb")
    with opened(merge(["a.nwb", "b.nwb"], "out.nwb")) as nwb:
        assert (len(nwb.trials), len(nwb.electrodes), len(nwb.units)) == (2, 4, 2)


def test_a_conflict_names_both_and_prefer_settles_it():
    pynwb_file("a.nwb", ephys, lab="North"), pynwb_file("b.nwb", behavior, lab="South")
    with pytest.raises(ConversionError) as caught:
        merge(["a.nwb", "b.nwb"], "out.nwb")
    assert all(w in str(caught.value) for w in ("a.nwb", "b.nwb", "North", "South", "--prefer"))
    assert cli("merge", "a.nwb", "b.nwb", "-o", "out.nwb", "--prefer", "b.nwb").returncode == 0
    with opened("out.nwb") as nwb:
        assert nwb.lab == "South"


def test_an_input_is_never_the_output():
    whole_session("a.nwb"), whole_session("b.nwb")
    with pytest.raises(ConversionError, match=r"b\.nwb"):
        merge(["a.nwb", "b.nwb"], "b.nwb", replace=True)


def test_a_file_is_one_source_among_others():
    text_file("s/trials.csv", "start_time,stop_time\n1,2\n")
    pynwb_file("s/old.nwb", ephys)
    with converted("s") as nwb:
        assert (len(nwb.trials), nwb.session_start_time) == (1, MORNING)
        assert np.array_equal(nwb.acquisition["raw"].data[:], SAMPLES)


def test_an_object_brings_all_that_it_links_to():
    whole_session()
    with converted("a.nwb", options={"only": "acquisition.raw"}) as nwb:
        assert (list(nwb.acquisition), nwb.units) == (["raw"], None)
        assert nwb.acquisition["raw"].electrodes.table["group"][0].device.description == "a probe"


def test_a_file_with_an_extension_merges(data):
    shutil.copy(next((data / "nwb2/dlc-ndx-pose").glob("*.nwb")), "pose.nwb")
    with opened("pose.nwb") as nwb:
        start, before = (
            nwb.session_start_time,
            sorted(type(o).__name__ for o in nwb.objects.values()),
        )
    pynwb_file("b.nwb", behavior, late=(start - MORNING).total_seconds() + 1)
    with opened(merge(["pose.nwb", "b.nwb"], "out.nwb", prefer="pose.nwb")) as nwb:
        assert {type(o).__name__ for o in nwb.objects.values()} > set(before)
        assert nwb.trials["start_time"][:].tolist() == [2, 4]


def test_tables_that_differ_are_stacked_on_one_clock():
    pynwb_file("a.nwb", lambda nwb: nwb.add_trial(0.25, 0.5), ephys, units)
    pynwb_file("b.nwb", behavior, lambda nwb: nwb.add_unit(spike_times=[1.0]), late=10)
    with opened(merge(["a.nwb", "b.nwb"], "out.nwb")) as nwb:
        trials = nwb.trials.to_dataframe()
        assert trials["start_time"].tolist() == [0.25, 11, 13]
        assert trials["side"].tolist() == ["", "left", "right"]
        assert (trials.index.tolist(), trials["source_id"].tolist()) == ([0, 1, 2], [0, 0, 1])
        assert [list(row) for row in nwb.units["spike_times"][:]] == [[2.5, 3], [4], [11]]


def test_files_share_a_processing_module():
    def module(name):
        def fill(nwb):
            made = nwb.create_processing_module("behavior", f"Holds {name}.")
            made.add(pynwb.TimeSeries(name=name, data=[1.0], unit="m", rate=1.0))

        return pynwb_file(f"{name}.nwb", fill)

    with opened(merge([module("x"), module("y")], "out.nwb")) as nwb:
        assert nwb.processing["behavior"].description == "Holds x. Holds y."
        assert sorted(nwb.processing["behavior"].data_interfaces) == ["x", "y"]
