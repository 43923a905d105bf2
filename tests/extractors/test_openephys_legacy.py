"""The legacy format, and spikes in both formats."""

import json
import struct
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import support
from builders import noise, open_ephys
from legacy_builders import continuous, cut, legacy_events, legacy_spikes
from neo.rawio import OpenEphysRawIO
from support import SUBJECT, ZONE, critical_findings, opened, text_file, times_of

convert, converted, problems = (
    partial(function, set=ZONE, check=False)
    for function in (support.convert, support.converted, support.problems)
)
RECORDING = Path("s/Record Node 101/experiment1/recording1")


def test_two_real_nodes_equal_neo(data):
    folder = data / "openephys/legacy-v067"
    result = convert(folder, set=SUBJECT)
    assert critical_findings(result) == result.unclaimed == result.warnings == []
    with opened(result) as nwb:
        for node in (101, 105):
            neo = OpenEphysRawIO(folder / f"Record Node {node}")
            with warnings.catch_warnings(action="ignore"):
                neo.parse_header()
            ours = nwb.acquisition[f"example-data_node{node}"]
            counts = neo.get_analogsignal_chunk(0, 0, stream_index=0)
            np.testing.assert_array_equal(ours.data[:], counts)
            volts = neo.rescale_signal_raw_to_float(counts, "f8", stream_index=0) * 1e-6
            np.testing.assert_allclose(ours.get_data_in_units(), volts, rtol=1e-6)
            assert (ours.starting_time, ours.rate) == (neo.get_signal_t_start(0, 0, 0), 40_000)
            names = ours.electrodes.to_dataframe()["channel_name"].tolist()
            assert names == neo.header["signal_channels"]["name"].tolist()
            # neo reads only the events of earlier versions.
            raw = (folder / f"Record Node {node}/100_example-data.events").read_bytes()[1024:]
            edges = struct.iter_unpack("<qh4BH", raw)
            rising = [(n / 40_000, line + 1) for n, _, _, _, high, line, _ in edges if high]
            ttl = nwb.events[f"example-data_ttl_node{node}"].to_dataframe()
            np.testing.assert_allclose(ttl[["timestamp", "line"]], rising, rtol=0, atol=1e-9)
            messages = nwb.events[f"messages_node{node}"].to_dataframe().values.tolist()
            assert messages[14:] == [[pytest.approx(263577 / 40_000), "TTL Line=64 State=0"]]
        start = nwb.session_start_time.timestamp() + ours.starting_time
        assert start == pytest.approx(1743680325.031, abs=1e-4)
        assert len(nwb.units) == len(neo.header["spike_channels"]) == 8
        for unit, about in enumerate(neo.header["spike_channels"]):
            times = neo.get_spike_timestamps(0, 0, unit, 0, 99) / 40_000
            np.testing.assert_allclose(nwb.units["spike_times"][unit], times, rtol=0, atol=1e-9)
            series = nwb.acquisition[nwb.units["spike_series"][unit]]
            microvolts = neo.get_spike_raw_waveforms(0, 0, unit, 0, 99) * about["wf_gain"]
            np.testing.assert_allclose(
                series.data[:] * series.conversion * 1e6, microvolts + about["wf_offset"], atol=1e-3
            )


