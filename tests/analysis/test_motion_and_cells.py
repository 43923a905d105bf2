"""Motion and detection, on generated tissue whose truth is known and on real movies."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import read_roi
import tifffile
from analysis_builders import (
    DFF,
    OPHYS,
    RAW,
    accuracy,
    movie_keys,
    nwb_file,
    parameters,
    run,
    values,
    warned,
)
from calcium_session import Tissue
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path as Outline
from scipy import ndimage
from skimage.registration import phase_cross_correlation
from support import STARTED, convert, opened

from exp2nwb import ConversionError
from exp2nwb.analysis.calcium.motion import _mismatched
from exp2nwb.analysis.calcium.shifting import Shifter
from exp2nwb.analysis.outlines import grow_outline

MOTION, BAD = f"{OPHYS}/calcium_motion/data", f"{OPHYS}/calcium_bad_frames/data"


def moving(frames=60, most=5, line_shift=0, **scene):
    tissue = Tissue(2000, **{"size": 80, "cells": 8, **scene})
    shifts, activity = tissue.wander(frames, most), tissue.activity(tissue.spontaneous(frames))
    tissue.write_rois(Path("RoiSet.zip"))
    return np.array([*tissue.frames(activity, shifts, line_shift)]), shifts


def error(result, shifts):
    return np.sqrt(np.nanmean(np.sum((values(result, MOTION) - shifts) ** 2, axis=1)))


@pytest.mark.parametrize(("seed", "diameter", "cells"), [(2001, 12, 14), (2002, 19, 7)])
def test_accuracy(seed, diameter, cells):
    found = accuracy.calcium_accuracy(Tissue(seed, 112, cells, diameter), 300, Path.cwd())
    assert found.passes(), found


def test_the_f1_score_counts_misses_and_extras():
    cells = [{1, 2}, {3, 4}, {5, 6}]
    assert accuracy.f1_score([{1, 2}, {1, 2}, {4, 9, 8}, {5, 6}], cells) == 4 / 7


@given(st.floats(-30, 30), st.floats(-30, 30), st.sampled_from([0, 1, -1.4]), st.integers(9, 40))
def test_shifting_a_smooth_image(dx, dy, line_shift, height):
    def scene(x, y):
        return np.sin(x / 5) + np.cos(y / 6)

    x, y = np.indices((27, height))
    box, moved = Shifter(x.shape, line_shift).moved(scene(x - line_shift * (y % 2), y), dx, dy)
    x, y = x[box] + dx, y[box] + dy
    assert ((x > -0.51) & (x < 26.51) & (y > -0.51) & (y < height - 0.49)).all()
    inner = (x > 3) & (x < 23) & (y > 1) & (y < height - 2)
    assert moved[inner] == pytest.approx(scene(x, y)[inner], abs=1e-3)


def test_large_frames_of_odd_size_on_any_number_of_threads(steps_folder):
    movie, shifts = moving(16, 10, line_shift=2, size=341, cells=60)
    nwb_file(movie_keys(movie[:, :, :325]))
    assert error(run("calcium", keywords={"jobs": 1}, rois="RoiSet.zip"), shifts) < 0.1
    for file in steps_folder.iterdir():
        file.unlink()
    other = run("calcium", output="other.nwb", keywords={"jobs": 3}, rois="RoiSet.zip")
    assert np.array_equal(values(other, DFF), values("out.nwb", DFF), equal_nan=True)


@pytest.mark.parametrize("line_shift", [0, 0.6, -3])
def test_the_line_shift_is_found_and_undone(line_shift):
    movie, shifts = moving(line_shift=line_shift)
    nwb_file(movie_keys(movie))
    result = run("calcium", rois="none")
    assert parameters(result, f"{OPHYS}/calcium_parameters")["line_shift"] == pytest.approx(
        line_shift, abs=0.11
    )
    assert error(result, shifts) < 0.1
    nwb_file(movie_keys(moving()[0]))
    means = [
        values(r, f"{OPHYS}/calcium_images/mean")[4:-4]
        for r in (result, run("calcium", output="b.nwb", rois="none"))
    ]
    assert np.corrcoef(means[0].ravel(), means[1].ravel())[0, 1] > 0.99


def test_the_corrected_movie_is_stored_only_on_request():
    movie, shifts = moving()
    nwb_file(movie_keys(movie))
    assert not any("corrected" in line for line in run("calcium", rois="RoiSet.zip").contents)
    with opened(
        run("calcium", keywords={"check": True}, rois="RoiSet.zip", corrected=True, background=0)
    ) as nwb:
        ophys = nwb.processing["ophys"]
        stack = ophys["MotionCorrection"]["calcium"]
        assert stack.original is nwb.acquisition["movie"]
        frames = stack.corrected.data[:]
        assert np.nanmean(frames, axis=0) == pytest.approx(
            ophys["calcium_images"]["mean"].data[:], rel=1e-4
        )
        mask = ophys["ImageSegmentation"]["calcium"]["pixel_mask"][0]
    assert frames[:, mask["x"], mask["y"]].mean(axis=1) == pytest.approx(
        values("out.nwb", RAW)[:, 0], rel=1e-5
    )
    worst = shifts[:, 0].argmax()
    assert np.isnan(frames[worst, -2:]).all()
    expected = ndimage.shift(movie[worst].astype(float), -shifts[worst])
    assert np.corrcoef(frames[worst, 8:-8, 8:-8].ravel(), expected[8:-8, 8:-8].ravel())[0, 1] > 0.98


def test_bad_frames_are_flagged():
    movie, shifts = moving()
    movie = movie.astype("f4")
    movie[10] = np.random.default_rng(0).permutation(movie[10].ravel()).reshape(80, 80)
    movie[20] = ndimage.gaussian_filter(movie[20], 4)  # out of focus
    movie[30], movie[40], movie[50, :9, :9] = np.nan, 0, np.nan
    nwb_file(movie_keys(movie))
    result = run("calcium", rois="RoiSet.zip")
    assert np.flatnonzero(values(result, BAD)).tolist() == [10, 20, 30, 40]
    assert "flagged as bad: 10, 20" in warned(result) and "NaN there: 30, 40" in warned(result)
    assert np.isnan(values(result, MOTION)[[30, 40]]).all()
    assert values(result, MOTION)[50] == pytest.approx(shifts[50], abs=0.4)
    assert np.flatnonzero(np.isnan(values(result, DFF)).all(axis=1)).tolist() == [30, 40]
    blanked = values(run("calcium", rois="RoiSet.zip", bad_frames="nan"), DFF)
    assert np.flatnonzero(np.isnan(blanked).all(axis=1)).tolist() == [10, 20, 30, 40]


def test_the_reference_period_the_limit_and_another_channel():
    movie, shifts = moving(most=8)
    dim = np.random.default_rng(0).poisson(3, movie.shape).astype("u2")
    nwb_file(movie_keys(movie, "red") | movie_keys(dim, "green"))
    options = {"rois": "none", "name": "calcium"}
    assert "too little lasting structure" in warned(run("calcium", series="green", **options))
    result = run("calcium", series="green", motion_from="red", reference="0,0.05", **options)
    assert error(result, shifts - shifts[0]) < 0.15
    result = run("calcium", series="red", max_shift=4, **options)
    assert "further than max_shift" in warned(result)
    assert values(result, BAD)[np.abs(shifts).max(axis=1) > 6.5].all()


def test_passing_activity_alone_is_not_taken_for_motion():
    tissue = Tissue(2000, size=80, cells=8)
    tissue.neuropil[...] = 0.5
    activity = 3 * tissue.activity(tissue.spontaneous(200)) - 1
    nwb_file(movie_keys(np.array([*tissue.frames(activity, np.zeros((200, 2)))])))
    result = run("calcium")
    assert "motion is not corrected" in warned(result)
    assert values(result, f"{OPHYS}/calcium_quality/rois") == tissue.cells


def test_frames_in_which_one_cell_is_taken_for_another_are_flagged():
    movie, _ = moving(200, most=0.1)
    found = np.zeros((200, 2))
    found[70:75] = 9, -12
    stand_in = SimpleNamespace(frames=lambda numbers: movie[numbers])
    assert np.flatnonzero(_mismatched(stand_in, range(200), found, 0)).tolist() == [*range(70, 75)]
    movie[70:75] = np.roll(movie[70:75], (9, -12), (1, 2))
    assert not _mismatched(stand_in, range(200), found, 0).any()


def test_silent_cells_that_move_and_bleach_are_not_found():
    tissue = Tissue(2000, size=80, cells=8, photons=200)
    activity = np.linspace(0, -0.3, 150)[:, None] + np.zeros(tissue.cells)
    nwb_file(movie_keys(np.array([*tissue.frames(activity, tissue.wander(150, 6))])))
    assert "no active cell" in warned(run("calcium"))


def test_an_outline_grows_from_any_pixel_near_a_cells_middle():
    tissue = Tissue(2000)
    image = np.mean([*tissue.frames(np.zeros((20, tissue.cells)), np.zeros((20, 2)))], axis=0)
    found = [
        set(zip(*np.nonzero(grow_outline(image, x + 2, y - 1)), strict=True))
        for x, y in tissue.centres
    ]
    true = [set(zip(*mask, strict=True)) for mask in tissue.masks]
    overlaps = sorted(len(a & b) / len(a | b) for a, b in zip(found, true, strict=True))
    assert overlaps[0] > 0.45 and overlaps[1] > 0.8  # one dim cell runs into bright neuropil


def test_an_outline_stops_at_a_neighbour_and_needs_a_cell():
    x, y = np.indices((50, 40))
    left, right = np.hypot(x - 15, y - 20) <= 6, np.hypot(x - 26, y - 20) <= 6
    noise = np.random.default_rng(0).normal(0, 0.05, x.shape)
    outline = grow_outline((left | right) + noise, 15, 20)
    assert outline[left].mean() > 0.85 and outline[right].mean() < 0.1
    for image, at in [(noise, 15), (np.ones(x.shape), 15), (noise * np.nan, 15), (noise, 50)]:
        with pytest.raises(ConversionError):
            grow_outline(image, at, 20)


def imagej_masks(file, shape):
    """By another reader and another geometry. ImageJ counts a pixel whose middle is inside."""
    middles = np.indices(shape)[::-1].reshape(2, -1).T + np.array([0.5 - 1e-6, 0.5])
    rois = read_roi.read_roi_zip(file).values()
    return [
        Outline(np.c_[roi["x"], roi["y"]]).contains_points(middles).reshape(shape) for roi in rois
    ]


@pytest.mark.parametrize(
    ("movie", "rois"),
    [
        ("sima-ca1/example.tif", "sima-ca1/imageJ_ROIs.zip"),
        ("fissa-crops/images", "fissa-crops/rois.zip"),
    ],
)
def test_real_movies_against_a_plain_calculation(data, movie, rois):
    movie, rois = data / "tiff" / movie, data / "tiff" / rois
    pages = np.concatenate(
        [tifffile.imread(f) for f in sorted(movie.glob("*.tif")) or [movie]]
    ).astype(float)
    convert(movie, output="in.nwb", set=STARTED, options={"rate": 8}, check=False)
    result = run("calcium", rois=rois, motion=False)
    masks = imagej_masks(rois, pages.shape[1:])
    raw = np.column_stack([pages[:, mask].mean(axis=1) for mask in masks]) - np.percentile(pages, 1)
    assert values(result, RAW) == pytest.approx(raw, rel=1e-5)
    assert values(result, DFF) == pytest.approx(raw / np.percentile(raw, 12, axis=0) - 1, abs=1e-4)


def test_real_motion_against_scikit_image(data):
    folder = data / "tiff/sima-ca1"
    convert(folder / "example.tif", output="in.nwb", set=STARTED, options={"rate": 8}, check=False)
    result = run("calcium", rois=folder / "imageJ_ROIs.zip", background="none")
    pages = tifffile.imread(folder / "example.tif").astype(float)
    details = ndimage.gaussian_filter(pages, (0, 1, 1)) - ndimage.gaussian_filter(pages, (0, 8, 8))
    shifts = np.zeros((len(pages), 2))
    for _ in range(3):
        aligned = np.array(
            [ndimage.shift(d, s, order=1) for d, s in zip(details, shifts, strict=True)]
        )
        others = aligned.sum(axis=0) - aligned
        pairs = zip(others, details, strict=True)
        shifts = np.array(
            [
                phase_cross_correlation(*pair, upsample_factor=20, normalization=None)[0]
                for pair in pairs
            ]
        )
        shifts -= np.median(shifts, axis=0)
    assert np.abs(shifts).max() > 5 and error(result, -shifts[:, ::-1]) < 0.3
    aligned = np.array(
        [ndimage.shift(page, shift) for page, shift in zip(pages, shifts, strict=True)]
    )
    raw = [
        aligned[:, mask].mean(axis=1)
        for mask in imagej_masks(folder / "imageJ_ROIs.zip", pages.shape[1:])
    ]
    assert pytest.approx(np.array(raw), rel=0.03) == values(result, RAW).T


def test_real_planes_that_take_turns_are_noticed(data):
    for options, plane in [({}, {}), ({"planes": 2}, {"plane": 1})]:
        convert(
            data / "tiff/thunder-fish",
            output="in.nwb",
            set=STARTED,
            options={"rate": 1, **options},
            check=False,
        )
        assert ("repeats every 2 frames" in warned(run("calcium", rois="none", **plane))) == (
            not plane
        )
