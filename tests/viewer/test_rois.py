import io
import zipfile
from base64 import b64decode, b64encode
from pathlib import Path

import numpy as np
import pynwb
import pytest
import roifile
from editing_support import (
    FRAMES,
    HEIGHT,
    MOVIE,
    SETS,
    WIDTH,
    Failure,
    add_plane,
    ask,
    box,
    noise,
    saved_rois,
    store,
    write_movie,
)
from hypothesis import given
from hypothesis import strategies as st
from read_roi import read_roi_zip
from support import opened
from viewer_support import CELLS, new_nwb, save

import exp2nwb
from exp2nwb.viewer.editing import roi_traces, shapes


def roi(name, pixels, **more):
    x, y = zip(*sorted(pixels), strict=True)
    return {"name": name, "x": x, "y": y, **more}


def pixels_of(found):
    return set(zip(found["x"], found["y"], strict=True))


def save_set(server, rois, name="drawn", opened=None, path=MOVIE, **values):
    store(server, "roi/save", {"name": name, "rois": rois, "opened": opened}, path=path, **values)


def imported(server, content, name="RoiSet.zip"):
    return ask(server, "roi/import", {"name": name, "content": b64encode(content).decode()})


@pytest.fixture
def server(serve):
    return serve(write_movie(Path("a.nwb")), edit=True)


def test_shapes_hold_the_pixels_whose_middles_are_inside(server):
    def draw(kind, points):
        return ask(server, "roi/draw", {"kind": kind, "points": points}, path=MOVIE)

    assert pixels_of(draw("polygon", [(30, 2), (35, 2), (35, 5), (30, 5)])) == box(30, 2, 35, 5)
    inside = {
        (x, y)
        for x, y in box(0, 0, WIDTH, HEIGHT)
        if np.hypot((x + 0.5 - 26) / 6, (y + 0.5 - 7.5) / 3.5) < 1
    }
    assert pixels_of(draw("ellipse", [(32, 4), (20, 11)])) == inside
    with pytest.raises(Failure, match="holds the middle of no pixel"):
        draw("polygon", [(1, 1), (5, 1), (9, 1)])


def test_one_click_finds_each_cell(serve, session_file):
    server = serve(session_file)
    for x, y in CELLS:
        found = pixels_of(ask(server, "roi/cell", path=MOVIE, x=x + 1, y=y - 1, diameter=9))
        true = {(i, j) for i, j in box(0, 0, 64, 48) if np.hypot(i - x, j - y) <= 4}
        assert len(found & true) / len(found | true) > 0.85
        np.testing.assert_allclose(np.mean(list(found), 0), (x, y), atol=0.2)
    with pytest.raises(Failure, match="no cell stands out"):
        ask(server, "roi/cell", path=MOVIE, x=8, y=40, diameter=9)


def test_trace_is_weighted_scaled_and_broken_at_a_gap(serve):
    times = np.r_[np.arange(20), np.arange(50, 60)] / 5
    server = serve(write_movie(Path("a.nwb"), timestamps=times, conversion=0.5, offset=-3.0))
    pixels = {"name": "a", "x": [-1, 30, 31], "y": [2, 2, 20], "weight": [9, 1, 3]}
    found = ask(server, "roi/trace", {"roi": pixels}, path=MOVIE)
    mean = (noise()[:, 30, 2] + 3.0 * noise()[:, 31, 20]) / 4 * 0.5 - 3
    np.testing.assert_allclose(found["values"], np.insert(mean, 20, np.nan))
    np.testing.assert_allclose(found["times"], np.insert(times, 20, np.nan))
    assert (found["unit"], found["pixels"]) == ("photons", 2)


def test_long_trace_fills_in_with_true_values(server, monkeypatch):
    monkeypatch.setattr(roi_traces, "_BLOCK_PIXELS", 4 * WIDTH * HEIGHT)
    monkeypatch.setattr("exp2nwb.viewer.routes.rois._FIRST_LOOK", -1)
    counts = []
    while FRAMES not in counts:
        found = ask(server, "roi/trace", {"roi": roi("a", {(33, 5)})}, path=MOVIE)
        frames = np.round(found["times"] * 5).astype(int)
        assert found["values"].tolist() == noise()[frames, 33, 5].tolist()
        counts.append(found["read"])
    assert counts[:2] == [4, 8]


