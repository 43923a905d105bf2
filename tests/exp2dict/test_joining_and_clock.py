import os
from pathlib import Path

import numpy as np
import pytest
from support import STARTED, cli, convert, converted, plugin, problems, text_file

from exp2nwb import ConversionError, assemble


def session_of(**dictionaries):
    """One source for each keyword, which returns that dictionary as its part `all`."""
    for name, dictionary in dictionaries.items():
        body = f"def detect(path): return path.name == '{name}.raw'\n"
        plugin(
            f"lab/{name}.py", f"{body}def parts(session): return {{'all': lambda: {dictionary}}}"
        )
        text_file(f"session/{name}.raw", "x")
    return {"data": "session", "plugins": "lab"}


def probe(name, channels):
    return f"""{{
        'general.lab': 'same',
        'general.devices.{name}.description': 'probe',
        'general.extracellular_ephys.{name}.device': Link('general.devices.{name}'),
        'general.extracellular_ephys.electrodes': Table({{
            'group': [Link('general.extracellular_ephys.{name}')] * {channels},
            'group_name': ['{name}'] * {channels}, 'only_{name}': range({channels})}}),
        'acquisition.{name}': {{'data': np.ones((3, 2)), 'rate': 1,
            'electrodes': Rows('general.extracellular_ephys.electrodes', [1, 0])}},
        'units': Table({{'id': [0, 7], 'spike_times': [[0.1], [0.2, {channels}]],
            'electrodes': Rows('general.extracellular_ephys.electrodes', [[1], []])}}),
    }}"""


def test_tables_stack_and_rows_follow():
    with converted(**session_of(a=probe("a", 3), b=probe("b", 2)), set=STARTED) as nwb:
        assert nwb.acquisition["a"].electrodes.data[:].tolist() == [1, 0]
        assert nwb.acquisition["b"].electrodes.data[:].tolist() == [4, 3]
        np.testing.assert_array_equal(nwb.electrodes["only_b"][:], [np.nan] * 3 + [0, 1])
        assert nwb.units.id[:].tolist() == [0, 1, 2, 3]
        assert nwb.units["source_id"][:].tolist() == [0, 7, 0, 7]
        assert list(nwb.units["source"][:]) == ["a.raw (a)"] * 2 + ["b.raw (b)"] * 2
        assert [row.tolist() for row in nwb.units["electrodes"].get(slice(None), index=True)] == [
            [1],
            [],
            [4],
            [],
        ]
        assert nwb.units["spike_times"][3].tolist() == [0.2, 2]


def test_ids_that_do_not_clash_stay_and_missing_columns_are_blank():
    a = "{'units': Table({'id': [5], 'spike_times': [[1.0]], 'label': ['good'], 'wave': np.ones((1, 2))})}"
    b = "{'units': Table({'id': [9], 'obs_intervals': [[[0, 1]]], 'wave': np.ones((1, 3))})}"
    with converted(**session_of(a=a, b=b), set=STARTED) as nwb:
        assert nwb.units.id[:].tolist() == [5, 9]
        assert "source" not in nwb.units.colnames
        assert list(nwb.units["label"][:]) == ["good", ""]
        assert len(nwb.units["spike_times"][1]) == len(nwb.units["obs_intervals"][0]) == 0
        np.testing.assert_array_equal(nwb.units["wave"][:], [[1, 1, np.nan], [1, 1, 1]])


def test_a_disagreement_names_both_sources_and_the_metadata_settles_it():
    session = session_of(a="{'general.lab': 'A'}", b="{'general.lab': 'B'}")
    assert "a.raw (a) gives 'A', but b.raw (b) gives 'B'" in problems(**session, set=STARTED)
    with converted(**session, set={**STARTED, "general.lab": "C"}) as nwb:
        assert nwb.lab == "C"


EARLY = "{'session_start_time': '2024-05-06T10:00:00Z', 'acquisition.early': {'data': [1.0], 'rate': 1}}"
LATE = """{
    'session_start_time': '2024-05-06T12:01:40+02:00',
    'acquisition.rated': {'data': [1.0], 'rate': 1},
    'acquisition.stamped': {'data': [1, 2], 'timestamps': np.array([0.5, 1.5], 'f4')},
    'acquisition.streamed': {'data': [1, 2], 'timestamps': Stream(iter([np.array([1, 2])]))},
    'intervals.trials': Table({'start_time': [1], 'stop_time': [2], 'cue': [1.5], 'delay': [0.5]}, times=['cue']),
    'events.licks': Table({'timestamp': [3.0], 'duration': [0.1]}),
    'units': Table({'spike_times': [[1.0, 2.0], []], 'obs_intervals': [[[0, 5]], [[1, 2]]]}),
}"""


def test_every_time_of_a_later_source_is_shifted():
    with converted(**session_of(early=EARLY, late=LATE)) as nwb:
        assert nwb.session_start_time.isoformat() == "2024-05-06T10:00:00+00:00"
        assert nwb.acquisition["early"].starting_time == 0
        assert nwb.acquisition["rated"].starting_time == 100
        assert nwb.acquisition["stamped"].timestamps[:].tolist() == [100.5, 101.5]
        assert nwb.acquisition["streamed"].timestamps[:].tolist() == [101, 102]
        assert nwb.trials.to_dataframe().values.tolist() == [[101, 102, 101.5, 0.5]]
        assert nwb.events["licks"].to_dataframe().values.tolist() == [[103, 0.1]]
        assert nwb.units["spike_times"][0].tolist() == [101, 102]
        assert nwb.units["obs_intervals"][1].tolist() == [[101, 102]]


def test_a_stated_start_wins_and_a_far_one_is_warned_of():
    session = session_of(early=EARLY)
    with converted(**session, set={"session_start_time": "2024-05-06T09:59:00Z"}) as nwb:
        assert nwb.acquisition["early"].starting_time == 60
    (warning,) = convert(**session, set={"session_start_time": "2024-05-06T14:00:00Z"}).warnings
    assert "4.00 hours before" in warning


def test_elapsed_time_is_true_across_a_change_of_the_clocks():
    a, b = (EARLY.replace("2024-05-06T10:00:00Z", f"2024-03-10T0{h}:30:00") for h in (1, 3))
    with converted(
        **session_of(a=a, b=b.replace("early", "late")), set={"timezone": "America/New_York"}
    ) as nwb:
        assert nwb.acquisition["late"].starting_time == 3600


def test_the_computers_own_zone_is_never_used():
    session_of(a=EARLY.replace("00Z", "00"))
    done = cli("session", "--plugins", "lab", env={**os.environ, "TZ": "Asia/Tokyo"})
    assert done.returncode == 1
    assert "Set `timezone`" in done.stderr


def test_parts_on_different_clocks_do_not_assemble():
    session = session_of(early=EARLY)
    convert(**session, pstring="all", project="p")
    convert(**session, pstring="top*", project="p", set={"session_start_time": "2024-05-06T09:00Z"})
    assert sorted(file.name for file in Path("p").iterdir()) == ["all.h5", "top_datasets.h5"]
    with pytest.raises(ConversionError, match="its times count from 2024-05-06T10"):
        assemble("p")
