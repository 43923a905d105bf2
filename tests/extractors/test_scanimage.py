import json
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from imaging_builders import (
    SCAN_RATE,
    cut,
    members,
    noise,
    old_scanimage,
    quickly,
    scanimage,
    scanimage_settings,
    stored,
    stored_times,
)
from roiextractors import ScanImageImagingExtractor
from support import STARTED, SUBJECT, ZONE, convert, critical_findings, opened, problems, times_of

VERSION_3 = (
    "state.software.version=3.8\rstate.acq.savingChannel1=1\rstate.acq.savingChannel2=0\r"
    "state.acq.numberOfZSlices={planes}\rstate.acq.numberOfFrames=2\rstate.acq.frameRate={rate}\r"
    "state.acq.framesPerFile=4\rstate.internal.triggerTimeString='5/6/2024 10:00:0{second}.250'\r"
)


def version_3(planes=1, rate=8, second=0):
    return VERSION_3.format(planes=planes, rate=rate, second=second)


def assert_series(result, name, frames, times):
    np.testing.assert_array_equal(stored(result, f"acquisition/{name}/data"), frames.swapaxes(1, 2))
    np.testing.assert_allclose(
        stored_times(result, f"acquisition/{name}"), times, rtol=0, atol=1e-6
    )


def split_volumes(frames):
    """Two channels, three planes and a flyback frame, in files that end within a volume."""
    for number, at in enumerate(range(0, len(frames), 7), 1):
        own = frames[at : at + 7]
        settings = scanimage_settings((1, 3), 3, flyback=1)
        scanimage(f"s/m_1_{number}.tif", own, settings, at + 1 + np.arange(len(own)))


def test_a_real_file_equals_opencv(data):
    (file,) = (data / "scanimage/si38-fly").glob("*.tif")
    result = convert(file.parent, set=ZONE | SUBJECT)
    assert critical_findings(result) == []
    frames = np.array(cv2.imreadmulti(str(file), flags=cv2.IMREAD_UNCHANGED)[1])
    with opened(result) as nwb:
        (movie,) = nwb.acquisition.values()
        assert nwb.session_start_time.isoformat() == "2014-07-30T21:10:00.731000-04:00"
        np.testing.assert_array_equal(movie.data[:], frames.swapaxes(1, 2))
        np.testing.assert_allclose(times_of(movie), np.arange(30) * 64 * 1.92e-3)
        assert "state.acq.zoomFactor=1.6" in movie.comments
    assert "timezone" in problems(file, output="unzoned.nwb")


def test_a_real_2020_header_has_one_plane_though_numslices_is_101(data):
    header = json.loads((data / "scanimage/si2020-header-only/metadata.json").read_text())
    settings = {
        key.removeprefix("SI."): str(value).lower() if isinstance(value, bool) else repr(value)
        for key, value in header["FrameData"].items()
    }
    frames, times = noise(5, 1, 6, 10), np.arange(5) / 10.5318
    scanimage("s/m.tif", frames, settings, times=times, regions=header["RoiGroups"])
    result = quickly("s", set=ZONE)
    assert members(result, "acquisition") == ["m"]
    assert_series(result, "m", frames[:, 0], times)


