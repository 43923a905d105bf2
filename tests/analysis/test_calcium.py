"""Each step of `calcium`, against plain NumPy."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import roifile
from analysis_builders import (
    DFF,
    OPHYS,
    PLAIN,
    RAW,
    ROIS,
    box,
    movie_keys,
    noisy_movie,
    nwb_file,
    parameters,
    refused,
    run,
    segmentation,
    values,
    warned,
)
from scipy import ndimage, stats
from support import opened, series, times_of

from exp2nwb.analysis.calcium import normalising

MASKS = [box(2, 3), box(14, 9, 5)]
NEUROPIL = f"{OPHYS}/Fluorescence/calcium_neuropil/data"


def means(movie):
    movie = movie.astype(float)
    return np.column_stack([movie[:, 2:6, 3:7].mean((1, 2)), movie[:, 14:19, 9:14].mean((1, 2))])


def drawn(movie, masks=MASKS, **fields):
    return nwb_file(movie_keys(movie, **fields) | segmentation(masks))


def test_the_references_defaults():
    movie = noisy_movie()
    drawn(movie, conversion=0.5, offset=3.0, unit="photons")
    result = run("calcium", keywords={"check": True}, motion=False)
    raw = (means(movie) - np.percentile(movie, 1)) * 0.5
    f0 = np.percentile(raw, 12, axis=0)
    with opened(result) as nwb:
        ophys = nwb.processing["ophys"]
        dff = ophys["DfOverF"]["calcium_dff"]
        assert dff.unit == "fraction" and dff.data[:] == pytest.approx((raw - f0) / f0, abs=1e-5)
        assert ophys["Fluorescence"]["calcium_raw"].unit == "photons"
        assert ophys["Fluorescence"]["calcium_raw"].data[:] == pytest.approx(raw, rel=1e-5)
        assert ophys["calcium_images"]["mean"].data[:] == pytest.approx(
            movie.mean(0) * 0.5 + 3, rel=1e-5
        )
        assert np.array_equal(ophys["calcium_images"]["maximum"].data[:], movie.max(0) * 0.5 + 3)
        table = dff.rois.table
        assert table["source_roi"].table.name == "drawn" and table["area"][:].tolist() == [16, 25]
        assert table["f0"][:] == pytest.approx(f0, rel=1e-5)
        assert table["skewness"][:] == pytest.approx(stats.skew(raw), abs=1e-4)
        assert table["noise"][:] == pytest.approx(raw.std(axis=0) / f0, rel=0.35)
    used = parameters(result, f"{OPHYS}/calcium_parameters")
    assert (used["f0_percentile"], used["background_percentile"], used["format"]) == (12, 1, 1)
    assert not result.warnings


def test_the_correlation_image():
    movie = noisy_movie() + noisy_movie(60, 1, 1, seed=1)
    drawn(movie)
    image = values(run("calcium", **PLAIN), f"{OPHYS}/calcium_images/correlation")
    for x, y, around in [(5, 6, [(4, 6), (6, 6), (5, 5), (5, 7)]), (0, 19, [(1, 19), (0, 18)])]:
        expected = np.mean([np.corrcoef(movie[:, x, y], movie[:, i, j])[0, 1] for i, j in around])
        assert image[x, y] == pytest.approx(expected, abs=1e-4)


def test_each_kind_of_f0(monkeypatch):
    monkeypatch.setattr(normalising, "_VALUES_AT_ONCE", 1)  # as for a very long movie
    times = np.arange(300) / 15
    movie = (noisy_movie(300) * (10 - 0.2 * times)[:, None, None]).astype("f4")
    drawn(movie)
    raw = means(movie)
    for options, f0 in [
        ({"f0": "mean"}, raw.mean(axis=0)),
        ({"f0": "mean", "f0_period": "0,2"}, raw[:30].mean(axis=0)),
        ({"f0_percentile": 50}, np.median(raw, axis=0)),
        ({"f0": "polynomial", "f0_degree": 3}, np.vander(times, 4) @ np.polyfit(times, raw, 3)),
    ]:
        assert values(run("calcium", **PLAIN, **options), DFF) == pytest.approx(
            raw / f0 - 1, abs=1e-5
        )
    sliding = values(run("calcium", **PLAIN, f0="mean", f0_window=4), DFF)
    expected = raw / ndimage.uniform_filter1d(raw, 60, axis=0) - 1
    assert sliding[40:-40] == pytest.approx(expected[40:-40], abs=0.005)
    light = movie.mean(axis=(1, 2))
    bleaching = 1 - light[-30:].mean() / light[:30].mean()
    assert values("out.nwb", f"{OPHYS}/calcium_quality/bleaching") == pytest.approx(
        bleaching, abs=0.01
    )


def test_neuropil_lies_around_each_roi_and_clear_of_all():
    swell, movie = 100 + 20 * np.sin(np.arange(60)), np.zeros((60, 24, 20), "f4")
    movie += swell[:, None, None]
    movie[:, 1:7, 2:8] += 50  # each spills a pixel beyond its ROI
    movie[:, 7:13, 2:8] += 900
    drawn(movie, [box(2, 3), box(8, 3)])
    result = run("calcium", **PLAIN, neuropil_factor=1)
    assert values(result, NEUROPIL) == pytest.approx(np.column_stack([swell, swell]), rel=1e-5)
    assert values(result, DFF) == pytest.approx(0, abs=1e-4)
    assert values(result, f"{ROIS}/neuropil_correlation") == pytest.approx(1)


def test_backgrounds():
    movie = noisy_movie()
    movie[:, 2:6, 3:7] += 100
    nwb_file(movie_keys(movie, offset=-10.0) | segmentation(MASKS, roi_name=["cell", "dark"]))
    raw, options = means(movie), {"motion": False}
    assert values(run("calcium", **options, background=30), RAW) == pytest.approx(
        raw - 40, rel=1e-5
    )
    assert values(run("calcium", **options, background="none"), RAW) == pytest.approx(
        raw - 10, rel=1e-5
    )
    result = run("calcium", **options, background_roi="dark")
    assert values(result, RAW)[:, 0] == pytest.approx(raw[:, 0] - raw[:, 1], rel=1e-5)
    assert "cell, dark" in refused("calcium", **options, background_roi="vessel")


def test_two_channels_give_a_ratio_that_is_free_of_what_they_share():
    shared, change = 1 + 0.3 * np.sin(np.arange(60)), (np.arange(60) > 40) * 0.5
    flat = np.ones((60, 24, 20), "f4") * shared[:, None, None]
    green, red = 80 * flat * (1 + change[:, None, None]), 50 * flat
    red[9, 14:19, 9:14] = 0
    nwb_file(
        movie_keys(green, "green")
        | movie_keys(red, "red")
        | movie_keys(red[:9], "short")
        | segmentation(MASKS, plane="red")
    )
    assert "acquisition.green, acquisition.red, acquisition.short. Name one" in refused("calcium")
    result = run("calcium", keywords={"check": True}, **PLAIN, series="green", ratio="red")
    drr = values(result, f"{OPHYS}/DfOverF/calcium_green_drr/data")
    assert drr[:, 0] == pytest.approx(change, abs=1e-5)
    assert np.flatnonzero(~np.isfinite(drr[:, 1])).tolist() == [9] and np.isnan(drr[9, 1])
    assert "the second channel of the ROIs 1 is at or below zero" in warned(result)
    assert "frames and times of acquisition.green" in refused(
        "calcium", series="green", ratio="short"
    )


def test_skipped_frames_take_their_times_along():
    movie, stamps = noisy_movie() + 200, 5 + np.cumsum(np.linspace(0.1, 0.12, 60))
    movie[:, ::3] -= 90
    movie[0, :, :8] = 195
    drawn(movie, rate=None, timestamps=stamps)
    for options, kept in [
        ({}, slice(1, 60)),
        ({"skip": 0}, slice(60)),
        ({"skip": 3, "skip_end": 4}, slice(3, 56)),
    ]:
        with opened(run("calcium", **PLAIN, **options)) as nwb:
            raw = nwb.processing["ophys"]["Fluorescence"]["calcium_raw"]
            assert np.array_equal(times_of(raw), stamps[kept])
            assert raw.data[:] == pytest.approx(means(movie)[kept], rel=1e-5)
    drawn(movie, starting_time=2.0)
    assert values(
        run("calcium", **PLAIN, skip=3), f"{OPHYS}/DfOverF/calcium_dff/starting_time"
    ) == pytest.approx(2.2)


def test_weighted_image_masks_and_a_plane_of_a_volume():
    volume = noisy_movie(40, 24, 60).reshape(40, 24, 20, 3)
    weights = np.zeros((1, 24, 20, 3), "f4")
    weights[0, 3:6, 8:10, 1] = np.arange(1, 7).reshape(3, 2)
    voxels = [[(*at[1:], weights[at]) for at in zip(*np.nonzero(weights), strict=True)]]
    nwb_file(
        movie_keys(volume)
        | segmentation(weights, column="image_mask")
        | segmentation(voxels, "voxels", column="voxel_mask")
    )
    assert "-O plane=0" in refused("calcium")
    assert "more than one segmentation" in refused("calcium", plane=1)
    for name in ("drawn", "voxels"):
        raw = values(
            run("calcium", **PLAIN, plane=1, rois=name), RAW.replace("calcium", "calcium_plane1")
        )
        assert raw[:, 0] == pytest.approx((volume * weights).sum(axis=(1, 2, 3)) / 21, rel=1e-5)


@pytest.mark.parametrize(
    ("dtype", "storage"),
    [
        ("u1", {"chunks": (7, 5, 20), "compression": "gzip", "shuffle": True}),
        (">i2", {"chunks": (1, 24, 7), "compression": "gzip", "shuffle": True}),
        ("f8", {"chunks": (60, 9, 9), "compression": "gzip", "shuffle": True}),
        ("i4", {"chunks": (11, 24, 20), "compression": "gzip"}),
        ("u2", {"compression": "lzf"}),
        ("f4", {}),
    ],
)
def test_however_another_writer_stored_the_movie(dtype, storage):
    movie = noisy_movie()
    with h5py.File(drawn(movie), "r+") as file:
        attrs = dict(file.pop("acquisition/movie/data").attrs)
        file.create_dataset(
            "acquisition/movie/data", data=movie.astype(dtype), **storage
        ).attrs.update(attrs)
    assert values(run("calcium", **PLAIN, skip=2), RAW) == pytest.approx(means(movie)[2:], rel=1e-5)


def test_a_cameras_series_gets_a_plane_and_imagej_rois():
    movie = noisy_movie()
    nwb_file(series("camera", movie, neurodata_type="ImageSeries"))
    square = roifile.ImagejRoi.frompoints([[2, 3], [6, 3], [6, 7], [2, 7]], name="=square")
    roifile.roiwrite("RoiSet.zip", [square])
    result = run(
        "calcium", keywords={"rois": "RoiSet.zip", "check": True}, motion=False, background=0
    )
    assert values(result, RAW)[:, 0] == pytest.approx(means(movie)[:, 0], rel=1e-5)
    assert values(result, f"{ROIS}/roi_name") == ["=square"]
    assert "general.optophysiology.calcium.indicator" in result.unknown
    Path("cut.zip").write_bytes(Path("RoiSet.zip").read_bytes()[:60])
    assert "cut.zip" in refused("calcium", rois="cut.zip")


def test_rois_outside_the_frame():
    drawn(noisy_movie(), [box(2, 3), box(40, 3), box(22, 3)])
    result = run("calcium", **PLAIN)
    assert "ROIs 1 lie outside the 24 x 20 frames" in warned(result)
    assert "ROIs 2 lie partly outside" in warned(result)
    assert np.isnan(values(result, DFF)).all(axis=0).tolist() == [False, True, False]
    assert values(result, RAW)[:, 2] == pytest.approx(noisy_movie()[:, 22:, 3:7].mean((1, 2)))
    drawn(noisy_movie(), [box(40, 3)])
    assert "every ROI" in refused("calcium")


@pytest.mark.parametrize("level", [0, -5, 0.1])
def test_a_baseline_at_or_below_zero(level):
    movie = noisy_movie().astype("f4")
    movie[:, 2:6, 3:7] = level
    movie[30, 2:6, 3:7] = 50
    drawn(movie)
    result = run("calcium", motion=False, background=max(level, 0))
    assert "F0 of the ROIs 0 is at or below zero" in warned(result)
    assert (
        np.isnan(values(result, DFF)[:, 0]).all() and np.isfinite(values(result, DFF)[:, 1]).all()
    )
    assert "F0 of every ROI" in refused("calcium", motion=False, background=500)


def test_nan_frames_and_pixels():
    movie = noisy_movie().astype("f4")
    movie[[0, 17]], movie[20, 2, 3], movie[21, 14:19] = np.nan, np.inf, np.nan
    drawn(movie)
    result = run("calcium", motion=False, background="none")
    assert "2 frames are NaN or blank" in warned(result) and "0, 17" in warned(result)
    assert "ROIs 1 is out of view or NaN" in warned(result)
    assert np.flatnonzero(values(result, f"{OPHYS}/calcium_bad_frames/data")).tolist() == [0, 17]
    assert np.argwhere(~np.isfinite(values(result, DFF))).tolist() == [
        [0, 0],
        [0, 1],
        [17, 0],
        [17, 1],
        [21, 1],
    ]
    assert values(result, RAW)[20, 0] == pytest.approx(movie[20, 2:6, 3:7].ravel()[1:].mean())
    movie[20, 2, 3] = np.nan
    assert values(result, f"{OPHYS}/calcium_images/mean") == pytest.approx(
        np.nanmean(movie, 0), rel=1e-5
    )
    drawn(movie * np.nan)
    assert "are NaN" in refused("calcium")


@pytest.mark.parametrize(
    "frames", [np.zeros((30, 24, 20), "u2"), noisy_movie(2), noisy_movie(9, 1, 1)]
)
def test_a_movie_with_nothing_in_it(frames):
    nwb_file(movie_keys(frames))
    result = run("calcium")
    assert "motion is not corrected" in warned(result) and "no active cell" in warned(result)
    assert len(result.warnings) == 2
    assert values(result, f"{OPHYS}/calcium_images/mean") == pytest.approx(frames.mean(axis=0))


def test_no_imaging_series():
    nwb_file(series("licks", [1.0, 2.0]))
    assert "no imaging series" in refused("calcium")
    assert "no imaging series" in refused("intrinsic")


def test_bad_options_are_named():
    drawn(noisy_movie())
    for name, value in [
        ("skip", -1),
        ("skip", 1.5),
        ("skip", 59),
        ("f0", "median"),
        ("f0_percentile", 120),
        ("f0_period", "50,60"),
        ("f0_period", "2"),
        ("f0_window", 0),
        ("motion", "perhaps"),
        ("background", "1,5"),
        ("line_shift", 99),
        ("max_shift", 0),
        ("neuropil_factor", "nan"),
        ("name", "a.b"),
        ("series", "film"),
        ("rois", "absent.zip"),
        ("ratio", "movie"),
    ]:
        assert name in refused("calcium", **{name: value})
    assert "f0_degree had no effect" in warned(run("calcium", **PLAIN, f0_degree=3))
    assert "beyond the recording" in warned(run("calcium", **PLAIN, f0_period="2,9"))
