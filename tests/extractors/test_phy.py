from pathlib import Path

import numpy as np
import pytest
from builders import noise, open_ephys, peaked_templates, probe_samples, sorting, spikeglx_file
from hypothesis import given, settings
from hypothesis import strategies as st
from spikeinterface.extractors import read_phy
from support import (
    STARTED,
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


def peak_rows(nwb):
    return [row.tolist() for row in nwb.units["electrodes"].get(slice(None), index=True)]


def test_kilosort_4_agrees_with_spikeinterface(data):
    folder = data / "phy/kilosort4-ibl"
    result = convert(folder, set=STARTED | SUBJECT)
    assert critical_findings(result) == []
    witness = read_phy(folder)
    clusters, amplitudes = (
        np.load(folder / f"{name}.npy") for name in ("spike_clusters", "amplitudes")
    )
    with opened(result) as nwb:
        units = nwb.units
        assert units.id[:].tolist() == witness.unit_ids.tolist()
        assert (len(units), len(units["spike_times"].target)) == (403, 290_360)
        for row, unit in enumerate(witness.unit_ids):
            np.testing.assert_array_equal(
                units["spike_times"][row], witness.get_unit_spike_train(unit) / 30000
            )
            np.testing.assert_array_equal(
                units["spike_amplitudes"][row], amplitudes[clusters == unit]
            )
        for column in ("Amplitude", "ContamPct"):
            np.testing.assert_array_equal(units[column][:], witness.get_property(column))
        assert list(units["KSLabel"][:2]) == list(units["group"][:2]) == ["mua", "mua"]


@settings(max_examples=8)
@given(st.integers(0, 99), st.booleans(), st.sampled_from([1, 10**7]))
def test_spikes_reach_their_units_in_order(seed, in_order, spacing):
    rng = np.random.default_rng(seed)
    samples, clusters = rng.integers(2**33, size=600_000), rng.integers(300, size=600_000) * spacing
    samples = np.sort(samples) if in_order else samples
    sorting("ks", samples.astype("u8")[:, None], clusters, amplitudes=samples * 0.5)
    with converted("ks", set=STARTED, check=False) as nwb:
        for row in (0, 150, 299):
            own = np.sort(samples[clusters == nwb.units.id[row]])
            np.testing.assert_array_equal(nwb.units["spike_times"][row], own / 30000)
            np.testing.assert_array_equal(nwb.units["spike_amplitudes"][row], own * 0.5)


def test_params_are_parsed_and_never_run():
    params = "import os\nopen('ran', 'w')\ndat_path = 'C:\\new\\Users\\x.bin'\nsample_rate = 25000.  # Hz"
    sorting("ks", [25000], None, params, spike_templates=[3])
    with converted("ks", set=STARTED) as nwb:
        assert (nwb.units.id[0], nwb.units["spike_times"][0][0]) == (3, 1.0)
    sorting("ks", [25000], None, "sample_rate = open('ran', 'w') and 1")
    assert "-O phy.rate=" in problems("ks", set=STARTED, output="b.nwb")
    assert not Path("ran").exists()


def test_two_sorters_with_the_same_ids_keep_all_their_units():
    sorting(
        "s/ks2",
        [30, 60],
        [0, 1],
        templates=peaked_templates([0, 1], 2),
        channel_positions=np.eye(2),
    )
    sorting("s/ks4", [90, 120], [0, 1], "sample_rate = 30000.1", amplitudes=[5.0, 6.0])
    text_file("s/ks4/cluster_group.tsv", "cluster_id\tgroup\n1\tgood\n")
    with converted("s", set=STARTED) as nwb:
        assert nwb.units["source_id"][:].tolist() == [0, 1, 0, 1]
        assert list(nwb.units["source"][::2]) == ["ks2 (phy)", "ks4 (phy)"]
        assert list(nwb.units["group"][:]) == ["", "", "", "good"]
        assert [len(row) for row in nwb.units["spike_amplitudes"][:]] == [0, 0, 1, 1]
        assert peak_rows(nwb) == [[0], [1], [], []]


def test_cluster_tables_match_by_id_and_every_column_is_kept():
    sorting("ks", [1, 2, 3], [7, 2, 9])
    text_file(
        "ks/cluster_info.tsv", "id\tfr\tgroup\tname\n9\t1.5\tgood\tx\n2\t\tmua\ty\n4\t1\tnoise\tz\n"
    )
    text_file("ks/cluster_group.tsv", "cluster_id\tgroup\n2\tgood\n")
    with converted("ks", set=STARTED) as nwb:
        np.testing.assert_array_equal(nwb.units["fr"][:], [np.nan, np.nan, 1.5])
        assert list(nwb.units["group"][:]) == ["good", "", ""]
        assert list(nwb.units["group_info"][:]) == ["mua", "", "good"]
        assert list(nwb.units["cluster_name"][:]) == ["y", "", "x"]


def test_a_merged_unit_has_the_unwhitened_mean_of_its_templates():
    templates, unwhiten = peaked_templates([0, 1, 2], 3), np.diag([1.0, 10.0, 1.0])
    extra = {
        "spike_templates": [0, 0, 0, 1, 2],
        "whitening_mat_inv": unwhiten,
        "channel_map": [[4, 6, 8]],
    }
    sorting("ks", range(5), [5, 5, 5, 5, 2], templates=np.asfortranarray(templates), **extra)
    with converted("ks", set=STARTED) as nwb:
        expected = (0.75 * templates[0] + 0.25 * templates[1]) @ unwhiten
        np.testing.assert_allclose(nwb.units["template"][1], expected, rtol=1e-6)
        np.testing.assert_allclose(nwb.units["waveform_mean"][1], expected[:, 1], rtol=1e-6)
        assert nwb.units["peak_channel"][:].tolist() == [8, 6]
        assert nwb.units.waveform_unit == "arbitrary units"


def two_probes():
    for probe, rate, first in ((0, 30000.0, 30000), (1, 30000.9, 90003)):
        file = f"s/run_g0_imec{probe}/run_g0_t0.imec{probe}.ap.bin"
        spikeglx_file(file, probe_samples(1000), imSampRate=rate, firstSample=first)


@pytest.mark.parametrize(
    ("folder", "dat_path", "options"),
    [
        ("s/sorted", "'D:\\\\data\\\\run_g0_t0.imec1.ap.bin'", {}),
        ("s/run_g0_imec1/ks", "'temp_wh.dat'", {}),
        ("s/run_g0_imec1", "'temp_wh.dat'", {}),
        ("s/imec1_ks2", "'temp_wh.dat'", {}),
        ("s/sorted", "'temp_wh.dat'", {"recording": "acquisition.imec1_ap"}),
    ],
)
def test_spikes_take_the_clock_and_electrodes_of_their_recording(folder, dat_path, options):
    two_probes()
    params = f"dat_path = {dat_path}\nsample_rate = 30000"
    sorting(
        folder, [0, 999], [0, 1], params, templates=peaked_templates([1, 0], 2), channel_map=[1, 3]
    )
    with converted(
        "s", set={**ZONE, "session_start_time": "2024-05-06T09:59:00"}, options=options
    ) as nwb:
        series = nwb.acquisition["imec1_ap"]
        assert series.starting_time == pytest.approx(62, abs=1e-4)
        np.testing.assert_allclose(
            nwb.units["spike_times"].target[:], times_of(series)[[0, 999]], rtol=0, atol=1e-12
        )
        assert peak_rows(nwb) == [[series.electrodes.data[3]], [series.electrodes.data[1]]]


def test_an_unclear_recording_is_asked_for():
    two_probes()
    sorting("s/sorted", [0], [0], "dat_path = 'temp_wh.dat'\nsample_rate = 30000")
    assert "`recording` to one of acquisition.imec0_ap, acquisition.imec1_ap" in problems(
        "s", set=ZONE
    )


def test_spikes_follow_a_series_that_the_metadata_corrects():
    spikeglx_file("s/run_g0_t0.imec0.ap.bin", probe_samples(1000))
    sorting("s/ks", [600], [0])
    corrected = {"acquisition.imec0_ap": {"rate": 30001, "starting_time": 7}}
    with converted("s", set={**ZONE, **corrected, "session_start_time": "2024-05-06T09:00"}) as nwb:
        assert nwb.units["spike_times"][0][0] == 7 + 600 / 30001


def test_spikes_cross_gaps_and_joined_recordings():
    for recording, numbers in ((1, np.r_[100:150, 900:950]), (2, np.arange(5000, 5100))):
        folder = f"s/Record Node 1/experiment1/recording{recording}"
        open_ephys(folder, noise((100, 2)), numbers, numbers / 1000, utc_ms=10**12)
    stream = "continuous/Acquisition_Board-100.Rhythm/continuous.dat"
    params = (
        f"dat_path = ['E:/recording1/{stream}',\n 'E:/recording2/{stream}']\nsample_rate = 1000"
    )
    sorting("s/ks", [49, 50, 99, 100, 199], [0] * 5, params)
    with converted("s") as nwb:
        np.testing.assert_allclose(nwb.units["spike_times"][0], [0.149, 0.9, 0.949, 5.0, 5.099])


def test_files_of_different_sortings_are_refused_with_both_counts():
    sorting("ks", [1, 2, 3], [0, 0])
    assert "spike_clusters.npy: it has 2 values where 3" in problems("ks", set=STARTED)