def test_saved_set_is_measured_by_analyze_and_then_kept(server):
    masks = {"007": box(30, 2, 35, 5), "<b>µ</b>": box(3, 18, 6, 20), "edge": box(38, -2, 42, 2)}
    save_set(server, [roi(*own) for own in masks.items()])
    masks["edge"] = box(38, 0, 40, 2)
    plain = {"motion": False, "background": "none", "line_shift": "none", "skip": 0}
    options = {"rois": "drawn", "neuropil": False, **plain}
    exp2nwb.analyze("calcium", "a.nwb", "b.nwb", options=options, check=False)
    Path("b.nwb").replace("a.nwb")
    with opened("a.nwb") as nwb:
        assert saved_rois(nwb) == saved_rois(nwb, "calcium") == masks
        table = nwb.processing["ophys"]["ImageSegmentation"]["drawn"]
        assert table.imaging_plane is nwb.acquisition["movie"].imaging_plane
        measured = nwb.processing["ophys"]["Fluorescence"]["calcium_raw"].data[:]
    for column, own in enumerate(masks.items()):
        shown = ask(server, "roi/trace", {"roi": roi(*own)}, path=MOVIE)["values"]
        np.testing.assert_allclose(measured[:, column], shown, rtol=1e-6)

    before = Path("a.nwb").read_bytes()
    for name, cause in [("drawn", "points at the rows"), ("calcium", "not drawn in this page")]:
        for rois in ([roi("moved", box(1, 1, 3, 3))], []):
            with pytest.raises(Failure, match=f"{cause}.*such as drawn_2"):
                save_set(server, rois, name, f"{SETS}/{name}")
    assert Path("a.nwb").read_bytes() == before


def test_set_is_replaced_only_if_opened_and_goes_with_its_last_roi(server):
    save_set(server, [roi("a", box(1, 1, 3, 3)), roi("b", box(30, 5, 33, 6))])
    first, second = ask(server, "roi/set", path=MOVIE, table=f"{SETS}/drawn")
    assert (first["name"], pixels_of(first)) == ("a", box(1, 1, 3, 3))
    with pytest.raises(Failure, match="has a drawn already"):
        save_set(server, [second])
    save_set(server, [second], opened=f"{SETS}/drawn")
    with opened("a.nwb") as nwb:
        assert saved_rois(nwb) == {"b": box(30, 5, 33, 6)}
    save_set(server, [], opened=f"{SETS}/drawn")
    with opened("a.nwb") as nwb:
        assert not nwb.processing


def test_faulty_sets_are_refused(server):
    good, before = roi("a", box(1, 1, 3, 3)), Path("a.nwb").read_bytes()
    for name, rois, message in [
        ("a/b", [good], "cannot be called"),
        ("auto", [good], "cannot be called"),
        ("drawn", [], "no ROI to save"),
        ("drawn", [good, good | {"name": "a "}], "Rename 'a'"),
        ("drawn", [good | {"name": "a\0"}], "NWB cannot store"),
        ("drawn", [good, roi("far", box(50, 1, 53, 3))], "far lie outside"),
    ]:
        with pytest.raises(Failure, match=message):
            save_set(server, rois, name)
    assert Path("a.nwb").read_bytes() == before


def test_volume_keeps_each_set_in_its_plane(serve):
    server = serve(write_movie(Path("a.nwb"), noise(3)), edit=True)
    drawn = roi("a", {(33, 5)})
    found = ask(server, "roi/trace", {"roi": drawn}, path=MOVIE, plane=2)
    assert found["values"].tolist() == noise(3)[:, 33, 5, 2].tolist()
    save_set(server, [drawn], plane=2)
    with opened("a.nwb") as nwb:
        assert saved_rois(nwb) == {"a": {(33, 5, 2)}}
    sets = [ask(server, "roi/scene", path=MOVIE, plane=plane)["sets"] for plane in range(3)]
    assert sets == [[], [], [{"path": f"{SETS}/drawn", "kept": None}]]


def test_camera_gets_a_plane_and_a_corrected_movie_that_of_its_original(serve):
    with pynwb.NWBHDF5IO(write_movie(Path("a.nwb")), "a") as file:
        nwb = file.read()
        camera, corrected = (
            pynwb.image.ImageSeries(name=name, data=noise(), unit="counts", rate=5.0)
            for name in ("camera", "corrected")
        )
        shifts = pynwb.TimeSeries("xy_translation", np.zeros((FRAMES, 2)), "pixels", rate=5.0)
        stack = pynwb.ophys.CorrectedImageStack(
            corrected=corrected, original=nwb.acquisition["movie"], xy_translation=shifts
        )
        nwb.add_acquisition(camera)
        nwb.create_processing_module("ophys", "Motion.").add(pynwb.ophys.MotionCorrection(stack))
        file.write(nwb)
    server = serve(Path("a.nwb"), edit=True)
    for path in ask(server, "roi/scenes")[1:]:
        save_set(server, [roi("a", {(33, 5)})], Path(path).name, path=path)
    with opened("a.nwb") as nwb:
        tables = nwb.processing["ophys"]["ImageSegmentation"].plane_segmentations
        planes = {name: table.imaging_plane.name for name, table in tables.items()}
    assert planes == {"camera": "camera_plane", "corrected": "plane"}


