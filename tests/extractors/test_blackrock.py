from datetime import datetime
from struct import pack

import numpy as np
import pytest
from builders import noise
from ephys_builders import assert_spikes_match, cut, neo_reader, neo_values, nev, nsx, save
from neo.rawio import BlackrockRawIO
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    START,
    STARTED,
    SUBJECT,
    ZONE,
    convert,
    converted,
    critical_findings,
    opened,
    problems,
    times_of,
)

CHANNELS = [
    (1, b"e1", 8191, b"uV"),
    (2, b"e2", 4000, b"uV"),
    (129, b"eye", 5000, b"mV"),
    (130, b"force", 10, b"N"),
]
SAMPLES = noise((200, 4))


def test_real_spikes_agree_with_neo(data):
    # The inspector validates too, and once is slow enough for so many series.
    result = convert(data / "blackrock/v21-nev", set=ZONE | SUBJECT, check=False)
    assert result.warnings == result.unclaimed == critical_findings(result) == []
    neo = neo_reader(BlackrockRawIO, data / "blackrock/v21-nev/example_1.nev")
    with opened(result) as nwb:
        assert len(nwb.units.spike_times.data) == 14210
        assert_spikes_match(nwb, neo, [f"chan{c}#{u}" for c, u in neo.internal_unit_ids], 1e-6)
        ticks, _, values = neo.get_event_timestamps(0, 0, 0)
        assert_allclose(nwb.events["blackrock_digital"]["timestamp"][:], ticks / 30000)
        assert_array_equal(nwb.events["blackrock_digital"]["value"][:], values.astype(int))


@pytest.mark.filterwarnings("ignore:Cannot rescale")
def test_a_real_file_with_no_gain_asks_for_it(data):
    folder = data / "blackrock/v21-ns2"
    assert "`conversion`" in problems(folder, set=STARTED)
    result = convert(folder, set=STARTED | SUBJECT, options=["conversion=1.5e-4"])
    assert result.warnings == critical_findings(result) == []
    theirs = neo_values(neo_reader(BlackrockRawIO, folder / "example_2.ns2"))
    with opened(result) as nwb:
        ours = nwb.acquisition["blackrock_ns2"]
        assert (ours.rate, len(ours.data)) == (1000, (43748 - 56) // 12)
        assert_allclose(ours.get_data_in_units()[:-1], theirs * 1.5e-4)  # neo drops the last


def test_units_pauses_and_comments():
    file = nsx("s/a.ns5", [(30, SAMPLES[:100]), (900, SAMPLES[100:])], CHANNELS)
    neo = neo_reader(BlackrockRawIO, file)
    theirs = np.vstack([neo_values(neo, 0, segment) for segment in (0, 1)])
    nev("s/a.nev", [(60, 0xFFFF, 0, bytes(4) + b"go"), (90, 0, 129, pack("<H", 65))], {1: 250})
    with converted("s") as nwb:
        ours, eye, force = (nwb.acquisition[f"blackrock_ns5{n}"] for n in ("", "_eye", "_force"))
        assert nwb.session_start_time == datetime.fromisoformat(START)
        assert_allclose(ours.get_data_in_units(), theirs[:, :2] * 1e-6, atol=1e-15)
        assert_allclose(eye.get_data_in_units(), theirs[:, 2:3] * 1e-3, atol=1e-12)
        assert (force.neurodata_type, force.unit) == ("TimeSeries", "N")
        assert_allclose(times_of(ours), np.r_[30:130, 900:1000] / 30000)
        assert nwb.events["blackrock_comments"]["annotation"][0] == "go"
        assert nwb.events["blackrock_serial"]["timestamp"][0] == 0.003


def test_the_precision_clock_gives_the_rate():
    blocks = [(17 * 10**17 + round(n * 1e9 / 29997.17), SAMPLES[n : n + 1]) for n in range(200)]
    nsx("s/a.ns6", blocks, CHANNELS, (3, 0), 10**9)
    with converted("s", check=False) as nwb:
        assert nwb.acquisition["blackrock_ns6"].rate == pytest.approx(29997.17, abs=0.01)
        assert_array_equal(nwb.acquisition["blackrock_ns6"].data[:], SAMPLES[:, :2])


def test_a_reset_clock_needs_a_choice():
    nsx("s/a.ns5", [(0, SAMPLES[:50]), (0, SAMPLES[50:])], CHANNELS)
    assert "`stretch`" in problems("s")
    with converted("s", set=STARTED, options=["stretch=2"], check=False) as nwb:
        assert_array_equal(nwb.acquisition["blackrock_ns5"].data[:], SAMPLES[50:, :2])


@pytest.mark.parametrize("closed", [True, False])
def test_a_cut_file_keeps_its_whole_samples(closed):
    file = nsx("s/a.ns5", [(0, SAMPLES if closed else SAMPLES[:0])], CHANNELS)
    cut(save(file, file.read_bytes(), b"" if closed else SAMPLES), 19)
    result = convert("s", check=False)
    assert ("3 samples" if closed else "never closed") in result.warnings[0]
    with opened(result) as nwb:
        assert_array_equal(nwb.acquisition["blackrock_ns5"].data[:], SAMPLES[:-3, :2])
