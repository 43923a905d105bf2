import warnings
from pathlib import Path

import numpy as np
import probeinterface
import pytest
from builders import noise, probe_samples, spikeglx_file, with_real_header
from neo.rawio import SpikeGLXRawIO
from support import SUBJECT, ZONE, convert, converted, critical_findings, opened, problems

HEADERS = [
    "ibl/sample3A_376_channels.ap",
    "ibl/sample3A_g0_t0.imec.ap",
    "ibl/sample3A_g0_t0.imec.lf",
    "ibl/sample3B_g0_t0.imec1.ap",
    "ibl/sample3B_g0_t0.imec1.lf",
    "ibl/sample3B_g0_t0.nidq",
    "ibl/sampleNP2.4_4shanks_appVersion20230905.ap",
    "probeinterface/NP1_saved_only_subset_of_channels",
    "probeinterface/NP2_4_shanks.imec0.ap",
    "probeinterface/Noise_g0_t0.imec0.ap",
    "probeinterface/p2_g0_t0.imec0.ap",
    "probeinterface/phase3a.imec.ap",
]
AP = "s/run_g0_t0.imec0.ap.bin"


@pytest.mark.parametrize("name", HEADERS)
def test_real_headers_agree_with_neo_and_probeinterface(data, name):
    header = data / f"spikeglx/meta-only-{name}.meta"
    samples = with_real_header(header, Path("s"))
    result = convert("s", set=ZONE | SUBJECT, options=["zero=acquisition"])
    assert result.warnings == result.unclaimed == critical_findings(result) == []
    neo = SpikeGLXRawIO("s")
    with warnings.catch_warnings(action="ignore"):
        neo.parse_header()
    columns = samples.shape[1] - 1
    counts = neo.get_analogsignal_chunk(stream_index=0)
    scaled = neo.rescale_signal_raw_to_float(counts, "float64", stream_index=0)[:, :columns]
    with opened(result) as nwb:
        (ours,) = (series for series in nwb.acquisition.values() if series.unit == "volts")
        np.testing.assert_array_equal(ours.data[:], counts[:, :columns])
        np.testing.assert_allclose(
            ours.get_data_in_units(), scaled * (1 if "nidq" in name else 1e-6), rtol=1e-12
        )
        assert ours.rate == neo.get_signal_sampling_rate(0)
        assert ours.starting_time == pytest.approx(neo.get_signal_t_start(0, 0, 0), abs=1e-9)
        (words,) = (series for series in nwb.acquisition.values() if series.unit == "n/a")
        np.testing.assert_array_equal(words.data[:], samples[:, -1])
        (events,) = nwb.events.values()
        sync = events.to_dataframe().query("line == 6")
        np.testing.assert_allclose(
            sync.timestamp, ours.starting_time + np.array([100, 300, 500]) / ours.rate
        )
        np.testing.assert_allclose(sync.duration, [100 / ours.rate] * 2 + [np.nan], atol=1e-9)
        if "nidq" not in name:
            table = ours.electrodes.to_dataframe()
            assert (
                table.channel_name.tolist()
                == neo.header["signal_channels"]["name"][:columns].tolist()
            )
            of_ap = probeinterface.read_spikeglx(
                header.with_name(header.name.replace(".lf.", ".ap."))
            )
            np.testing.assert_array_equal(table[["rel_x", "rel_y"]], of_ap.contact_positions)


def test_a_header_copied_while_recording_converts_with_a_warning(data):
    with_real_header(
        data / "spikeglx/meta-only-ibl/sampleNP2.4_4shanks_while_acquiring_incomplete.ap.meta",
        Path("s"),
    )
    assert "while recording" in convert("s", set=ZONE).warnings[0]


NP2 = {
    "acqApLfSy": "384,0,1",
    "snsSaveChanSubset": "0:3,384",
    "~imroTbl": None,
    "imDatPrb_pn": "NP9999",
}