def test_an_early_session_with_every_kind_of_file():
    samples, names = noise((5, 2048)), ["CH10", "CH2", "CH1", "AUX1", "ADC1"]
    for name, own, step in zip(names, samples, [0.195, 0.195, 0.39, 3.74e-5, 1.5e-4], strict=True):
        continuous(f"s/100_{name}.continuous", own, [5000, 6024], bitVolts=step)
    edges = [(5010, 3, 100, 1, 0), (5020, 3, 100, 0, 0), (5030, 5, 136, 0, 0)]
    legacy_events("s/all_channels.events", edges)
    text_file("s/messages.events", "5000 Software time: 99@1000000Hz\0\n5500 lights on\0\n")
    waveforms = noise((3, 4, 40))
    legacy_spikes("s/TT1.spikes", [5300, 5100, 5200], [1, 0, 1], waveforms)
    assert "timezone" in support.problems("s")
    with converted("s") as nwb:
        assert nwb.session_start_time.isoformat() == "2024-05-06T10:00:00-04:00"
        neural = nwb.acquisition["processor100"]
        assert neural.electrodes.to_dataframe()["channel_name"].tolist() == ["CH1", "CH2", "CH10"]
        truth = samples[2::-1].T * [0.39e-6, 0.195e-6, 0.195e-6]
        np.testing.assert_allclose(neural.get_data_in_units(), truth)
        others = [nwb.acquisition[f"processor100_{role}"] for role in ("aux", "analog")]
        assert [(s.neurodata_type, s.conversion) for s in others] == [
            ("TimeSeries", 3.74e-5),
            ("TimeSeries", 1.5e-4),
        ]
        np.testing.assert_allclose(nwb.events["processor100_ttl"].to_dataframe(), [[5.01, 0.01, 1]])
        assert nwb.events["processor100_other"]["timestamp"][:].tolist() == [5.03]
        assert nwb.events["messages"].to_dataframe().values.tolist() == [[5.5, "lights on"]]
        spikes = nwb.acquisition["TT1_spikes"]
        np.testing.assert_array_equal(spikes.data[:], waveforms[[1, 2, 0]])
        assert spikes.conversion == pytest.approx(0.195e-6)  # not the 0.2 of its rounded gain
        assert [own.tolist() for own in nwb.units["spike_times"][:]] == [[5.1], [5.2, 5.3]]


def test_gaps_recordings_and_experiments_keep_their_times():
    firsts, samples = [1000, 3000, 9000], noise(3072)
    continuous("s/100_1.continuous", samples, firsts, [0, 0, 1], channel="CH1")
    continuous("s/100_2.continuous", samples[:2048], firsts[:2], channel="CH2")
    later = "'6-May-2024 100105'"
    continuous("s/100_1_2.continuous", samples[:1024], [2000], channel="CH1", date_created=later)
    result = convert("s", options={"zero": "recording"})
    assert result.warnings == []
    with opened(result) as nwb:
        first, second = (nwb.acquisition[f"processor100_experiment1_recording{n}"] for n in (1, 2))
        np.testing.assert_allclose(times_of(first), np.r_[0:1024, 2000:3024] / 1000, atol=1e-9)
        assert (first.data.shape, second.starting_time) == ((2048, 2), 8)
        np.testing.assert_array_equal(second.data[:, 0], samples[2048:])
        assert nwb.acquisition["processor100_experiment2"].starting_time == pytest.approx(60)


def test_the_channel_map_and_synchronised_timestamps_win():
    samples, firsts = noise((2, 4096)), np.arange(1, 5) * 1024
    for name, own in zip(("CH1", "CH2"), samples, strict=True):
        continuous(f"s/100_A_{name}.continuous", own, firsts, channel=name)
    listing = '<CHANNEL filename="100_A_CH2.continuous"/><CHANNEL filename="100_A_CH1.continuous"/>'
    text_file("s/structure.openephys", listing)
    (firsts / 999.9 + 2).tofile("s/100_A.timestamps")
    legacy_events("s/100_A.events", [(4000, 3, 100, 1, 0)])
    with converted("s") as nwb:
        series = nwb.acquisition["A"]
        assert series.electrodes.to_dataframe()["channel_name"].tolist() == ["CH2", "CH1"]
        np.testing.assert_array_equal(series.data[:], samples[::-1].T)
        np.testing.assert_allclose(times_of(series), np.arange(1024, 5120) / 999.9 + 2, atol=1e-4)
        assert nwb.events["A_ttl"]["timestamp"][0] == pytest.approx(4000 / 999.9 + 2, abs=1e-4)


def test_files_that_are_cut_off_say_what_was_lost():
    samples = noise((2, 2048))
    for name, own in zip(("CH1", "CH2"), samples, strict=True):
        continuous(f"s/100_{name}.continuous", own, [0, 1024])
    cut("s/100_CH1.continuous", -211)
    cut("s/100_CH2.continuous", -50)
    cut(legacy_spikes("s/TT1.spikes", [5, 9], [0, 0], noise((2, 1, 40))), -3)
    cut(legacy_events("s/all_channels.events", [(5, 3, 100, 1, 0)] * 2), -3)
    result = convert("s")
    text = " ".join(result.warnings)
    for lost in ("The last 101 (0.101 s) are lost", "1 whole spikes", "1 whole events"):
        assert lost in text
    with opened(result) as nwb:
        np.testing.assert_array_equal(nwb.acquisition["processor100"].data[:], samples.T[:-101])


