import pickle
from fractions import Fraction
from pathlib import Path

import cv2
import h5py
import numpy as np
import pandas as pd
import pytest
from exp2nwb.extractors.deeplabcut import detect, reading
from imaging_builders import cut, members, predictions, quickly, stored, stored_times, video
from support import (
    STARTED,
    SUBJECT,
    convert,
    critical_findings,
    opened,
    problems,
    text_file,
    times_of,
)

NAME = "camDLC_net_taskMay6"
POSE = f"processing/behavior/{NAME}"
RATE = {"set": STARTED, "options": {"rate": 10}}
UNEVEN = np.array([0, 40, 80, 200, 240, 280])


@pytest.fixture(autouse=True)
def folder():
    Path("s").mkdir()


def assert_equal_to_pandas(pose, table):
    assert list(pose.skeleton.nodes[:]) == list(table.columns.unique("bodyparts"))
    for part, series in pose.pose_estimation_series.items():
        np.testing.assert_array_equal(series.data[:], table[part][["x", "y"]])
        np.testing.assert_array_equal(series.confidence[:], table[part]["likelihood"])


def test_a_real_h5_file_and_its_video_equal_pandas_and_opencv(data):
    folder = data / "dlc/openfield"
    result = convert(folder, set=STARTED | SUBJECT)
    assert critical_findings(result) == []
    assert (result.warnings, result.unclaimed) == ([], [])
    (file,) = folder.glob("*.h5")
    peer = cv2.VideoCapture(str(folder / "m3v1mp4.mp4"))
    times = np.arange(peer.get(cv2.CAP_PROP_FRAME_COUNT)) / peer.get(cv2.CAP_PROP_FPS)
    decoded = [peer.grab() and peer.get(cv2.CAP_PROP_POS_MSEC) / 1000 for _ in range(60)]
    np.testing.assert_allclose(decoded, times[:60], atol=1e-6)
    with opened(result) as nwb:
        pose = nwb.processing["behavior"][file.stem]
        assert_equal_to_pandas(pose, pd.read_hdf(file).droplevel(0, axis=1))
        assert pose.source_video is nwb.acquisition["m3v1mp4"]
        np.testing.assert_allclose(times_of(pose["snout"]), times, atol=1e-6)
    np.testing.assert_allclose(stored_times(result, "acquisition/m3v1mp4"), times, atol=1e-6)


def test_a_real_csv_file_of_several_animals_equals_pandas(data):
    (file,) = (data / "dlc/multianimal").glob("*.csv")
    assert "-O rate=" in problems(file, set=STARTED)
    result = convert(file, set=STARTED | SUBJECT, options={"rate": 30, "name": "mice"})
    assert critical_findings(result) == []
    table = pd.read_csv(file, header=[0, 1, 2, 3], index_col=0).droplevel(0, axis=1)
    with opened(result) as nwb:
        for individual in ("individual1", "individual2", "individual3", "single"):
            assert_equal_to_pandas(
                nwb.processing["behavior"][f"mice_{individual}"], table[individual]
            )


@pytest.mark.parametrize(("layout", "most"), [("table", 0), ("fixed", 1 << 20)])
def test_both_pandas_layouts_loaded_or_lazy(layout, most, monkeypatch):
    monkeypatch.setattr(reading, "_MOST_LOADED", most)
    table = predictions(6, ["nose"], ["a", "b"])
    table = table.astype({table.columns[1]: "f4"})  # a second block of columns
    table.to_hdf(f"s/{NAME}.h5", key="tracks", format=layout)
    result = quickly("s", **RATE)
    np.testing.assert_array_equal(stored(result, f"{POSE}_a/nose/data"), table.values[:, :2])
    np.testing.assert_array_equal(stored(result, f"{POSE}_b/nose/confidence"), table.values[:, 5])


