from pathlib import Path

import cv2
import numpy as np
import pytest
from exp2nwb.extractors.video import _times
from imaging_builders import cut, quickly, stored, stored_times, video
from support import STARTED, SUBJECT, convert, critical_findings, opened, problems, text_file

UNEVEN = np.array([0, 40, 80, 200, 240, 280, 320, 400, 440, 480, 520, 560])


def test_a_real_avi_file_equals_opencv(data):
    file = data / "aodata/test-data/test.avi"
    result = convert(file, set=STARTED | SUBJECT)
    assert critical_findings(result) == []
    peer = cv2.VideoCapture(str(file))
    with opened(result) as nwb:
        series = nwb.acquisition["test"]
        assert (series.num_samples, series.rate) == (
            peer.get(cv2.CAP_PROP_FRAME_COUNT),
            peer.get(cv2.CAP_PROP_FPS),
        )
        assert Path(series.external_file[0]).resolve() == file.resolve()


@pytest.mark.parametrize(
    ("suffix", "codec"), [("mp4", "libx264"), ("mkv", "libx264"), ("avi", "mjpeg")]
)
def test_dropped_frames_stay_gaps_and_the_path_is_relative(suffix, codec):
    video(f"s/cam/side 1.{suffix}", UNEVEN, codec)
    Path("nwb").mkdir()
    result = quickly("s", set=STARTED, output="nwb/out.nwb")
    assert result.warnings == []
    series = "acquisition/cam_side_1"
    np.testing.assert_allclose(stored_times(result, series), UNEVEN / 1000)
    assert stored(result, f"{series}/external_file")[0].decode() == f"../s/cam/side 1.{suffix}"
    assert stored(result, f"{series}/dimension").tolist() == [48, 32]


@pytest.mark.parametrize("ticks", [[0, 1, 2, 0, 0], [*range(1, 100), 0], [0, None]])
def test_times_that_do_not_rise_are_not_used(ticks):
    assert _times(ticks, 1) is None


def test_a_stream_without_times_needs_an_option():
    video("s/cam.h264", UNEVEN)
    assert "-O rate=" in problems("s", set=STARTED)
    stamped = {"set": STARTED, "options": {"timestamps": "times.txt"}}
    text_file("s/times.txt", "\n".join(map(str, UNEVEN[:-1])))
    assert "11 timestamps for the 12 frames" in problems("s", **stamped)
    text_file("s/times.txt", "\n".join(map(str, UNEVEN)))
    np.testing.assert_array_equal(stored_times(quickly("s", **stamped), "acquisition/cam"), UNEVEN)


@pytest.mark.parametrize(
    ("name", "options", "loss"),
    [
        ("v.avi", {}, "of its 50 frames"),
        ("v.mp4", {"movflags": "faststart"}, "of its 50 frames"),
        ("v.mkv", {}, "s after its last"),
    ],
)
def test_a_cut_video_converts_up_to_its_last_whole_frame(name, options, loss):
    video(name, np.arange(50) * 40, "mjpeg", **options)
    content = Path(name).read_bytes()
    starts = [at for at in range(len(content)) if content.startswith(b"\xff\xd8\xff", at)]
    cut(name, starts[30] + 100)
    result = quickly(name, set=STARTED)
    assert "it is cut off" in result.warnings[0] and loss in result.warnings[0]
    np.testing.assert_allclose(stored_times(result, "acquisition/v"), np.arange(30) * 0.04)


def test_a_video_without_its_index_is_an_error():
    video("v.mp4", UNEVEN)
    cut("v.mp4", 2000)
    assert "v.mp4: it cannot be read as a video" in problems("v.mp4", set=STARTED)