def test_planes_channels_and_split_files_equal_roiextractors():
    frames = noise(80, 2, 6, 10)
    split_volumes(frames)
    result = quickly("s", set=ZONE)
    assert (result.warnings, result.unclaimed) == ([], [])
    assert len(members(result, "acquisition")) == 6
    for plane, channel in [(0, 1), (1, 3), (2, 3)]:
        peer = ScanImageImagingExtractor("s/m_1_1.tif", f"Channel {channel}", plane_index=plane)
        name = f"m_1_plane{plane}_channel{channel}"
        assert_series(result, name, peer.get_series(), peer.get_times())
        assert_series(result, name, frames[plane::4, channel // 2], np.arange(plane, 80, 4) / 30)
    with opened(result) as nwb:
        assert nwb.acquisition[name].rate == SCAN_RATE / 4


def test_a_missing_file_leaves_a_gap_and_moves_no_frame_to_another_plane():
    frames = noise(28, 2, 6, 10)
    split_volumes(frames)
    Path("s/m_1_2.tif").unlink()
    result = quickly("s", set=ZONE)
    assert "m_1_3.tif: 7 frames are missing" in result.warnings[0]
    kept = np.array([1, 5, 17, 21, 25])
    assert_series(result, "m_1_plane1_channel1", frames[kept, 0], kept / SCAN_RATE)


def test_frame_times_win_over_the_headers_rate():
    frames, times = noise(50, 1, 6, 10), np.arange(50) / 29.97
    scanimage("s/m.tif", frames, times=times)
    assert_series(quickly("s", set=ZONE), "m", frames[:, 0], times)
    scanimage("s/m.tif", frames, times=np.r_[times[:40], np.zeros(10)])
    assert "frame 41 has the time 0.0 s" in problems("s", set=ZONE, output="other.nwb")


@pytest.mark.parametrize("averaged", [1, 2])
def test_several_frames_for_each_slice(averaged):
    frames, numbers = noise(12, 1, 6, 10), np.arange(1, 13) * averaged
    settings = scanimage_settings(
        planes=3, repeats=2 * averaged, **{"hScan2D.logAverageFactor": averaged}
    )
    scanimage("s/m.tif", frames, settings, numbers)
    kept = [2, 3, 8, 9]
    assert_series(quickly("s", set=ZONE), "m_plane1", frames[kept, 0], (numbers[kept] - 1) / 30)


def test_runs_keep_their_own_start_times_and_other_tiffs_go_to_tiff():
    frames = noise(4, 1, 6, 10)
    scanimage("s/m_00001.tif", frames, second=1.5)
    scanimage("s/m_00002.tif", frames + 1, second=21.75)
    tifffile.imwrite("s/m_00003.tif", frames[0, 0])
    result = quickly("s", set=ZONE | STARTED)
    assert members(result, "acquisition") == ["images", "m_00001", "m_00002"]
    assert_series(result, "m_00002", frames[:, 0] + 1, 21.75 + np.arange(4) / SCAN_RATE)


@pytest.mark.parametrize("missing", [1, 130, 400, 577, 600])
def test_a_file_cut_anywhere_in_its_last_frame(missing):
    frames = noise(5, 2, 6, 10)
    scanimage("s/m.tif", frames, scanimage_settings((1, 2)))
    cut("s/m.tif", -missing)
    result = quickly("s", set=ZONE)
    assert "m.tif: it is cut off. Its first 8 pages" in result.warnings[0]
    assert_series(result, "m_channel1", frames[:4, 0], np.arange(4) / SCAN_RATE)


def test_a_damaged_file_is_an_error_and_does_not_fall_to_tiff():
    scanimage("s/m.tif", noise(4, 2, 6, 10))
    assert "lists 1 saved channels" in problems("s", set=ZONE)
    cut("s/m.tif", 100)
    message = problems("s", set=ZONE)
    assert message.count("m.tif") == 1 and "truncated" in message


@pytest.mark.parametrize(
    "settings",
    [
        "scanimage.SI4.channelsSave = [1;2]\nscanimage.SI4.stackNumSlices = 2\n"
        "scanimage.SI4.fastZEnable = 1\nscanimage.SI4.fastZDiscardFlybackFrames = true\n"
        "scanimage.SI4.fastZNumDiscardFrames = 1\nscanimage.SI4.scanFrameRate = 30\n"
        "scanimage.SI4.triggerClockTimeFirst = '06-05-2024 10:00:02.000'",
        "frameNumberAcquisition = {number}\nframeTimestamps_sec = {time:.6f}\nepoch = [2024 5 6 10 0 2]\n"
        "scanimage.SI.hChannels.channelSave = [1;2]\nscanimage.SI.hStackManager.numSlices = 2\n"
        "scanimage.SI.hStackManager.framesPerSlice = Inf\nscanimage.SI.hFastZ.enable = true\n"
        "scanimage.SI.hFastZ.discardFlybackFrames = true\nscanimage.SI.hFastZ.numDiscardFlybackFrames = 1",
    ],
    ids=["4", "5"],
)
def test_volumes_of_older_versions(settings):
    pages = noise(18, 6, 10)
    old_scanimage("s/m.tif", pages, lambda i: settings.format(number=i // 2 + 1, time=i // 2 / 30))
    result = quickly("s", set=ZONE | STARTED)
    assert_series(result, "m_plane1_channel2", pages[3::6], 2 + np.array([1, 4, 7]) / 30)


def test_version_3_joins_the_files_of_one_trigger_only():
    pages = noise(12, 6, 10)
    old_scanimage("s/a001_001.tif", pages[:4], version_3())
    old_scanimage("s/a001_002.tif", pages[4:8], version_3())
    old_scanimage("s/a002_001.tif", pages[8:], version_3(second=9))
    result = quickly("s", set=ZONE)
    assert_series(result, "a001", pages[:8], np.arange(8) / 8)
    assert_series(result, "a002_001", pages[8:], 9 + np.arange(4) / 8)
    Path("s/a001_002.tif").rename("s/a001_003.tif")
    assert "frames are missing between" in problems("s", set=ZONE, output="other.nwb")


def test_a_missing_rate_names_the_option():
    pages = noise(4, 6, 10)
    old_scanimage("s/m.tif", pages, version_3(rate="[]"))
    assert "-O rate=" in problems("s", set=ZONE)
    assert_series(quickly("s", set=ZONE, options={"rate": 4}), "m", pages, np.arange(4) / 4)


def test_a_stack_without_frame_times_is_given_none():
    pages = noise(6, 6, 10)
    old_scanimage("s/m.tif", pages, version_3(planes=3))
    with opened(quickly("s", set=ZONE)) as nwb:
        np.testing.assert_array_equal(
            nwb.acquisition["m"]["plane002_frame000_channel1"][:], pages[4].T
        )