def test_pose_takes_its_videos_true_times_once_for_h5_and_csv():
    video("s/cam.mp4", UNEVEN)
    video("s/cam2.mp4", np.arange(6) * 40)
    predictions(6).to_hdf(f"s/{NAME}.h5", key="df_with_missing", format="table")
    predictions(6).to_csv(f"s/{NAME}.csv")
    text_file("s/config.yaml", "Task: task\nskeleton: [[tail base, nose]]")
    result = quickly("s", set=STARTED)
    assert (result.warnings, result.unclaimed) == ([], [])
    assert members(result, "processing/behavior") == ["Skeletons", NAME]
    np.testing.assert_allclose(stored_times(result, f"{POSE}/tail_base"), UNEVEN / 1000)
    assert stored(result, f"processing/behavior/Skeletons/{NAME}/edges").tolist() == [[1, 0]]


def test_more_or_fewer_rows_than_frames_is_an_error_with_both_counts():
    video("s/cam.mp4", UNEVEN)
    for rows in (7, 5):
        predictions(rows).to_csv(f"s/{NAME}.csv")
        assert f"it has {rows} frames, but cam.mp4 has 6" in problems("s", set=STARTED)
    result = quickly("s", set=STARTED, options={"allow_truncated": True})
    np.testing.assert_allclose(stored_times(result, f"{POSE}/nose"), UNEVEN[:5] / 1000)


def test_a_spreadsheets_copy_with_rows_removed_keeps_values_and_times():
    table = predictions(6).drop([0, 3])
    table.to_csv(f"s/{NAME}.csv", sep=";", decimal=",", encoding="utf-16", lineterminator="\r\n")
    result = quickly("s", **RATE)
    np.testing.assert_array_equal(stored(result, f"{POSE}/nose/data"), table.values[:, :2])
    np.testing.assert_allclose(stored_times(result, f"{POSE}/nose"), [0.1, 0.2, 0.4, 0.5])


def test_a_cut_csv_file_converts_up_to_its_last_whole_row():
    predictions(6).to_csv(f"s/{NAME}.csv")
    cut(f"s/{NAME}.csv", -50)
    result = quickly("s", **RATE)
    assert "cut off in line 9" in result.warnings[0]
    np.testing.assert_array_equal(
        stored(result, f"{POSE}/nose/data"), predictions(6).values[:5, :2]
    )


def test_the_record_of_the_analysis_gives_rate_and_crop():
    predictions(6).to_csv(f"s/{NAME}_filtered.csv")
    record = {"fps": 50.0, "cropping": True, "cropping_parameters": [10, 90, 20, 80]}
    Path(f"s/{NAME}_meta.pickle").write_bytes(pickle.dumps({"data": record}))
    result = quickly("s", set=STARTED)
    np.testing.assert_allclose(stored_times(result, f"{POSE}_filtered/nose"), np.arange(6) / 50)
    assert b"(10, 20)" in stored(result, f"{POSE}_filtered/nose/reference_frame")


def test_3d_positions_are_not_in_pixels():
    predictions(6, ["scorer"], coords=list("xyz")).to_csv(f"s/{NAME}.csv")
    with h5py.File(quickly("s", **RATE)) as file:
        positions = file[f"{POSE}/scorer_2/data"]
        assert (positions.shape, positions.attrs["unit"]) == ((6, 3), "unknown")


def test_bad_h5_files_are_named():
    predictions(6).to_hdf(f"s/{NAME}.h5", key="df", format="table")
    with h5py.File(f"s/{NAME}.h5", "a") as file:
        file["df"].attrs["values_cols"] = np.bytes_(pickle.dumps(Fraction(1), 0))
    assert "asks for fractions.Fraction" in problems("s", **RATE)
    cut(f"s/{NAME}.h5", 3000)
    assert "it cannot be read as DeepLabCut's predictions" in problems("s", **RATE)


def test_training_labels_are_not_predictions():
    labels = predictions(2, coords=["x", "y"]).set_axis(["img0.png", "img1.png"])
    labels.to_csv("s/CollectedData.csv")
    labels.to_hdf("s/CollectedData.h5", key="df_with_missing", format="table")
    predictions(2).set_axis(labels.index).to_csv("s/machinelabels.csv")
    assert not any(map(detect, Path("s").iterdir()))
