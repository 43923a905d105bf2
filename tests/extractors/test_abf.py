import shutil
from functools import partial

import numpy as np
import pytest
import support
from builders import noise
from legacy_builders import abf1, cut
from neo.rawio import AxonRawIO
from support import SUBJECT, critical_findings, opened, text_file

with np.printoptions():
    import pyabf

UTC = {"timezone": "UTC"}
convert, converted, problems = (
    partial(function, set=UTC, check=False)
    for function in (support.convert, support.converted, support.problems)
)
SI = {"pA": 1e-12, "nA": 1e-9, "mV": 1e-3, "V": 1, "dB": 1}
KINDS = {
    "130618-1-12": ["VoltageClampSeries"],
    "16d22006_kim_gapfree": ["TimeSeries", "TimeSeries"],
    "171116sh_0011": ["VoltageClampSeries"],
    "17o05026_vc_stim": ["VoltageClampSeries"],
    "17o05027_ic_ramp": ["CurrentClampSeries"],
    "17o05028_ic_steps": ["CurrentClampSeries"],
    "File_axon_3": ["TimeSeries", "CurrentClampSeries"],
    "multichannelAbf1WithTags": ["VoltageClampSeries", "TimeSeries"],
}


def column_of(nwb, table, name):
    column = nwb.intracellular_recordings.get_category(table)[name]
    return [column[row] for row in range(len(column))]


@pytest.mark.parametrize("stem", KINDS)
def test_real_files_equal_pyabf_and_neo(data, stem):
    path = data / f"abf/pyabf/{stem}.abf"
    result = convert(path, set=UTC | SUBJECT)
    assert result.unclaimed == []
    if "multichannel" not in stem:  # the Inspector takes 10 s over its 374 series
        assert critical_findings(result) == []
    witness, neo = pyabf.ABF(path), AxonRawIO(path)
    neo.parse_header()
    with opened(result) as nwb:
        began = nwb.session_start_time.replace(tzinfo=None)
        assert abs((began - neo._axon_info["rec_datetime"]).total_seconds()) < 1e-3
        assert len(nwb.acquisition) == witness.sweepCount * witness.channelCount
        for channel, name in enumerate(witness.adcNames):
            about = f"The channel {name.replace('?', 'IN 0')} of"
            own = [s for _, s in sorted(nwb.acquisition.items()) if s.description.startswith(about)]
            assert {s.neurodata_type for s in own} == {KINDS[stem][channel]}
            assert {(s.rate, len(s.data)) for s in own} == {
                (witness.dataRate, witness.sweepPointCount)
            }
            values = np.concatenate([s.get_data_in_units() for s in own])
            values /= SI[witness.adcUnits[channel]]
            np.testing.assert_allclose(values, witness.data[channel], rtol=1e-5, atol=1e-6)
            starts = [neo.segment_t_start(0, n) for n in range(neo.segment_count(0))]
            starts = [0, 1, 2] if stem == "130618-1-12" else starts  # neo sees one sweep
            np.testing.assert_allclose([s.starting_time for s in own], starts, atol=1e-9)
        clamps = sum(kind != "TimeSeries" for kind in KINDS[stem])
        assert len(nwb.icephys_electrodes) == clamps
        commands = [s for _, s in sorted(nwb.stimulus.items()) if "Clamp" in s.neurodata_type]
        assert len(commands) == (witness.sweepCount if stem[:2] in ("17", "Fi") else 0)
        rows = column_of(nwb, "stimuli", "stimulus") if commands else []
        for sweep, command in enumerate(commands):
            witness.setSweep(sweep)
            # pyABF begins a ramp one step later than Axon's library.
            ours = command.get_data_in_units() / SI[witness.dacUnits[0]]
            np.testing.assert_allclose(ours, witness.sweepC, atol=1e-3)
            assert rows[sweep].timeseries is command
        if clamps:
            assert len(nwb.intracellular_recordings) == witness.sweepCount
            assert len(nwb.icephys_sequential_recordings) == 1
        if witness.tagComments:
            assert list(nwb.events["tags"]["annotation"][:]) == witness.tagComments
            np.testing.assert_allclose(nwb.events["tags"]["timestamp"][:], witness.tagTimesSec)
        if stem == "17o05026_vc_stim":
            words = nwb.stimulus[f"{stem}_digital_sweep007"].data[:]
            assert words.any()
            for line in range(8):
                np.testing.assert_array_equal(words >> line & 1, witness.sweepD(line))


