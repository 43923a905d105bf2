from pathlib import Path

import cv2
import numpy as np
import pytest
import read_roi
import tifffile
from exp2nwb.extractors.imagej.masks import pixels
from imaging_builders import cut, link_target, members, noise, quickly, stored, stored_masks
from roifile import ROI_TYPE, ImagejRoi, roiwrite
from support import STARTED, SUBJECT, convert, critical_findings, problems

SETS = "processing/ophys/ImageSegmentation"
RATE = {"set": STARTED, "options": {"rate": 10}}


def box(left, top, right, bottom, kind=ROI_TYPE.RECT, **more):
    return ImagejRoi(roitype=kind, left=left, top=top, right=right, bottom=bottom, **more)


def outline(points, kind):
    roi = ImagejRoi.frompoints(points)
    roi.roitype = kind
    return roi


def depth(roi, x, y):
    """How far the pixel's centre lies inside a selection of read_roi's."""
    if roi["type"] == "oval":
        across, down = (
            (x + 0.5 - roi["left"]) / roi["width"],
            (y + 0.5 - roi["top"]) / roi["height"],
        )
        return 0.5 - np.hypot(across - 0.5, down - 0.5)
    return cv2.pointPolygonTest(np.float32([roi["x"], roi["y"]]).T.copy(), (x + 0.5, y + 0.5), True)


@pytest.mark.parametrize("folder", ["imagej-roi", "tiff/fissa-crops", "tiff/sima-ca1"])
def test_real_sets_equal_read_roi_and_opencv(data, folder):
    has_movie = folder.startswith("tiff")
    # The DANDI check of the two with movies is among the tests of tiff.
    result = convert(
        data / folder,
        set=STARTED | SUBJECT,
        options={"rate": 10} if has_movie else {},
        check=not has_movie,
    )
    assert has_movie or critical_findings(result) == []
    files = sorted((data / folder).rglob("*.zip"))
    for file, name in zip(files, members(result, SETS), strict=True):
        rois = read_roi.read_roi_zip(file)
        assert stored(result, f"{SETS}/{name}/roi_name").astype(str).tolist() == list(rois)
        for roi, mask in zip(rois.values(), stored_masks(result, name), strict=True):
            ours = set(mask[["x", "y"]].tolist())
            low, high = np.min(list(ours), axis=0) - 4, np.max(list(ours), axis=0) + 4
            depths = {
                (x, y): depth(roi, x, y)
                for x in range(low[0], high[0])
                for y in range(low[1], high[1])
            }
            assert (
                {p for p in depths if depths[p] > 1e-4}
                <= ours
                <= {p for p in depths if depths[p] > -1e-4}
            )
    if has_movie:
        (movie,) = members(result, "acquisition")
        assert link_target(result, f"{SETS}/{name}/imaging_plane").endswith(movie)


RING = np.float32([0, 0, 0, 1, 3, 0, 1, 3, 3, 1, 0, 3, 4, 0, 1, 1, 1, 2, 1, 1, 2, 2, 1, 1, 2, 4])


@pytest.mark.parametrize(
    ("roi", "picture"),
    [
        (box(1, 0, 4, 2), ".### .###"),
        (box(0, 0, 5, 4, ROI_TYPE.OVAL), ".###. ##### ##### .###."),
        (box(0, 0, 6, 4, rounded_rect_arc_size=4), ".####. ###### ###### .####."),
        (box(0, 0, 3, 3, multi_coordinates=RING, shape_roi_size=len(RING)), "### #.# ###"),
        (outline([[0, 0], [3, 0], [0, 3]], ROI_TYPE.POLYGON), "### ##. #.."),
        (outline([[0.6, 0.4], [2.6, 0.4], [2.6, 1.6], [0.6, 1.6]], ROI_TYPE.FREEHAND), ".## .##"),
        (outline([[0, 0], [2, 0], [2, 1]], ROI_TYPE.POLYLINE), "### ..#"),
        (outline([[2, 0], [0, 1]], ROI_TYPE.POINT), "..# #.."),
    ],
)
def test_each_kind_of_selection(roi, picture):
    expected = [
        [x, y] for y, row in enumerate(picture.split()) for x, c in enumerate(row) if c == "#"
    ]
    assert sorted(pixels(ImagejRoi.frombytes(roi.tobytes())).tolist()) == sorted(expected)


def test_loose_files_are_one_set_in_numeric_order_clipped_to_their_movie():
    Path("s").mkdir()
    tifffile.imwrite("s/m.tif", noise(5, 6, 10))
    box(8, -1, 12, 1).tofile("s/cell10.roi")
    box(0, 5, 1, 6).tofile("s/cell2.roi")
    result = quickly("s", **RATE)
    assert (members(result, SETS), result.unclaimed) == (["rois"], [])
    masks = [mask.tolist() for mask in stored_masks(result, "rois")]
    assert masks == [[(0, 5, 1)], [(8, 0, 1), (9, 0, 1)]]
    assert members(quickly("s/cell2.roi", set=STARTED), SETS) == ["cell2"]


def test_a_plane_is_shared_only_where_the_movie_is_certain():
    Path("s").mkdir()
    for name in ("left", "right"):
        tifffile.imwrite(f"s/{name}.tif", noise(5, 6, 10))
    roiwrite("s/RoiSet.zip", [box(0, 0, 2, 2, name="a")])
    roiwrite("s/right_RoiSet.zip", [box(0, 0, 2, 2, name="a")])
    roiwrite("s/left_RoiSet.zip", [box(20, 0, 22, 2, name="far")])
    result = quickly("s", **RATE)
    planes = [link_target(result, f"{SETS}/{name}/imaging_plane") for name in members(result, SETS)]
    assert [Path(plane).name for plane in planes] == ["RoiSet_plane", "left_RoiSet_plane", "right"]
    assert "far lies outside" in result.warnings[0] and "could belong to" in result.warnings[1]


def test_a_cut_set_is_an_error():
    roiwrite("RoiSet.zip", [box(0, 0, 2, 2, name="a")])
    cut("RoiSet.zip", 60)
    assert "RoiSet.zip cannot be read; it may be cut off" in problems("RoiSet.zip", set=STARTED)
