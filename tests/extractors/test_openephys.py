import warnings
from pathlib import Path

import numpy as np
import pytest
from builders import noise, open_ephys
from neo.rawio import OpenEphysBinaryRawIO
from spikeinterface.extractors import read_openephys
from support import (
    SUBJECT,
    ZONE,
    convert,
    converted,
    critical_findings,
    opened,
    problems,
    text_file,
    times_of,
)

RECORDING = "s/Record Node 101/experiment1/recording1"
NOON = 1_714_996_800_000  # 2024-05-06T12:00:00Z


def neo_of(folder):
    reader = OpenEphysBinaryRawIO(folder)
    with warnings.catch_warnings(action="ignore"):
        reader.parse_header()
    return reader


def test_neuropixels_with_a_sync_channel(data):
    folder = data / "openephys/binary-v06-np-sync"
    result = convert(folder, set=SUBJECT)
    assert critical_findings(result) == result.unclaimed == result.warnings == []
    stream = "Record Node 104#Neuropix-PXI-100.ProbeA-AP"
    witness = read_openephys(folder, stream_name=stream, load_sync_timestamps=True)
    neo = neo_of(folder)
    with opened(result) as nwb:
        ours = nwb.acquisition["ProbeA-AP"]
        np.testing.assert_array_equal(ours.data[:], witness.get_traces())
        np.testing.assert_allclose(
            ours.get_data_in_units(), witness.get_traces(return_in_uV=True) * 1e-6, rtol=1e-6
        )
        np.testing.assert_allclose(times_of(ours), witness.get_times(), rtol=0, atol=1e-8)
        assert ours.rate == pytest.approx(29997.17, abs=0.01)
        np.testing.assert_array_equal(
            nwb.electrodes.to_dataframe()[["rel_x", "rel_y"]], witness.get_channel_locations()
        )
        assert nwb.session_start_time.timestamp() + ours.starting_time == pytest.approx(
            1693464096.435, abs=0.05
        )
        assert nwb.acquisition["ProbeA-AP_sync"].data.shape == (1000,)
        names = neo.header["event_channels"]["name"].tolist()
        rising, durations, _ = neo.get_event_timestamps(0, 0, names.index("Neuropixels PXI Sync"))
        np.testing.assert_array_equal(nwb.events["ProbeA-AP_ttl"]["timestamp"][:], rising)
        np.testing.assert_allclose(nwb.events["ProbeA-AP_ttl"]["duration"][:], durations)
        times, _, texts = neo.get_event_timestamps(0, 0, names.index("Messages"))
        np.testing.assert_array_equal(nwb.events["messages"]["timestamp"][:], times)
        assert list(nwb.events["messages"]["annotation"][:]) == texts.tolist()


def test_three_experiments_lie_where_the_wall_clock_puts_them(data):
    folder = data / "openephys/binary-v06-multiexp"
    result = convert(folder, set=SUBJECT)
    assert critical_findings(result) == result.unclaimed == []
    neo = neo_of(folder)
    walls = {1: 1651600344.618, 3: 1651601395.234, 6: 1651602328.909}
    with opened(result) as nwb:
        assert len(nwb.acquisition) == 9
        for block, (number, wall) in enumerate(walls.items()):
            for index, stream in enumerate(neo.header["signal_streams"]["name"]):
                ours = nwb.acquisition[f"{stream.rpartition('.')[2]}_experiment{number}"]
                counts = neo.get_analogsignal_chunk(block, 0, stream_index=index)
                np.testing.assert_array_equal(ours.data[:], counts)
                # neo takes the board's blank unit for µV; its step of 0.305 is 10 V / 32768.
                step = 10 / 32767 if "DAQ" in stream else 0.195e-6
                np.testing.assert_allclose(ours.get_data_in_units(), counts * step, rtol=1e-6)
                assert nwb.session_start_time.timestamp() + ours.starting_time == pytest.approx(
                    wall, abs=0.02
                )
        probes = [nwb.acquisition[f"Probe{p}_experiment1"].electrodes.data[:] for p in "BC"]
        assert not set(probes[0]) & set(probes[1])


