"""The numbers behind the pictures, against pynwb, h5py and plain NumPy."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import STARTED, opened
from viewer_support import CELLS, PEAK, PEAK_AT, RATE, TRIALS, loose_file, loose_series, write_video

import exp2nwb
from exp2nwb import ConversionError
from exp2nwb.viewer import content as seen
from exp2nwb.viewer.content import clocks, spikes, traces
from exp2nwb.viewer.content.chunks import RowReader

ROIS = "/processing/ophys/ImageSegmentation/cells"


@pytest.fixture
def session(session_file):
    with seen.Content(session_file) as content:
        yield content


@pytest.fixture
def always_summarise(monkeypatch):
    """So that small arrays take the road of long recordings."""
    monkeypatch.setattr(traces, "_READ_AFRESH_BYTES", 0)
    monkeypatch.setattr(traces, "_FEWEST_BLOCKS", 4)
    monkeypatch.setattr(traces, "_TILE_BYTES", 1 << 10)


@pytest.mark.parametrize("dtype", ["i2", ">i2", "u1", "f4", "f8", "i8", "?"])
def test_chunks_read_as_h5py_reads_them(dtype):
    values = np.random.default_rng(0).integers(-999, 999, (100, 7)).astype(dtype)
    ways = [
        {},
        {"compression": "gzip"},
        {"compression": "gzip", "shuffle": True},
        {"compression": "lzf"},
    ]
    with loose_file() as file:
        for number, way in enumerate(ways):
            file.create_dataset(f"d{number}", data=values, chunks=(16, 3), **way)
        file.create_dataset(
            "unwritten", (100, 7), dtype, chunks=(16, 3), compression="gzip", fillvalue=1
        )
    with seen.Content(Path("loose.nwb")) as content:
        for name in ("d0", "d1", "d2", "d3"):
            strips = [RowReader(content[name]).read(5, 99, strip) for strip in range(3)]
            assert np.array_equal(np.hstack(strips), values[5:99])
        assert (RowReader(content["unwritten"]).read(0, 40) == 1).all()


@given(
    seed=st.integers(0, 99),
    ends=st.tuples(st.floats(-5, 60), st.floats(-5, 60)).map(sorted),
    bins=st.integers(1, 200),
)
@example(seed=0, ends=[-5, 60], bins=50)
@example(seed=1, ends=[-5, 60], bins=50)
def test_each_bin_holds_the_extremes_of_its_samples(always_summarise, seed, ends, bins):
    rng = np.random.default_rng(seed)
    stored = rng.integers(-3000, 3000, (20_000, 5)).astype(["i2", "f4"][seed % 2])
    times = np.arange(20_000) / 500 + 7 * (np.arange(20_000) > 9000)
    gains = np.array([1, -2, 0.5, 4, 8])
    with loose_file() as file:
        series = loose_series(file, "x", stored, times, chunks=(333, 2), compression="gzip")
        series["data"].attrs.update(conversion=0.25, offset=-3.0)
        series["channel_conversion"] = gains
    with seen.Content(Path("loose.nwb")) as content:
        found = seen.Trace(content["/acquisition/x"]).envelope(*ends, [4, 1, 0], bins)
    physical = (stored * gains * 0.25 - 3)[:, [4, 1, 0]]
    real = ~np.isnan(found.low[0])
    firsts = np.searchsorted(times, found.times[real])
    assert np.array_equal(times[firsts], found.times[real]) and not found.sampled
    assert np.array_equal(found.low[:, real][:, :-1], np.minimum.reduceat(physical, firsts)[:-1].T)
    assert np.array_equal(found.high[:, real][:, :-1], np.maximum.reduceat(physical, firsts)[:-1].T)
    inside = physical[(times >= ends[0]) & (times <= ends[1])]
    assert (np.nanmax(found.high, axis=1) >= inside).all() and (
        np.nanmin(found.low, axis=1) <= inside
    ).all()
    spans_gap = found.times[0] < 20 < found.times[-1]
    assert found.times[~real].tolist() == pytest.approx([21.501] * int(spans_gap))


def test_a_hurried_envelope_says_so_and_later_ones_finish_it(session, always_summarise):
    trace = seen.Trace(session["/acquisition/probe"])
    shares = []
    while (found := trace.envelope(channels=[1], bins=300, seconds=0)).sampled:
        shares.append(found.coverage)
    assert len(shares) > 1 and shares == sorted(set(shares)) and shares[0] < 0.5
    assert found.high.max() == pytest.approx(PEAK * 0.195e-6)
    assert found.times[found.high.argmax()] == pytest.approx(PEAK_AT / RATE, abs=40 / 300)


def test_single_samples_are_those_of_pynwb(session, session_file):
    with opened(session_file) as nwb:
        expected = nwb.acquisition["probe"].get_data_in_units()[PEAK_AT - 1 : PEAK_AT + 2]
    trace = seen.Trace(session["/acquisition/probe"])
    found = trace.envelope(PEAK_AT / RATE, (PEAK_AT + 0.5) / RATE, range(8))
    assert found.exact and pytest.approx(expected) == found.low.T
    assert found.times * RATE == pytest.approx([PEAK_AT - 1, PEAK_AT, PEAK_AT + 1], abs=1e-6)
    assert trace.sample(PEAK_AT, [1, 7]) == pytest.approx(expected[1, [1, 7]])


def test_the_data_of_a_series_keeps_its_channels_gains(data):
    file = data / "nwb2/aqnwb/createESandSES.nwb"
    with h5py.File(file) as raw, seen.Content(file) as content:
        series = raw["acquisition/esdata0"]
        expected = (
            series["data"][:]
            * series["channel_conversion"][:].astype(float)
            * series["data"].attrs["conversion"]
        )
        found = seen.Trace(content["/acquisition/esdata0/data"]).envelope(channels=[0, 1])
    assert pytest.approx(expected, abs=0) == found.low.T and np.abs(expected).max() > 0


@pytest.mark.parametrize("held", [10**9, 1000])
def test_gaps_are_found_and_jitter_is_not(monkeypatch, held):
    monkeypatch.setattr(clocks, "_HELD", held)
    monkeypatch.setattr(clocks, "_EXACT_WINDOW", 500)
    rows = np.delete(np.arange(60_000), [7, *range(30_000, 31_000)])
    times = 1.7e9 + (rows + np.random.default_rng(0).uniform(-0.1, 0.1, len(rows))) / 100
    with loose_file() as file:
        loose_series(file, "x", np.zeros(len(rows)), times)
    with seen.Content(Path("loose.nwb")) as content:
        clock = seen.clock_of(content["/acquisition/x"])
        assert clock.gap_rows.tolist() == [7, 29_999] and not clock.sampled
        assert clock.gaps.tolist() == [times[6:8].tolist(), times[29_998:30_000].tolist()]
        assert clock.rate == pytest.approx(100, rel=1e-4)
        assert clock.rows(times[[40_000, 40_100]]).tolist() == [40_000, 40_100]
        assert [clock.row_at(time) for time in (0, times[99] + 0.004, 1.7e9 + 305, 2e9)] == [
            None,
            99,
            None,
            None,
        ]


def test_a_step_lasts_until_the_next_and_is_no_gap():
    times, states = np.r_[np.arange(500) / 1000, 90], np.r_[np.arange(1, 501) % 2, 1]
    with loose_file() as file:
        loose_series(file, "valve", states, times)["data"].attrs["continuity"] = "step"
    with seen.Content(Path("loose.nwb")) as content:
        valve = content["/acquisition/valve"]
        view = traces.Trace(valve).envelope(bins=20)
        assert (seen.streams(content)[0].gaps, clocks.clock_of(valve).row_at(45)) == (0, 499)
    shown = np.searchsorted(view.times, 45) - 1
    assert (view.holds, view.low[0, shown], view.high[0, shown]) == (True, 0, 0)


def test_times_that_make_no_sense_are_not_passed_off_as_seconds():
    with loose_file() as file:
        loose_series(file, "falling", [1.0, 2, 3], [0.0, 2, 1])
        loose_series(file, "unknown", [1.0, 2, 3], [0.0, np.nan, 2])
        loose_series(file, "still", [1.0, 2, 3], rate=0.0)
        loose_series(file, "short", [1.0, 2, 3], [5.0, 6])
    with seen.Content(Path("loose.nwb")) as content:
        falling, short, still, unknown = seen.streams(content)
        assert seen.Trace(content[falling.path]).envelope().times.tolist() == [0, 1, 2]
    assert all(
        "by sample number" in one.error and not len(one.pieces) for one in (falling, still, unknown)
    )
    assert "sample 2" in falling.error and "3 samples but 2 timestamps" in short.warning


def test_the_timeline(session):
    found = {stream.path.rpartition("/")[2]: stream for stream in seen.streams(session)}
    assert set(found) == {
        "camera",
        "movie",
        "position",
        "probe",
        "licks",
        "trials",
        "traces",
        "units",
    }
    assert found["position"].pieces.ravel() == pytest.approx([0, 14.98, 21, 39.98])
    assert found["trials"].pieces.tolist() == [list(trial) for trial in TRIALS]
    assert [name for name, stream in found.items() if stream.gaps] == ["position"]


def test_many_events_keep_their_long_pause_and_their_count():
    times = np.r_[np.arange(0, 10, 0.001), np.arange(50, 60, 0.001)]
    exp2nwb.write_part(
        "e", STARTED | {"events.licks": exp2nwb.Table({"timestamp": times})}, "parts"
    )
    with seen.Content(Path("parts")) as content:
        (stream,) = seen.streams(content)
        counts = seen.Events(content[stream.path]).between(0, 60, bins=6).counts
    assert stream.merged and stream.pieces.ravel() == pytest.approx([0, 9.999, 50, 59.999])
    assert counts.tolist() == [10_000, 0, 0, 0, 0, 10_000]


def test_an_interval_series_pairs_its_codes():
    with loose_file() as file:
        series = loose_series(file, "x", np.int8([1, 2, -1, -2, 1]), [1.0, 2, 3, 5, 8])
        series.attrs["neurodata_type"] = "IntervalSeries"
    with seen.Content(Path("loose.nwb")) as content:
        assert seen.streams(content)[0].pieces.tolist() == [[1, 3], [2, 5], [8, 8]]


def test_rasters_hold_every_spike(session, session_file, monkeypatch):
    monkeypatch.setattr(spikes, "_BATCH", 1500)
    with opened(session_file) as nwb:
        trains = nwb.units["spike_times"][3:9]
    units = seen.Units(session["/units"])
    single, counted = (
        units.raster(10, 20, first=3, count=6, bins=5, most=most) for most in (9999, 1)
    )
    assert single.ids == list("345678")
    for place, train in enumerate(trains):
        assert np.array_equal(
            single.times[single.units == place], train[(train >= 10) & (train <= 20)]
        )
        assert np.array_equal(counted.counts[place], np.histogram(train, 5, (10, 20))[0])


def test_pictures_and_outlines_agree_on_x_and_y(session):
    (movie,) = seen.backdrops(session[ROIS])
    mean = seen.still_of(movie)
    assert (
        mean.values.shape == (48, 64)
        and not mean.sampled
        and seen.Movie(movie).mean(most=10).sampled
    )
    for (x, y), outline in zip(CELLS, seen.outlines(session[ROIS]), strict=True):
        assert mean.values[y, x] > 50
        assert (outline.x.min(), outline.x.max(), outline.y.min()) == (x - 4.5, x + 4.5, y - 4.5)


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6))))
def test_an_outline_encloses_just_its_pixels(pixels):
    x, y = seen.outline_of(*np.reshape(sorted(pixels), (-1, 2)).astype(int).T)
    assert np.nansum(x[:-1] * y[1:] - x[1:] * y[:-1]) / 2 == len(pixels)  # the shoelace formula


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("v.mp4", "libx264"),
        ("v.mkv", "libx264"),
        ("v.avi", "libx264"),
        ("v.avi", "mjpeg"),
        ("v.h264", "libx264"),
    ],
)
def test_a_video_gives_the_frame_that_was_asked_for(name, codec):
    write_video(name, 40, codec=codec)
    with loose_file() as file:
        loose_series(file, "v", np.zeros((0, 0, 0)), videos=[name, name])["external_file"].attrs[
            "starting_frame"
        ] = [0, 40]
    with seen.Content(Path("loose.nwb")) as content:
        movie = seen.Movie(content["/acquisition/v"])
        assert movie.clock.count == 80
        for index in (39, 0, 13, 12, 11, 25, 26, 27, 47):
            assert movie.frame(index).values.mean(axis=(0, 2)).argmax() // 2 == index % 40


def test_tables_sort_and_keep_every_digit():
    big = 2**62 + 1
    columns = {
        "start_time": [0.0, 1, 2, 3],
        "stop_time": [0.5, 1.5, 2.5, 3.5],
        "score": [2.5, np.nan, -1.0, 2.5],
        "cage": ["c10", "C2", "c1", "c2b"],
        "count": np.uint64([big, 0, big - 1, 7]),
        "tags": [["a"], [], list("abcdefgh"), ["b", "c"]],
    }
    exp2nwb.write_part("t", STARTED | {"intervals.trials": exp2nwb.Table(columns)}, "parts")
    with seen.Content(Path("parts")) as content:
        sheet = seen.Sheet(content["/intervals/trials"])
        rising = {name: sheet.page(sort=name).rows for name in list(columns)[2:]}
        falling = {name: sheet.page(sort=name, descending=True).rows for name in list(columns)[2:]}
        cells = dict(
            zip((c.name for c in sheet.columns), sheet.page(0, 2, "count", True).cells, strict=True)
        )
    assert rising == {
        "score": [2, 0, 3, 1],
        "cage": [2, 1, 3, 0],
        "count": [1, 3, 2, 0],
        "tags": [1, 0, 3, 2],
    }
    assert falling == {
        "score": [0, 3, 2, 1],
        "cage": [0, 3, 1, 2],
        "count": [0, 2, 3, 1],
        "tags": [2, 3, 0, 1],
    }
    assert cells["count"] == [str(big), str(big - 1)] and cells["cage"] == ["c10", "c1"]
    assert cells["tags"] == [["a"], [*"abcdef", "… 8 in all"]]


def test_parts_show_what_their_file_shows(session, session_file):
    exp2nwb.split(session_file, project="parts")

    def shown(content):
        tables = {
            node.path: seen.Sheet(node).page() for node in seen.objects(content, *seen.TABLES)
        }
        trace = seen.Trace(content["/processing/ophys/Fluorescence/traces"])
        links = {node.path: node.target for node in content.root.walk() if node.target}
        timeline = {stream.path: stream.pieces.tolist() for stream in seen.streams(content)}
        return tables, links, timeline, trace.names, trace.unit, trace.envelope().high.tolist()

    Path("parts/stray.h5").write_text("not a part")
    with seen.Content(Path("parts")) as parts:
        assert shown(parts) == shown(session)
        assert parts.problems == ["stray.h5: it is damaged, or is not a part. It is left out."]
    tables, links, *_ = shown(session)
    assert links["/acquisition/movie/imaging_plane"] == "/general/optophysiology/plane"
    assert [seen.Reference("/general/extracellular_ephys/shank")] * 8 in tables[
        "/general/extracellular_ephys/electrodes"
    ].cells


def test_cycles_end():
    with loose_file() as file:
        file["a/b/up"] = file.require_group("a")
        file["loop"] = h5py.SoftLink("/loop")
    with seen.Content(Path("loose.nwb")) as content:
        assert [node.path for node in content.root.walk()] == [
            "/",
            "/a",
            "/a/b",
            "/a/b/up",
            "/loop",
        ]
        with pytest.raises(ConversionError, match="leads nowhere"):
            content["/loop"]