@pytest.mark.parametrize(
    ("fields", "volts"),
    [
        ({}, 0.6 / 512 / 500),
        (NP2 | {"imDatPrb_type": 21, "imAiRangeMax": 0.5}, 0.5 / 8192 / 80),
        (NP2 | {"imDatPrb_type": 2013, "imAiRangeMax": 0.62, "imMaxInt": 2048}, 0.62 / 2048 / 100),
        (NP2 | {"imDatPrb_type": 9, "imMaxInt": 2048, "imChan0apGain": 50}, 0.6 / 2048 / 50),
        (
            {
                "imDatPrb_type": 1110,
                "imDatPrb_pn": "NP1110",
                "~imroTbl": "(1110,2,0,1000,250,1)(0 0 0)",
            },
            0.6 / 512 / 1000,
        ),
    ],
)
def test_gain_by_probe_model(fields, volts):
    spikeglx_file(AP, probe_samples(10), **fields)
    with converted("s", set=ZONE) as nwb:
        assert nwb.acquisition["imec0_ap"].conversion == pytest.approx(volts, rel=1e-14)


def test_an_unknown_gain_is_an_error_that_names_the_option():
    spikeglx_file(AP, probe_samples(10), **NP2, imDatPrb_type=9, imMaxInt=2048)
    assert "-O gain=" in problems("s", set=ZONE)
    with converted("s", set=ZONE, options={"gain": 10}) as nwb:
        assert nwb.acquisition["imec0_ap"].conversion == 0.6 / 2048 / 10


def test_a_scattered_subset_keeps_each_channels_gain_name_and_place():
    table = "(0,384)" + "".join(
        f"({c} 0 0 {[500, 1000, 3000][c % 3]} {[50, 125][c % 2]} 1)" for c in range(384)
    )
    spikeglx_file(
        AP, probe_samples(10), **{"~imroTbl": table, "snsSaveChanSubset": "4,9:10,200,768"}
    )
    low = {
        "~imroTbl": table,
        "snsSaveChanSubset": "393,584,768",
        "snsApLfSy": "0,2,1",
        "imSampRate": 2500,
    }
    spikeglx_file(AP.replace(".ap.", ".lf."), probe_samples(10, 2), **low)
    with converted("s", set=ZONE) as nwb:
        ap, lf = nwb.acquisition["imec0_ap"], nwb.acquisition["imec0_lf"]
        np.testing.assert_array_equal(
            ap.channel_conversion[:] * ap.conversion, 0.6 / 512 / np.array([1000, 500, 1000, 3000])
        )
        np.testing.assert_array_equal(lf.channel_conversion[:], 0.6 / 512 / np.array([125, 50]))
        assert list(nwb.electrodes["channel_name"][:]) == ["AP4", "AP9,LF9", "AP10", "AP200,LF200"]
        assert nwb.electrodes["rel_y"][:].tolist() == [40, 80, 100, 2000]
        assert lf.electrodes.data[:].tolist() == [1, 3]


def test_probes_have_their_own_electrodes_and_triggers_keep_their_gap():
    for probe in (0, 1):
        for trigger, first in ((0, 60_000), (2, 90_000), (10, 660_000)):
            file = f"s/run_g0/run_g0_imec{probe}/run_g0_t{trigger}.imec{probe}.ap.bin"
            spikeglx_file(file, probe_samples(10, seed=probe + trigger), firstSample=first)
    spikeglx_file(
        "s/next_g0_t0.imec0.ap.bin",
        probe_samples(10),
        fileCreateTime="2024-05-06T11:00:00",
        firstSample=3000,
    )
    with converted("s", set=ZONE) as nwb:
        assert nwb.session_start_time.isoformat() == "2024-05-06T10:00:00-04:00"
        assert [nwb.acquisition[f"imec1_ap_run_t{t}"].starting_time for t in (0, 2, 10)] == [
            0,
            1,
            20,
        ]
        assert nwb.acquisition["imec0_ap_next_t0"].starting_time == pytest.approx(3600)
        assert len(nwb.electrodes) == 8
        last = nwb.acquisition["imec1_ap_run_t10"]
        assert set(last.electrodes.to_dataframe().group_name) == {"imec1"}
        np.testing.assert_array_equal(last.data[:], probe_samples(10, seed=11)[:, :4])