def test_files_share_one_clock_and_one_set_of_tables():
    sweeps, step = noise((2, 640, 1)), [(0, 1, -80, 10, 100, 0, 0)]
    abf1("s/cell1/a.abf", sweeps, starts=[0, 5], epochs=step, fields=[(24, "i", 36060)])
    abf1("s/cell2/a.abf", sweeps, starts=[0, 2], tags=[(1.5, b"drug")])
    abf1("s/b.abf", sweeps, starts=[0, 1], fields=[(24, "i", 36090)])
    text_file("s/exp2nwb.yaml", "sources: [{extractor: abf, path: b.abf, name: other}]")
    assert "timezone" in support.problems("s")
    with converted("s", check=True) as nwb:
        responses = [row.timeseries for row in column_of(nwb, "responses", "response")]
        assert [s.starting_time for s in responses] == [90, 91, 0, 2, 60, 65]
        assert [s.sweep_number for s in responses[2:]] == [0, 1, 2, 3]
        stimuli = column_of(nwb, "stimuli", "stimulus")
        assert [row.timeseries is not None for row in stimuli] == [False] * 4 + [True] * 2
        truth = np.full(640, -70)  # its second step has risen to the holding level
        np.testing.assert_array_equal(stimuli[5].data, truth)
        assert stimuli[4].data[9:11].tolist() == [-70, -80]
        simultaneous = nwb.icephys_simultaneous_recordings["recordings"].target.data[:]
        assert simultaneous.tolist() == list(range(6))
        assert nwb.events["tags"]["timestamp"][:].tolist() == [1.5]


@pytest.mark.parametrize(
    ("kind", "truth"),
    [
        (2, np.arange(1, 11) * 0.8),
        (3, [8, 8, 0, 0, 8, 8, 0, 0, 8, 8]),
        (4, [0, 4, 8, 4, 0, 4, 8, 4, 0, 0]),
        (5, [0, 4, 8, 4, 0, 4, 8, 4, 0, 0]),
        (7, [8, -8, 0, 0, 8, -8, 0, 0, 8, -8]),
    ],
    ids=["ramp", "pulses", "triangles", "cosine", "biphasic"],
)
def test_epochs_have_the_shapes_that_axon_gives_them(kind, truth):
    abf1("a.abf", noise((1, 128, 1)), [("Vm", "mV")], epochs=[(1, kind, 8, 0, 10, 4, 2)])
    with converted("a.abf") as nwb:
        command = nwb.stimulus["a_Icmd_sweep000"]
        assert command.neurodata_type == "CurrentClampStimulusSeries"
        np.testing.assert_allclose(command.data[:], np.r_[0, 0, truth, [0] * 116], atol=1e-6)


def test_a_monitor_is_no_electrode_unless_the_user_says_so():
    channels, sweeps = [("Im", "µA"), ("Vm", "mV"), ("T", "degC")], noise((1, 64, 3))
    abf1("a.abf", sweeps, channels, fields=[(4512, "2h", 1, 1), (4576, "2f", 4, 1), (990, "f", 3)])
    with converted("a.abf") as nwb:
        own = [nwb.acquisition[f"a_{name}_sweep000"] for name, _ in channels]
        assert [s.neurodata_type for s in own] == ["VoltageClampSeries", "TimeSeries", "TimeSeries"]
        np.testing.assert_allclose(own[0].get_data_in_units(), sweeps[0, :, 0] * 0.125e-6)
        np.testing.assert_allclose(own[1].get_data_in_units(), (sweeps[0, :, 1] / 2 + 3) * 1e-3)
        assert (own[2].unit, len(nwb.stimulus), len(nwb.icephys_electrodes)) == ("degC", 0, 1)
    with converted("a.abf", options={"electrodes": "Im,Vm"}) as nwb:
        assert nwb.icephys_simultaneous_recordings["recordings"].data[:].tolist() == [2]
    for wrong, cause in (("T", "degC"), ("X", "Im, Vm, T"), ({"Im": "Icmd"}, "Vcmd")):
        assert cause in problems("a.abf", options={"electrodes": wrong}, output="no.nwb")