def test_gui_0_5_with_every_kind_of_channel():
    channels = [
        ("CH1", 0.195, "uV"),
        ("CH2", 0.39, "uV"),
        ("AUX1", 3.74e-5, "mV"),
        ("ADC1", 1.5e-4, "V"),
        ("T", 0.1, "degC"),
    ]
    samples, ttl = noise((50, 5)), [(5005, -2), (5010, 1), (5012, 2), (5020, -1)]
    open_ephys(RECORDING, samples, np.arange(5000, 5050), channels=channels, ttl=ttl)
    text_file(
        "s/Record Node 101/settings.xml", "<SETTINGS><DATE>6 May 2024 10:00:05</DATE></SETTINGS>"
    )
    assert "timezone" in problems("s")
    with converted("s", set=ZONE) as nwb:
        assert nwb.session_start_time.isoformat() == "2024-05-06T10:00:00-04:00"
        name = "Acquisition_Board-100_Rhythm"
        neural = nwb.acquisition[name]
        assert (neural.starting_time, neural.rate) == (5, 1000)
        np.testing.assert_allclose(neural.get_data_in_units(), samples[:, :2] * [0.195e-6, 0.39e-6])
        others = [nwb.acquisition[f"{name}_{role}"] for role in ("aux", "analog", "other")]
        assert [(s.conversion, s.unit) for s in others] == [
            (3.74e-5, "volts"),
            (1.5e-4, "volts"),
            (0.1, "degC"),
        ]
        np.testing.assert_allclose(
            nwb.events[f"{name}_ttl"].to_dataframe(), [[5.01, 0.01, 1], [5.012, np.nan, 2]]
        )


NUMBERS = np.arange(1000, 21_000)
GAP = NUMBERS + 500 * (NUMBERS >= 9000)
ONE_LOST = NUMBERS + (NUMBERS >= 11_000)
JITTER = np.repeat(np.random.default_rng(0).uniform(-1e-4, 1e-4, 200), 100)


@pytest.mark.parametrize(
    ("numbers", "stamps", "truth", "has_rate"),
    [
        (NUMBERS, NUMBERS / 999.9, NUMBERS / 999.9, True),
        (NUMBERS, NUMBERS / 1000 + 1.7e9, NUMBERS / 1000 + 1.7e9, True),
        (NUMBERS, NUMBERS / 1000 + JITTER, NUMBERS / 1000, True),
        (GAP, GAP / 1000, GAP / 1000, False),
        (GAP, NUMBERS / 1000, GAP / 1000, False),
        (ONE_LOST, ONE_LOST / 1000, ONE_LOST / 1000, False),
        (NUMBERS, np.full(len(NUMBERS), -1.0), NUMBERS / 1000, True),
        (NUMBERS, np.where(NUMBERS < 3000, -1, NUMBERS / 999.9 + 2), NUMBERS / 999.9 + 2, True),
    ],
    ids=[
        "drift",
        "epoch",
        "jitter",
        "gap",
        "gap in numbers only",
        "one lost",
        "unsynchronised",
        "late sync",
    ],
)
def test_every_sample_has_its_true_time(numbers, stamps, truth, has_rate):
    channels = [("CH1", 0.195, "uV"), ("ADC1", 1.5e-4, "V")]
    open_ephys(RECORDING, noise((len(numbers), 2)), numbers, stamps, channels=channels, utc_ms=NOON)
    with converted("s") as nwb:
        for series in nwb.acquisition.values():
            assert (series.rate is not None) == has_rate
            np.testing.assert_allclose(times_of(series), truth, rtol=0, atol=2e-5)


def test_nodes_and_recordings_share_their_experiments_clock():
    for node in (101, 102):
        for recording, first in ((1, 2000), (2, 9000), (10, 50_000)):
            numbers = np.arange(first, first + 10)
            folder = f"s/Record Node {node}/experiment1/recording{recording}"
            open_ephys(
                folder, noise((10, 2)), numbers, numbers / 1000, utc_ms=NOON + first + recording
            )
    with converted("s", options={"zero": "recording"}) as nwb:
        starts = [nwb.acquisition[f"Rhythm_node102_recording{r}"].starting_time for r in (1, 2, 10)]
        assert starts == [0, 7, 48]
        assert len(nwb.acquisition) == 6


def test_a_truncated_file_gives_both_counts():
    open_ephys(RECORDING, noise((90, 2)), np.arange(100), np.arange(100) / 1000, utc_ms=NOON)
    assert "90 whole samples for 100 and 100 times" in problems("s")
    with converted("s", options={"allow_truncated": True}) as nwb:
        assert nwb.acquisition["Rhythm"].data.shape == (90, 2)
    Path(RECORDING, "structure.oebin").write_text('{"continuous": [{')
    assert "structure.oebin" in problems("s", output="other.nwb")
