import h5py
import numpy as np
import pytest
from imaging_builders import (
    noise,
    quickly,
    scanimage,
    scanimage_settings,
    stored,
    stored_masks,
    stored_times,
)
from scipy.sparse import csc_matrix
from support import STARTED, problems


def bridge(**options):
    return {"extractor": "roiextractors", "set": STARTED, "options": options}


def test_a_movie_has_nwbs_axes_and_the_readers_times():
    frames, times = noise(12, 2, 6, 10), np.arange(12) ** 1.5
    scanimage("m_1_1.tif", frames, scanimage_settings((1, 2), 3), times=times)
    green = {"channel_name": "Channel 2"}
    result = quickly("m_1_1.tif", **bridge(format="ScanImage", name="m", arguments=green))
    volumes = frames[:, 1].reshape(4, 3, 6, 10)
    np.testing.assert_array_equal(
        stored(result, "acquisition/m/data"), volumes.transpose(0, 3, 2, 1)
    )
    np.testing.assert_allclose(stored_times(result, "acquisition/m"), times[2::3], atol=1e-8)


@pytest.mark.parametrize("kind", ["hdf5", "tiff"])
def test_a_rate_is_never_made_up(kind):
    frames = noise(5, 1, 6, 10)
    if kind == "tiff":
        scanimage("m.tiff", frames)
    else:
        with h5py.File("m.hdf5", "w") as file:
            file["mov"] = frames.swapaxes(0, 1)
    assert "-O rate=" in problems(f"m.{kind}", **bridge(format=kind))
    result = quickly(f"m.{kind}", **bridge(format=kind, rate=4))
    np.testing.assert_array_equal(stored(result, "acquisition/m/data"), frames[:, 0].swapaxes(1, 2))
    np.testing.assert_array_equal(stored_times(result, "acquisition/m"), np.arange(5) / 4)


def test_a_segmentation():
    masks, traces = np.zeros((6, 10, 2)), np.random.default_rng(0).random((2, 20))
    masks[1, 8, 0], masks[5, 0, 1] = 0.5, 1
    sparse = csc_matrix(masks.reshape(60, 2, order="F"))
    with h5py.File("c.hdf5", "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"estimates/A/{name}"] = getattr(sparse, name)
        file["estimates/C"] = file["estimates/F_dff"] = traces
        file["params/data/dims"], file["params/data/fr"] = (6, 10), 15.0
    result = quickly("c.hdf5", **bridge(format="caiman"))
    assert [mask.tolist() for mask in stored_masks(result, "c")] == [[(8, 1, 0.5)], [(0, 5, 1)]]
    series = "processing/ophys/DfOverF/c_dff"
    np.testing.assert_array_equal(stored(result, f"{series}/data"), traces.T)
    np.testing.assert_allclose(stored_times(result, series), np.arange(20) / 15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one of: brukertiff"),
        ({"format": "suite2p"}, "pickles"),
        ({"format": "sbx", "arguments": {"colour": 1}}, "one of: file_path"),
        ({"format": "caiman"}, "CaimanSegmentationExtractor failed"),
    ],
)
def test_wrong_options_say_what_to_give(options, message):
    scanimage("m.tif", noise(2, 1, 6, 10))
    assert message in problems("m.tif", **bridge(**options))
