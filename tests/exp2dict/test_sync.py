"""`sync`, from files on disk to what pynwb reads."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from builders import noise, open_ephys, probe_samples, sorting, spikeglx_file
from exp2nwb.extractors.spikeglx import sync_line
from support import STARTED, ZONE, convert, converted, opened, plugin, problems, text_file, times_of

import exp2nwb

PULSES = 10 + np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 60))
FILES = {"own": "own.txt", "reference": "ref.txt"}


def truth(times):
    return np.asarray(times) * 1.0002 + 12.5


def session(*sources, own=PULSES, reference=None):
    text_file("s/exp2nwb.yaml", json.dumps({"sources": sources}))
    np.savetxt("s/own.txt", own)
    np.savetxt("s/ref.txt", truth(own) if reference is None else reference)
    return "s"


def rig():
    return plugin(
        "lab/rig_x.py",
        """
        PSTRINGS = ["everything"]
        def everything(session):
            assert not session.options
            return {
                "session_start_time": "2024-05-06T11:00:00-04:00",
                "acquisition.even": {"data": np.zeros(80_000), "unit": "V", "rate": 1000.0},
                "acquisition.uneven": {"data": [1, 2], "unit": "V", "timestamps": [1.0, 500.0]},
                "events.licks": Table({"timestamp": [0.0, 30, 900], "duration": [1.0, np.nan, 10]}),
                "intervals.trials": Table(
                    {"start_time": [1.0], "stop_time": [2.0], "go": [1.5], "size": [3.0]}, times=["go"]
                ),
                "units": Table({"spike_times": [[1.0, 2.0], [800.0]]}),
            }
        """,
    )


def test_every_time_moves_and_events_beyond_the_pulses_are_extrapolated():
    result = convert(session(), extractor=rig(), options={"sync": FILES}, set=STARTED)
    assert "60 pulses matched" in result.notes[0] and "drift +200.00 ppm" in result.notes[0]
    assert not result.warnings and not result.unclaimed
    with opened(result) as nwb:
        licks, close = nwb.events["licks"], np.testing.assert_allclose
        close(licks["timestamp"][:], truth([0, 30, 900]), 1e-9)
        close(licks["duration"][:], [1.0002, np.nan, 10.002], 1e-9)
        assert nwb.acquisition["even"].rate
        close(times_of(nwb.acquisition["even"]), truth(np.arange(80_000) / 1000), 1e-9)
        close(times_of(nwb.acquisition["uneven"]), truth([1, 500]), 1e-9)
        close(nwb.trials.to_dataframe().iloc[0], [*truth([1, 2, 1.5]), 3], 1e-9)
        close(nwb.units["spike_times"][1], truth([800]), 1e-9)
        row = nwb.processing["sync"]["clocks"].to_dataframe().iloc[0]
        assert (row.matched, round(row.drift_ppm), round(row.residual, 6)) == (60, 200, 0)


def test_a_bent_clock_streams_timestamps_and_new_pulses_replace_them():
    for bend in (4e-3, 5e-3):
        reference = truth(PULSES) + bend * np.abs(PULSES - PULSES[29]) / 30
        folder = session(reference=reference)
        flags = ["sync.own=own.txt", "sync.reference=ref.txt"]
        with converted(folder, extractor=rig(), options=flags, debug=True) as nwb:
            assert nwb.acquisition["even"].rate is None
            stored = np.interp(PULSES, np.arange(80_000) / 1000, times_of(nwb.acquisition["even"]))
            np.testing.assert_allclose(stored, reference, rtol=0, atol=2e-5)


def events(sync, **more):
    text_file("s/log.csv", "timestamp\n1\n200\n")
    return {"extractor": "table", "path": "log.csv", "into": "events.log", "sync": sync, **more}


@pytest.mark.parametrize(
    "side", [{"channel": 1}, {"channel": 0, "bit": 2}, {"channel": 2, "edge": "falling"}]
)
def test_the_edges_of_a_channel(side):
    times = np.arange(100 * 10_000) / 10_000
    high = np.searchsorted(truth(PULSES), times, "right") > np.searchsorted(
        truth(PULSES) + 0.05, times
    )
    samples = noise((len(times), 3)) // 4 + 3000 * np.c_[high, high, ~high]
    samples[:, 0] = 4 * high + (times % 1 < 0.5)
    daq = {
        "extractor": "binary",
        "path": "daq.dat",
        "name": "daq",
        "dtype": "int16",
        "channels": 3,
        "rate": 10_000,
        "conversion": 1e-3,
    }
    folder = session(
        events({"own": "own.txt", "reference": {"path": "acquisition.daq", **side}}), daq
    )
    samples.astype("<i2").tofile("s/daq.dat")
    with converted(folder, set=STARTED) as nwb:
        np.testing.assert_allclose(nwb.events["log"]["timestamp"][:], truth([1, 200]), atol=2e-4)


def test_start_times_settle_a_regular_train():
    own = np.arange(0.0, 200, 5)
    folder = session(events(FILES), own=own, reference=own + 2.5)
    assert "`offset`" in problems(folder, set=STARTED)
    session(events(FILES, clock_start="2024-05-06T10:00:12-04:00"), own=own, reference=own + 2.5)
    with converted(folder, set=STARTED) as nwb:
        assert nwb.events["log"]["timestamp"][0] == pytest.approx(13.5)
    with converted(folder, set=STARTED, options=["sync.offset=8"]) as nwb:
        assert nwb.events["log"]["timestamp"][0] == pytest.approx(8.5)


@pytest.mark.parametrize(
    ("sync", "message"),
    [
        ("ref.txt", "sync"),
        ({"own": "own.txt"}, "`reference` is missing"),
        ({"reference": "ref.txt"}, "`own` is needed"),
        (FILES | {"ofset": 1}, "offset"),
        (FILES | {"reference": "reff.txt"}, "neither a file"),
        (FILES | {"reference": "events.log"}, "one other source"),
        (FILES | {"reference": "exp2nwb.yaml"}, "one time in seconds"),
        (FILES | {"own": {"path": "events.log", "kind": 1}}, "no column kind"),
        (FILES | {"own": {"path": "events.log", "timestamp": 7}}, "no row has"),
    ],
)
def test_bad_requests(sync, message):
    assert message in problems(session(events(sync)), set=STARTED)


def movie_with_traces(frames, **options):
    Path("s/suite2p/plane0").mkdir(parents=True)
    tifffile.imwrite("s/m.tif", noise((frames, 8, 8)), photometric="minisblack")
    roi = {"xpix": np.array([1]), "ypix": np.array([2]), "lam": np.array([1.0])}
    np.save("s/suite2p/plane0/stat.npy", np.array([roi], object))
    np.save("s/suite2p/plane0/F.npy", np.ones((1, frames), np.float32))
    np.save("s/suite2p/plane0/ops.npy", {"Lx": 8, "Ly": 8, "nframes": frames})
    return {"extractor": "tiff", "path": "m.tif", "name": "m", **options}


def all_series(nwb, kind):
    return [item for item in nwb.all_children() if type(item).__name__ == kind]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"sync": {"reference": "ref.txt"}}, truth(PULSES)),
        ({"sync": {"own": "acquisition.m", "reference": "ref.txt"}, "rate": 30}, truth(PULSES)),
        ({"sync": FILES, "rate": 30}, truth(np.arange(60) / 30)),
    ],
)
def test_traces_move_with_their_movie(options, expected):
    with converted(session(movie_with_traces(60, **options)), set=STARTED) as nwb:
        for series in (nwb.acquisition["m"], all_series(nwb, "RoiResponseSeries")[0]):
            np.testing.assert_allclose(times_of(series), expected, 1e-9)


def test_differing_counts_are_both_reported():
    folder = session(movie_with_traces(58, sync={"reference": "ref.txt"}))
    assert "58 frames, but the reference has 60 pulses" in problems(folder, set=STARTED)


def test_poses_move_with_their_video():
    av = pytest.importorskip("av")
    folder = session({"extractor": "video", "path": "cam.avi", "sync": {"reference": "ref.txt"}})
    with av.open("s/cam.avi", "w") as container:
        stream = container.add_stream("mpeg4", rate=30, width=16, height=16)
        for _ in PULSES:
            container.mux(stream.encode(av.VideoFrame(16, 16, "yuv420p")))
        container.mux(stream.encode())
    head = "scorer,DLC_x,DLC_x,DLC_x\nbodyparts,nose,nose,nose\ncoords,x,y,likelihood\n"
    text_file("s/camDLC_x.csv", head + "".join(f"{n},1,2,0.9\n" for n in range(60)))
    with converted(folder, set=STARTED) as nwb:
        for series in (nwb.acquisition["cam"], all_series(nwb, "PoseEstimationSeries")[0]):
            np.testing.assert_allclose(times_of(series), truth(PULSES), 1e-9)


def probe(number, ppm=0, lag=0.0, seconds=20):
    samples = probe_samples(30_000 * seconds, 2)
    true = np.arange(len(samples)) / 30_000 * (1 + ppm * 1e-6) + lag
    samples[:, -1] = 64 * ((true - 0.25001) % 1 < 0.5)
    spikeglx_file(f"s/r_g0_imec{number}/r_g0_t0.imec{number}.ap.bin", samples)
    return true


@pytest.mark.parametrize("sparse", [False, True])
def test_spikeglx_streams_align_unasked_and_spikes_follow(sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(sync_line, "_SMALL_FILE", 0)
        monkeypatch.setattr(sync_line, "_scan", None)
    probe(0)
    true = probe(1, ppm=80, lag=0.004)
    sorting("s/r_g0_imec1/sorted", [30, 590_000], [0, 0])
    board = np.arange(200_000) / 10_000 * (1 - 5e-5) - 0.003
    words = 8 * ((board - 0.25001) % 1 < 0.5)
    fields = {
        "niSampRate": 10_000,
        "snsMnMaXaDw": "0,0,0,1",
        "acqMnMaXaDw": "0,0,0,1",
        "snsSaveChanSubset": "all",
        "niXDChans1": "0:7",
    }
    spikeglx_file("s/r_g0_t0.nidq.bin", words[:, None], syncNiChan=3, syncNiChanType=0, **fields)
    with converted("s", set=ZONE) as nwb:
        assert nwb.acquisition["imec0_ap"].rate == 30_000
        np.testing.assert_allclose(times_of(nwb.acquisition["imec1_ap"]), true, atol=4e-5)
        np.testing.assert_allclose(nwb.units["spike_times"][0], true[[30, 590_000]], atol=4e-5)
        pulses = nwb.events["nidq_digital"]
        np.testing.assert_allclose(pulses["timestamp"][:], np.arange(20) + 0.25, atol=2e-4)
        np.testing.assert_allclose(pulses["duration"][:], 0.5, atol=2e-4)


def test_one_probe_is_not_searched_and_its_spikes_follow_its_sync(monkeypatch):
    monkeypatch.setattr(sync_line, "_pulses", lambda *_: pytest.fail("searched"))
    probe(0, seconds=2)
    sorting("s/r_g0_imec0/sorted", [30_000], [0])
    with converted(session({"extractor": "spikeglx", "sync": FILES}), set=ZONE) as nwb:
        assert nwb.units["spike_times"][0] == pytest.approx(truth([1]))
        assert nwb.acquisition["imec0_ap"].starting_time == pytest.approx(12.5)


def test_open_ephys_streams_align_unasked():
    name, numbers = "Acquisition_Board-100.Rhythm", np.arange(30_000)
    for folder, line, lag in (("s/experiment1/recording1", 1, 0), ("other", 4, 37)):
        ttl = [
            (n + lag + d, s * line)
            for n in range(500, 29_000, 1000)
            for d, s in ((0, 1), (400, -1))
        ]
        open_ephys(folder, noise((30_000, 2)), numbers, ttl=ttl)
    home = Path("s/experiment1/recording1")
    structure = json.loads((home / "structure.oebin").read_text())
    for kind in ("continuous", "events"):
        shutil.copytree(f"other/{kind}/{name}", home / kind / "Second-101.0")
        structure[kind].append(
            json.loads(json.dumps(structure[kind][0]).replace(name, "Second-101.0"))
        )
    (home / "structure.oebin").write_text(json.dumps(structure))
    with converted("s", set=STARTED) as nwb:
        assert nwb.acquisition["Second-101_0"].starting_time == pytest.approx(-0.037)
        first, second = (table["timestamp"][:] for table in nwb.events.values())
        np.testing.assert_allclose(first, second, atol=1e-9)


def test_bpod_lands_on_the_clock_of_its_ttl_files(data):
    folder = data / "bpod/w2t-session"
    own = {"path": "events.bpod_states", "state": ["A2L_Audio", "W2T_Audio"]}
    sync = {"own": own, "reference": "TTLs/session.nidq.xia_3_0_cue.txt"}
    result = convert(folder, options={"sync": sync}, set=ZONE)
    with opened(result) as nwb:
        states = nwb.events["bpod_states"].to_dataframe()
        assert nwb.processing["sync"]["clocks"]["offset"][0] == pytest.approx(15.3582, abs=2e-4)
    outcomes = states.timestamp[states.state.isin(["HIT", "Miss"])].to_numpy()
    np.testing.assert_allclose(outcomes[:3], [25.077999, 35.775924, 45.839955], rtol=0, atol=2e-4)
    exp2nwb.verify(result.output, folder)


def test_a_match_of_few_pulses_with_strays_on_both_sides_warns():
    own, reference = [*PULSES[:4], PULSES[3] + 0.37], [truth(PULSES[0] - 0.83), *truth(PULSES[:4])]
    folder = session(own=own, reference=reference)
    result = convert(folder, extractor=rig(), options={"sync": FILES}, set=STARTED)
    assert "rests on only 4 pulses" in " ".join(result.warnings)