def test_nidq_kinds_gains_and_lines():
    samples = noise((1000, 6))
    samples[:, 3:] = 0
    samples[400:450, 3] = 20_000
    samples[:10, 4] = samples[100:150, 4] = 1 << 2
    samples[120:300, 4] |= np.int16(-(1 << 15))
    samples[500:510, 5] = 1 << 1
    board = {
        **dict.fromkeys(("acqMnMaXaDw", "snsMnMaXaDw"), "1,1,2,2"),
        **{
            "niSampRate": 1000,
            "niAiRangeMax": 5,
            "niMNGain": 200,
            "niMAGain": 2,
            "niXDChans1": "2,15,17",
        },
        **{"syncNiChanType": 1, "syncNiChan": 3, "syncNiThresh": 1.1, "snsSaveChanSubset": "all"},
    }
    spikeglx_file("s/run_g0_t0.nidq.bin", samples, **board)
    with converted("s", set=ZONE) as nwb:
        steps = [
            nwb.acquisition[f"nidq_{role}"].conversion
            for role in ("neural", "multiplexed", "analog")
        ]
        assert steps == [5 / 32768 / 200, 5 / 32768 / 2, 5 / 32768]
        assert type(nwb.acquisition["nidq_analog"]).__name__ == "TimeSeries"
        np.testing.assert_allclose(
            nwb.events["nidq_digital"].to_dataframe(),
            [[0.1, 0.05, 2], [0.12, 0.18, 15], [0.5, 0.01, 17]],
        )
        np.testing.assert_allclose(nwb.events["nidq_sync"].to_dataframe(), [[0.4, 0.05, 3]])


@pytest.mark.parametrize("only_events", [False, True])
def test_edges_are_found_across_blocks(only_events):
    import h5py

    samples = probe_samples(900_000, 8)
    high = np.cumsum(np.random.default_rng(1).random(len(samples)) < 0.3) % 2
    samples[:, -1] = 64 * high
    spikeglx_file(AP, samples)
    result = convert("s", set=ZONE, pstring="events.*" if only_events else (), project="p")
    with h5py.File(result.output or "p/events.imec0_ap_sync.h5") as file:
        rising = np.flatnonzero(np.diff(high) > 0) + 1
        np.testing.assert_array_equal(file["events/imec0_ap_sync/timestamp"][:], rising / 30000)
        assert only_events or np.array_equal(
            file["acquisition/imec0_ap_sync/data"][:], samples[:, -1]
        )


def test_a_silent_sync_line_leaves_no_empty_table():
    spikeglx_file(AP, probe_samples(100))
    assert critical_findings(convert("s", set=ZONE | SUBJECT)) == []


def test_all_faults_are_listed_at_once():
    cut = spikeglx_file(AP, probe_samples(100))
    cut.write_bytes(cut.read_bytes()[:505])
    spikeglx_file(AP.replace("imec0", "imec1"), probe_samples(10)).unlink()
    spikeglx_file(AP.replace("imec0", "imec2"), probe_samples(10), imSampRate=None)
    spikeglx_file(AP.replace("imec0", "imec3"), probe_samples(10)).with_suffix(".meta").unlink()
    message = problems("s")
    for piece in (
        "505 bytes",
        "imec1.ap.bin is missing",
        "imSampRate is missing",
        "imec3.ap.meta is missing",
        "timezone",
    ):
        assert piece in message
    with converted(cut, set=ZONE, options={"allow_truncated": True}) as nwb:
        assert nwb.acquisition["imec0_ap"].data.shape == (50, 4)