def test_channels_out_of_step_are_refused():
    continuous("s/100_CH1.continuous", noise(2048), [0, 1024])
    continuous("s/100_CH2.continuous", noise(2048), [0, 2048])
    assert "100_CH2.continuous: its record 1" in problems("s")
    cut("s/100_CH2.continuous", 500)
    assert "header is cut off" in problems("s")


@pytest.mark.parametrize(("field", "option"), [("sampleRate", "rate"), ("bitVolts", "conversion")])
def test_a_missing_rate_or_gain_names_its_option(field, option):
    continuous("s/100_CH1.continuous", noise(1024), [0], **{field: None})
    assert f"-O {option}=" in problems("s")
    with converted("s", options={option: 250}) as nwb:
        assert getattr(nwb.acquisition["processor100"], option) == 250


def test_spikes_alone_warn_of_their_rounded_gain():
    legacy_spikes("s/TT1.spikes", [5, 9], [0, 0], noise((2, 4, 40)))
    assert "20% too large" in convert("s").warnings[0]


def with_spikes(entry, change=lambda stream: None, **arrays):
    folder = RECORDING / "spikes" / "Detector/TT"
    folder.mkdir(parents=True)
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
    structure = json.loads((RECORDING / "structure.oebin").read_text())
    change(structure["continuous"][0])
    structure["spikes"] = [{"sample_rate": 1000.0, **entry}]
    (RECORDING / "structure.oebin").write_text(json.dumps(structure))
    return folder


def test_binary_spikes_follow_their_streams_clock_and_electrodes():
    numbers, at, waveforms = np.arange(100, 200), np.array([110, 120, 130]), noise((3, 2, 40))
    open_ephys(RECORDING, noise((100, 3)), numbers, numbers / 1000 + 3, utc_ms=1_714_996_800_000)
    sources = [{"name": name, "bit_volts": 0.195} for name in ("CH3", "CH2")]
    entry = {"name": "ST 1", "folder": "Detector/TT/", "stream_name": "Rhythm"}
    folder = with_spikes(
        entry | {"source_channels": sources},
        waveforms=waveforms,
        sample_numbers=at,
        timestamps=at / 1000 + 3,
        clusters=np.array([2, 0, 2], "u2"),
        electrode_indices=np.zeros(3, "u2"),
    )
    cut(folder / "waveforms.npy", -5)
    result = convert("s")
    assert result.unclaimed == []
    assert "after 2 whole spikes. The last 1 are lost" in result.warnings[0]
    with opened(result) as nwb:
        series = nwb.acquisition["ST_1_spikes"]
        np.testing.assert_allclose(series.data[:] * series.conversion, waveforms[:2] * 0.195e-6)
        assert (series.electrodes.data[:].tolist(), len(nwb.electrodes)) == ([2, 1], 3)
        np.testing.assert_allclose(np.ravel(nwb.units["spike_times"][:]), [3.12, 3.11])
        assert nwb.units["sorted_id"][:].tolist() == [0, 2]


def test_a_spike_group_of_gui_0_5_is_split_by_electrode():
    open_ephys(RECORDING, noise((100, 2)), np.arange(100))
    source, waveforms = (
        {"source_processor_id": 100, "source_processor_sub_idx": 0},
        noise((3, 1, 9)),
    )

    def number_channels(stream):
        stream |= source
        for index, channel in enumerate(stream["channels"]):
            channel["source_processor_index"] = index

    electrodes = [
        {
            "channel_name": f"SE{n}",
            "source_channel_info": [source | {"source_processor_channel": n}],
        }
        for n in (1, 7)
    ]
    with_spikes(
        {"folder_name": "Detector/TT/", "channels": electrodes},
        number_channels,
        spike_waveforms=waveforms[:, 0],
        spike_times=[10, 20, 30],
        spike_clusters=[0, 0, 0],
        spike_electrode_indices=[1, 2, 1],
    )
    assert "-O conversion=" in problems("s", set=support.STARTED)  # channel 7 was not recorded
    with converted("s", set=support.STARTED, options={"conversion": 1e-6}) as nwb:
        first, second = (nwb.acquisition[f"SE{n}_spikes"] for n in (1, 7))
        np.testing.assert_array_equal(first.data[:], waveforms[::2])
        assert (first.timestamps[:].tolist(), first.electrodes.data[0]) == ([0.01, 0.03], 1)
        assert [first.conversion, second.conversion] == pytest.approx([0.195e-6, 1e-6])
