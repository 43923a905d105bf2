from pathlib import Path

import numpy as np
import pytest
import tifffile
from imaging_builders import cut, stored
from support import (
    STARTED,
    SUBJECT,
    convert,
    converted,
    critical_findings,
    opened,
    problems,
    text_file,
)

MOVIE = np.random.default_rng(0).integers(4000, size=(12, 20, 30)).astype("u2")
RATE = {"set": STARTED, "options": {"rate": 10}}


@pytest.fixture(autouse=True)
def folder():
    Path("s").mkdir()


@pytest.mark.parametrize("name", ["fissa-crops", "sima-ca1", "thunder-fish"])
def test_real_movies_equal_tifffile(data, name):
    result = convert(data / "tiff" / name, set=STARTED | SUBJECT, options={"rate": 10})
    assert critical_findings(result) == []
    frames = np.concatenate(
        [tifffile.imread(f) for f in sorted((data / "tiff" / name).rglob("*.tif"))]
    )
    with opened(result) as nwb:
        (movie,) = nwb.acquisition.values()
        assert type(movie).__name__ == "TwoPhotonSeries"
        np.testing.assert_array_equal(movie.data[:], frames.transpose(0, 2, 1))


def page_by_page(path, frames):
    with tifffile.TiffWriter(path) as writer:
        for frame in frames:
            writer.write(frame)


@pytest.mark.parametrize(
    "save",
    [
        tifffile.imwrite,
        page_by_page,
        lambda path, frames: tifffile.imwrite(path, frames, byteorder=">", bigtiff=True),
        lambda path, frames: tifffile.imwrite(path, frames, compression="lzw", predictor=True),
        lambda path, frames: tifffile.imwrite(path, frames, tile=(16, 16)),
        lambda path, frames: tifffile.imwrite(path, frames, imagej=True, truncate=True),
        lambda path, frames: tifffile.imwrite(path, frames, truncate=True),
        lambda path, frames: tifffile.imwrite(path, frames, ome=True, metadata={"axes": "TYX"}),
    ],
)
def test_every_way_of_storing_pages(save):
    save("s/movie.tif", MOVIE)
    with converted("s", **RATE) as nwb:
        np.testing.assert_array_equal(nwb.acquisition["movie"].data[:], MOVIE.transpose(0, 2, 1))


def test_a_file_for_each_frame_comes_in_numeric_order_and_channels_stay_apart():
    for number, frame in enumerate(MOVIE, 1):
        tifffile.imwrite(f"s/run_Ch1_{number}.TIF", frame)
        tifffile.imwrite(f"s/run_Ch2_{number}.TIF", frame + 1)
    tifffile.imwrite("s/reference.tif", MOVIE[3])
    with converted("s", **RATE) as nwb:
        np.testing.assert_array_equal(nwb.acquisition["run_Ch1"].data[:], MOVIE.transpose(0, 2, 1))
        np.testing.assert_array_equal(
            nwb.acquisition["run_Ch2"].data[:], MOVIE.transpose(0, 2, 1) + 1
        )
        np.testing.assert_array_equal(nwb.acquisition["images"]["reference"][:], MOVIE[3].T)
    Path("s/run_Ch1_5.TIF").unlink()
    assert "run_Ch1_6.TIF follows run_Ch1_4.TIF" in convert("s", **RATE).warnings[0]


@pytest.mark.parametrize("labelled", [True, False])
def test_planes_and_channels(labelled):
    volumes = MOVIE.reshape(2, 3, 2, 20, 30)
    if labelled:
        tifffile.imwrite(
            "s/m.tif", volumes, imagej=True, metadata={"axes": "TZCYX", "finterval": 0.25}
        )
    else:
        tifffile.imwrite("s/m.tif", MOVIE)
    with converted(
        "s", set=STARTED, options={} if labelled else {"planes": 3, "channels": 2, "rate": 4}
    ) as nwb:
        second = nwb.acquisition["m_channel2"]
        assert second.rate == 4
        np.testing.assert_array_equal(second.data[:], volumes[:, :, 1].transpose(0, 3, 2, 1))


def test_colour_is_an_image_series():
    colour = np.stack([MOVIE, MOVIE + 1, MOVIE + 2], axis=-1)
    tifffile.imwrite("s/m.tif", colour, photometric="rgb")
    with converted("s", **RATE) as nwb:
        np.testing.assert_array_equal(nwb.acquisition["m"].data[:], colour.swapaxes(1, 2))


def test_frames_need_a_rate_or_one_timestamp_each():
    tifffile.imwrite("s/m.tif", MOVIE)
    assert "-O rate=" in problems("s", set=STARTED)
    times = np.arange(12) ** 1.5
    text_file("s/times.txt", "\n".join(map(str, times[:11])))
    stamped = {"set": STARTED, "options": {"timestamps": "times.txt"}}
    assert "11 timestamps for the 12 frames" in problems("s", **stamped)
    text_file("s/times.txt", "\n".join(map(str, times)))
    with converted("s", **stamped) as nwb:
        np.testing.assert_array_equal(nwb.acquisition["m"].timestamps[:], times)


def as_imagej(path, frames):
    tifffile.imwrite(path, frames, imagej=True)


@pytest.mark.parametrize("save", [tifffile.imwrite, page_by_page, as_imagej])
def test_a_truncated_file_converts_up_to_its_last_whole_frame(save):
    save("s/m.tif", MOVIE)
    cut("s/m.tif", Path("s/m.tif").read_bytes().index(MOVIE[7].tobytes()) + 600)
    result = convert("s", check=False, **RATE)
    assert "m.tif: it is cut off. Its first 7" in result.warnings[0]
    np.testing.assert_array_equal(stored(result, "acquisition/m/data"), MOVIE[:7].swapaxes(1, 2))


def test_a_truncated_file_is_refused_where_frames_would_be_misplaced():
    for number in (1, 2):
        tifffile.imwrite(f"s/m{number}.tif", MOVIE)
    cut("s/m1.tif", 5000)
    assert "m1.tif: it is cut off, so the frames of later files" in problems("s", **RATE)
    cut("s/m1.tif", 500)
    assert "m1.tif: this is not a whole TIFF" in problems("s", **RATE)


def test_a_truncated_hyperstack_keeps_its_channels_apart():
    frames = MOVIE.reshape(6, 2, 20, 30)
    tifffile.imwrite("s/m.tif", frames, imagej=True, metadata={"axes": "TCYX"})
    cut("s/m.tif", Path("s/m.tif").read_bytes().index(MOVIE[7].tobytes()) + 600)
    result = convert("s", check=False, **RATE)
    assert "first 6 of 12 pages are converted; the 1,800 bytes" in result.warnings[0]
    second = stored(result, "acquisition/m_channel2/data")
    np.testing.assert_array_equal(second, frames[:3, 1].swapaxes(1, 2))


def test_frames_of_another_size_are_refused():
    tifffile.imwrite("s/m1.tif", MOVIE)
    tifffile.imwrite("s/m2.tif", MOVIE[:, :10])
    assert "m2.tif: its frames are (10, 30)" in problems("s", **RATE)
