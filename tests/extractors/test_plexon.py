import numpy as np
from builders import noise
from ephys_builders import assert_spikes_match, cut, neo_reader, neo_values, plx
from neo.rawio import PlexonRawIO
from numpy.testing import assert_allclose, assert_array_equal
from support import SUBJECT, ZONE, convert, converted, critical_findings, opened, problems, times_of

SAMPLES = noise(100)


def test_a_real_file_agrees_with_neo(data):
    result = convert(data / "plexon/neo-plx", set=ZONE | SUBJECT, check=False)
    assert result.warnings == result.unclaimed == critical_findings(result) == []
    neo = neo_reader(PlexonRawIO, data / "plexon/neo-plx/File_plexon_3.plx", progress_bar=False)
    neo._last_timestamps = 2**40  # it drops spikes later than the file's last block
    names = [f"{row['name']}#{row['id'].split('#')[1]}" for row in neo.header["spike_channels"]]
    with opened(result) as nwb:
        assert_spikes_match(nwb, neo, names, 1e-3)
        ours = nwb.acquisition["plexon_V"]
        assert (ours.rate, ours.starting_time, len(ours.data)) == (1000, 0, 600806)
        # neo misplaces the last block, which is short.
        assert_allclose(ours.get_data_in_units()[:600600], neo_values(neo)[:600600] * 1e-3)
        assert ours.data[-86:].tobytes() == neo._memmap[-172:].tobytes()


def test_gaps_events_long_timestamps_and_bit_depths():
    blocks = [(5, 400, 0, 0, SAMPLES[:60]), (5, 40000, 0, 0, SAMPLES[60:]), (5, 0, 1, 0, SAMPLES)]
    blocks += [(4, 2**32 + 4, 257, 40000, []), (1, 800, 1, 2, SAMPLES[:32]), (1, 900, 1, 2, [])]
    plx("s/a.plx", blocks, [(b"FP01", 1000, 2), (b"AI01", 1000, 1)], spike_bits=12)
    with converted("s", set=ZONE) as nwb:
        ours = nwb.acquisition["plexon_FP"]
        assert_allclose(ours.get_data_in_units()[:, 0], SAMPLES * 5 / 32768 / 1000)
        assert_allclose(times_of(ours), np.r_[10:70, 1000:1040] / 1000)
        assert nwb.acquisition["plexon_AI"].neurodata_type == "TimeSeries"
        assert nwb.events["plexon_Strobed"].to_dataframe().values.tolist() == [
            [(2**32 + 4) / 40000, 40000]
        ]
        assert nwb.units["spike_times"][0].tolist() == [0.02, 0.0225]
        assert list(nwb.electrodes["channel_name"][:]) == ["SPK01,FP01"]


def test_a_cut_block_keeps_its_whole_samples_and_a_missing_gain_is_asked_for():
    cut(plx("s/a.plx", [(5, 0, 0, 0, SAMPLES)], [(b"WB01", 40000, 0)]), 9)
    assert "`conversion`" in problems("s", set=ZONE)
    result = convert("s", set=ZONE, options=["conversion=1e-6"], check=False)
    assert "5 samples" in result.warnings[0]
    with opened(result) as nwb:
        assert_array_equal(nwb.acquisition["plexon_WB"].data[:, 0], SAMPLES[:95])