def test_without_a_movie_rois_stay_with_their_mean_image(serve):
    nwb, mask = new_nwb(), np.zeros((WIDTH, HEIGHT))
    mask[33, 5], mask[34, 5] = 0.25, 0.75
    module, holder = nwb.create_processing_module("ophys", "ROIs."), pynwb.ophys.ImageSegmentation()
    module.add(holder)
    for name in ("upper", "lower"):
        table = holder.create_plane_segmentation("Cells.", add_plane(nwb, name), name)
        table.add_roi(image_mask=mask)
        mean = pynwb.image.GrayscaleImage("mean", noise()[0])
        module.add(pynwb.base.Images(f"{name}_images", [mean]))
    server, path = serve(save(nwb, Path("a.nwb")), edit=True), "/processing/ophys/upper_images/mean"
    save_set(server, ask(server, "roi/set", path=path, table=f"{SETS}/upper"), path=path)
    for image, names in [(path, ["drawn", "upper"]), (path.replace("upper", "lower"), ["lower"])]:
        assert [Path(s["path"]).name for s in ask(server, "roi/scene", path=image)["sets"]] == names
    with opened("a.nwb") as nwb:
        table = nwb.processing["ophys"]["ImageSegmentation"]["drawn"]
        assert table["pixel_mask"][0].tolist() == [(33, 5, 0.25), (34, 5, 0.75)]
        assert table.imaging_plane.name == "upper"


def test_export_is_read_by_roifile_and_read_roi():
    oval, corners = shapes.drawn("ellipse", [(32, 4), (20, 11)]), [(30, 2), (38, 3), (31, 9)]
    polygon, found = shapes.drawn("polygon", corners), shapes.Roi("c/1", [7, 8], [3, 3])
    oval.name, polygon.name = "cell 1.5", "007"
    Path("RoiSet.zip").write_bytes(shapes.to_imagej([oval, polygon, found]))
    theirs = read_roi_zip("RoiSet.zip")
    assert list(theirs) == ["cell 1.5", "007", "c_1"]
    expected = {"type": "oval", "left": 20, "top": 4, "width": 12, "height": 7}
    assert theirs["cell 1.5"].items() >= expected.items()
    assert list(zip(theirs["007"]["x"], theirs["007"]["y"], strict=True)) == corners
    assert pixels_of(theirs["c_1"]) == {(7, 3), (9, 3), (9, 4), (7, 4)}
    read = roifile.roiread("RoiSet.zip")
    assert [own.name for own in read] == ["cell 1.5", "007", "c/1"]
    assert list(map(tuple, read[1].coordinates())) == corners


@given(
    st.sets(st.tuples(st.integers(3, 9), st.integers(0, 4)), min_size=1),
    st.sampled_from(["a", "007", "µ 1", "🐭", "../a", ".a"]),
)
def test_any_mask_survives_imagej(pixels, name):
    content = shapes.to_imagej([shapes.Roi(**roi(name, pixels))])
    (back,), warnings = shapes.from_imagej("RoiSet.zip", content)
    assert (back.name, pixels_of(vars(back)), warnings) == (name, pixels, [])


def test_import_says_what_it_changes(server):
    def rectangle(name, left, top, z):
        sides = {"left": left, "top": top, "right": left + 4, "bottom": top + 2}
        return roifile.ImagejRoi(roitype=roifile.ROI_TYPE.RECT, name=name, z_position=z, **sides)

    roifile.roiwrite("in.zip", [rectangle("whole", 30, 5, 1), rectangle("cut", -2, 5, 2)])
    found = imported(server, Path("in.zip").read_bytes())
    assert list(map(pixels_of, found["rois"])) == [box(30, 5, 34, 7), box(0, 5, 2, 7)]
    assert found["warnings"][0] == "RoiSet.zip: the frame's edge cuts cut."
    assert "drawn on 2 planes" in found["warnings"][1]
    single = imported(server, rectangle("one", 1, 1, 0).tobytes(), "ONE.ROI")
    exported = b64decode(ask(server, "roi/export", {"rois": single["rois"]})["zip"])
    assert zipfile.ZipFile(io.BytesIO(exported)).namelist() == ["one.roi"]
    for content in (b"", b"not an ROI", exported[:60], b"PK\x05\x06" + bytes(18)):
        with pytest.raises(Failure, match=r"^RoiSet\.zip: "):
            imported(server, content)


def test_parts_can_be_drawn_on_but_not_saved_to(serve, session_file):
    exp2nwb.split(session_file, "parts")
    server = serve(Path("parts"), edit=True)
    assert "folder of parts" in ask(server, "roi/scene", path=MOVIE)["locked"]
    rois = ask(server, "roi/set", path=MOVIE, table=f"{SETS}/cells")
    assert [(np.mean(own["x"]), np.mean(own["y"])) for own in rois] == CELLS
    assert ask(server, "roi/trace", {"roi": rois[0]}, path=MOVIE)["read"] == 200
    with pytest.raises(Failure, match="folder of parts"):
        ask(server, "roi/save", {"state": "", "name": "a", "rois": rois}, path=MOVIE)
