from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import tifffile
from imaging_builders import (
    cut,
    link_target,
    members,
    noise,
    quickly,
    scanimage,
    scanimage_settings,
    stored,
    stored_masks,
    stored_times,
    suite2p,
)
from roiextractors import Suite2pSegmentationExtractor
from support import STARTED, SUBJECT, ZONE, convert, critical_findings, opened, problems, times_of

TRACES = "processing/ophys/Fluorescence"


def plane_of(result, name):
    return link_target(result, f"processing/ophys/ImageSegmentation/{name}/imaging_plane")


def test_real_output_equals_roiextractors(data):
    folder = data / "suite2p/fissa-example"
    result = convert(folder, set=STARTED | SUBJECT)
    assert critical_findings(result) == []
    assert (result.warnings, result.unclaimed) == ([], [])
    peer = Suite2pSegmentationExtractor(folder)
    with opened(result) as nwb:
        ophys = nwb.processing["ophys"]
        for ending, kind in [
            ("", "raw"),
            ("_neuropil", "neuropil"),
            ("_deconvolved", "deconvolved"),
        ]:
            series = ophys["Fluorescence"][f"plane0{ending}"]
            np.testing.assert_array_equal(series.data[:], peer.get_traces(name=kind))
            np.testing.assert_array_equal(
                times_of(series), np.arange(864) / peer.get_sampling_frequency()
            )
        np.testing.assert_array_equal(
            series.rois.table["iscell"][:], np.load(folder / "plane0/iscell.npy")[:, 0]
        )
        images = ophys["plane0_images"]
        np.testing.assert_array_equal(images["meanImg"][:], peer.get_image("mean").T)
        assert images["max_proj"].data.shape == (156, 176)
        assert (
            np.isnan(images["max_proj"][1]).all()
            and np.isfinite(images["max_proj"][2, 2:174]).all()
        )
    masks = np.zeros((176, 156, 23), np.float32)
    for index, mask in enumerate(stored_masks(result, "plane0")):
        masks[mask["y"], mask["x"], index] = mask["weight"]
    np.testing.assert_array_equal(masks, peer.get_roi_image_masks())


def test_planes_have_the_volume_rate_and_their_own_offsets():
    traces = [suite2p(f"s/plane{plane}", nplanes=4) for plane in (0, 1, 2)]
    suite2p("s/combined")
    np.save("s/combined/iscell.npy", [[1, 0.9], [0, 0.2]] * 2 + [[0, 0.9], [0, 0.2]])
    np.save("s/plane2/F_chan2.npy", traces[0])
    result = quickly("s", set=STARTED)
    assert members(result, TRACES) == ["plane0", "plane1", "plane2", "plane2_chan2"]
    assert "1 of its labels differ" in result.warnings[0]
    np.testing.assert_array_equal(stored(result, f"{TRACES}/plane2/data"), traces[2].T)
    np.testing.assert_allclose(stored_times(result, f"{TRACES}/plane2"), 0.05 + np.arange(12) / 10)


def test_without_ops_the_rate_must_be_given():
    suite2p("s/plane0", ops=False)
    assert "-O rate=" in problems("s", set=STARTED)
    result = quickly("s", set=STARTED, options={"rate": 4})
    np.testing.assert_array_equal(stored_times(result, f"{TRACES}/plane0"), np.arange(12) / 4)
    assert stored_masks(result, "plane0")[0].tolist() == [(8, 1, 0.25), (9, 2, 0.5)]


def test_planes_take_the_times_clock_and_plane_of_their_scanimage_movie():
    times = np.arange(36) / 30 + (np.arange(36) > 20)
    scanimage(
        "s/raw/m.tif", noise(36, 2, 6, 10), scanimage_settings((1, 2), 2, flyback=1), times=times
    )
    for plane in range(3):
        suite2p(
            f"s/suite2p/plane{plane}", nplanes=3, functional_chan=2, filelist=["D:\\raw\\m.tif"]
        )
    Path("s/suite2p/plane0/reg_tif").mkdir()
    tifffile.imwrite("s/suite2p/plane0/reg_tif/file000.tif", noise(12, 6, 10))
    result = quickly("s", set=ZONE | STARTED)
    assert plane_of(result, "suite2p_plane1") == "/general/optophysiology/raw_m_plane1_channel2"
    np.testing.assert_allclose(stored_times(result, f"{TRACES}/suite2p_plane1"), 1.5 + times[1::3])
    assert len(members(result, "acquisition")) == 4
    (warning,) = result.warnings
    assert "plane2: no movie is certainly" in warning  # the flyback frames


def test_a_plane_made_from_several_runs_keeps_the_pause_between_them():
    scanimage("s/a_1.tif", noise(6, 1, 6, 10), second=1)
    scanimage("s/a_2.tif", noise(6, 1, 6, 10), second=11)
    suite2p("s/plane0", fs=30, filelist=["a_1.tif", "a_2.tif"])
    times = stored_times(quickly("s", set=ZONE), f"{TRACES}/plane0")
    np.testing.assert_allclose(times, np.r_[np.arange(6) / 30, 10 + np.arange(6) / 30])


@pytest.mark.parametrize(
    "stated",
    [{"options": {"rate": 5}, "set": STARTED}, {"set": STARTED | {"acquisition.m.rate": 5}}],
)
def test_masks_agree_with_a_tiff_movie_whose_rate_wins(stated):
    suite2p("s/plane0")
    frames = np.zeros((12, 6, 10), "u2")
    frames[:, [1, 2], [8, 9]] = 7
    tifffile.imwrite("s/m.tif", frames)
    result = quickly("s", **stated)
    assert "fs = 10 Hz, but m has 5 Hz" in result.warnings[0]
    assert plane_of(result, "plane0") == "/general/optophysiology/m"
    np.testing.assert_array_equal(stored_times(result, f"{TRACES}/plane0"), np.arange(12) / 5)
    mask = stored_masks(result, "plane0")[0]
    assert (stored(result, "acquisition/m/data")[:, mask["x"], mask["y"]] == 7).all()


def test_a_movie_of_another_length_is_not_paired():
    suite2p("s/plane0")
    scanimage("s/m.tif", noise(11, 1, 6, 10))
    assert "it has 12 frames, but m has 11" in problems("s", set=ZONE, options={"movie": "m"})
    result = quickly("s", set=ZONE)
    assert "no movie is certainly" in result.warnings[0]
    assert plane_of(result, "plane0") == "/general/optophysiology/plane0_plane"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: cut("s/plane0/F.npy", -8), "F.npy: this is not a whole array"),
        (lambda: cut("s/plane0/stat.npy", -8), "stat.npy: it is damaged"),
        (lambda: Path("s/plane0/stat.npy").unlink(), "stat.npy is missing"),
        (lambda: np.save("s/plane0/Fneu.npy", np.ones((3, 12))), "its shape is (3, 12)"),
        (lambda: np.save("s/plane0/ops.npy", {"Lx": 6, "Ly": 10}), "outside the frame"),
        (lambda: np.save("s/plane0/ops.npy", {"fs": Fraction(1)}), "fractions.Fraction"),
    ],
)
def test_bad_files_are_named(spoil, message):
    suite2p("s/plane0")
    spoil()
    assert message in problems("s", set=STARTED)