def test_alternating_outputs_digital_trains_and_zero_current():
    epochs = [(0, 1, -80, 0, 6, 3, 1), (1, 1, 50, 0, 6, 0, 0)]
    digital = [(1436, "h", 1), (1588, "h", 4), (2668, "h", 1), (2688, "h", 1)]
    telegraph = [(4512, "h", 1), (4576, "f", 1), (4768, "h", 2)]
    fields = [(5876, "h", 1), *digital, *telegraph]
    abf1("a.abf", noise((2, 64, 1)), [("Vm", "mV")], starts=[0, 1], epochs=epochs, fields=fields)
    with converted("a.abf", options={"electrodes": {"Vm": "none"}}) as nwb:
        levels = [nwb.stimulus[f"a_{o}cmd_sweep00{n}"].data[1] for n in (0, 1) for o in "VI"]
        assert levels == [-80, 0, -70, 50]
        assert nwb.stimulus["a_digital_sweep001"].data[:8].tolist() == [0, 5, 4, 4, 5, 4, 4, 0]
        assert nwb.acquisition["a_Vm_sweep000"].neurodata_type == "IZeroClampSeries"


def test_floats_are_not_scaled_again_and_a_rate_is_not_rounded():
    sweeps = noise((1, 64, 1)) / np.float32(7)
    abf1("a.abf", sweeps, fields=[(122, "f", 30)])
    with converted("a.abf") as nwb:
        series = nwb.acquisition["a_Im_sweep000"]
        np.testing.assert_allclose(series.get_data_in_units(), sweeps.ravel() * 1e-12, rtol=1e-6)
        assert series.rate == pytest.approx(1e6 / 30, rel=1e-12)


@pytest.mark.parametrize(
    ("field", "cause"), [((3360, "h", 1), "user list"), ((2300, "h", 2), "file")]
)
def test_a_command_that_cannot_be_known_is_not_invented(field, cause):
    abf1("a.abf", noise((1, 64, 1)), epochs=[(0, 1, 5, 0, 9, 0, 0)], fields=[field])
    result = convert("a.abf")
    assert cause in result.warnings[0].partition("left out")[2]
    with opened(result) as nwb:
        assert not nwb.stimulus


def test_a_file_that_is_cut_off_says_what_was_lost(data):
    path = shutil.copyfile(data / "abf/pyabf/171116sh_0011.abf", "a.abf")
    truth = pyabf.ABF(path).data[0, :25_000]
    cut(path, 6656 + 50_001)
    result = convert(path, options={"sweep_interval": 2})
    assert "175,000 (8.75 s) are lost" in result.warnings[0]
    with opened(result) as nwb:
        rows = column_of(nwb, "responses", "response")
        assert [(r.count, r.timeseries.starting_time) for r in rows][1:] == [(10_000, 2), (5000, 4)]
        values = np.concatenate([row.timeseries.get_data_in_units() for row in rows])
        np.testing.assert_allclose(values, truth * 1e-12, rtol=1e-5)
    assert "end to end" in convert(path).warnings[0]
    for size in (6656, 1500, 100, 0):
        cut(path, size)
        assert "Copy it again" in problems(path, output="no.nwb")


@pytest.mark.parametrize(("offset", "option"), [(122, "rate"), (922, "conversion")])
def test_a_missing_rate_or_gain_names_its_option(offset, option):
    abf1("a.abf", noise((1, 64, 1)), fields=[(offset, "f", 0)])
    assert f"-O {option}=" in problems("a.abf")
    with converted("a.abf", options={option: 250}) as nwb:
        assert getattr(nwb.acquisition["a_Im_sweep000"], option) == 250


def test_a_trial_run_keeps_the_tables_true():
    abf1("a.abf", noise((1, 30_000, 1)))
    with converted("a.abf", stub=True) as nwb:
        (row,) = column_of(nwb, "responses", "response")
        assert row.count == len(row.timeseries.data) == 20_000
