from struct import pack

import numpy as np
import pytest
from builders import noise
from ephys_builders import (
    assert_spikes_match,
    cut,
    ncs,
    neo_reader,
    neo_values,
    neuralynx_header,
    nev,
    save,
)
from neo.rawio import NeuralynxRawIO
from numpy.testing import assert_allclose, assert_array_equal
from support import SUBJECT, ZONE, convert, converted, critical_findings, opened, problems, times_of

QUICK = {"set": ZONE, "check": False}
SAMPLES = noise(4 * 512)


def test_real_events_agree_with_neo(data):
    result = convert(data / "neuralynx/vdm-events", set=ZONE | SUBJECT)
    assert result.warnings == result.unclaimed == critical_findings(result) == []
    neo, theirs = neo_reader(NeuralynxRawIO, data / "neuralynx/vdm-events"), []
    for channel in range(neo.event_channels_count()):
        ticks, _, labels = neo.get_event_timestamps(0, 0, channel)
        theirs += zip(neo.rescale_event_timestamp(ticks, "float64", channel), labels, strict=True)
    times, labels = zip(*sorted(theirs), strict=True)
    with opened(result) as nwb:
        (events,) = nwb.events.values()
        assert len(events) == 458
        assert_allclose(events["timestamp"][:], times, rtol=0, atol=1e-9)
        assert tuple(events["annotation"][:]) == labels


def test_inverted_inputs_agree_with_neo_in_numeric_order():
    ncs("s/CSC2.ncs", SAMPLES, InputInverted=True)
    ncs("s/CSC10.ncs", SAMPLES[::-1], InputInverted=True, ADBitVolts=6e-8)
    neo = neo_reader(NeuralynxRawIO, "s")
    theirs = np.hstack([neo_values(neo, n) for n in range(neo.signal_streams_count())])
    theirs = theirs[
        :, [list(neo.header["signal_channels"]["name"]).index(n) for n in ("CSC2", "CSC10")]
    ]
    ncs("s/LFP2.ncs", SAMPLES, rate=2000)
    with converted("s", set=ZONE) as nwb:
        fast, slow = (nwb.acquisition[f"neuralynx_csc_{rate}Hz"] for rate in (32000, 2000))
        assert_allclose(fast.get_data_in_units(), theirs * 1e-6)
        assert (fast.rate, slow.rate, fast.starting_time) == (32000, 2000, 0)
        assert list(nwb.electrodes["channel_name"][:]) == ["CSC2,LFP2", "CSC10"]


def test_a_gap_stays_and_a_short_record_has_no_padding():
    ncs("s/CSC1.ncs", SAMPLES, [5e6, 5.016e6, 9e6, 9.016e6], [512, 100, 512, 512])
    with converted("s", **QUICK) as nwb:
        ours = nwb.acquisition["neuralynx_csc"]
        assert_array_equal(ours.data[:, 0], np.r_[SAMPLES[:612], SAMPLES[1024:]])
        assert_allclose(times_of(ours), np.r_[0:612, 128000:129024] / 32000, atol=1e-9)


def test_jittery_epoch_timestamps_win_over_the_header():
    jitter = np.random.default_rng(0).uniform(-8, 8, 400)
    ncs(
        "s/CSC1.ncs",
        noise(400 * 512),
        1.7e15 + np.arange(400) * 512e6 / 29997.17 + jitter,
        rate=30000,
    )
    with converted("s", **QUICK) as nwb:
        assert nwb.acquisition["neuralynx_csc"].rate == pytest.approx(29997.17, abs=0.01)


def test_tetrode_spikes_agree_with_neo():
    header = neuralynx_header("TT1", ADChannel="0 1 2 3", InputInverted=True, FileType="Spike")
    records = (
        pack("<QII32x", 10**6 + 1234 * n, 0, n % 2) + noise((32, 4), n).tobytes() for n in range(6)
    )
    save("s/TT1.ntt", header, *records)
    neo = neo_reader(NeuralynxRawIO, "s")
    neo.header["spike_channels"] = neo.header["spike_channels"][:2]  # it repeats them for each wire
    with converted("s", set=ZONE) as nwb:
        assert_spikes_match(nwb, neo, ["TT1#0", "TT1#1"], 1e-6)


def test_a_cut_record_keeps_its_whole_samples_and_a_missing_gain_is_asked_for():
    cut(ncs("s/CSC1.ncs", SAMPLES, ADBitVolts=None), 25)
    assert "`conversion`" in problems("s", **QUICK)
    result = convert("s", options=["conversion=1e-7"], **QUICK)
    assert "13 of that record" in result.warnings[0]
    with opened(result) as nwb:
        assert_allclose(
            nwb.acquisition["neuralynx_csc"].get_data_in_units()[:, 0], SAMPLES[:-13] * 1e-7
        )


def test_nev_files_are_told_apart_by_content():
    save("s/a.nev", neuralynx_header("Events"), pack("<6xQhH38x128s", 5, 11, 0x8001, b"go"))
    nev("s/b.nev", [(300, 0, 1, pack("<H", 7))], {})
    with converted("s", **QUICK) as nwb:
        assert nwb.events["neuralynx_a"]["ttl"][:].tolist() == [0x8001]
        assert nwb.events["blackrock_digital"]["value"][:].tolist() == [7]


@pytest.mark.parametrize(("suffix", "wires"), [("nse", 1), ("nst", 2)])
def test_single_wires_and_stereotrodes(suffix, wires):
    wave = noise((32, wires))
    save(f"s/E1.{suffix}", neuralynx_header("E1"), pack("<QII32x", 10**6, 0, 3), wave)
    with converted("s", **QUICK) as nwb:
        assert_array_equal(nwb.acquisition["neuralynx_spikes_E1"].data[:], [wave.T])
        assert len(nwb.units["electrodes"][0]) == wires
