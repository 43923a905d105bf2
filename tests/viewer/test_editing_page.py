"""Drawing, marking and editing in Chromium, with pynwb as the witness of what was saved."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import roifile
from editing_support import HEIGHT, SETS, WIDTH, box, noise, saved_rois, store, write_movie
from PIL import Image
from playwright.sync_api import expect
from support import opened
from viewer_support import CELLS, settle, visit

MARKUP = '<img src=x onerror="alert(1)"> 007'


@pytest.fixture
def file(session_file):
    return shutil.copytree(session_file.parent, Path("session").absolute()) / session_file.name


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def on_image(page, x, y):
    """Where a point of the image is on the screen, by the picture and not by the page's sums."""
    image = page.locator(".surface image")
    area = image.evaluate("own => own.getBoundingClientRect().toJSON()")
    scale = area["width"] / float(image.get_attribute("width"))
    return area["x"] + x * scale, area["y"] + y * scale


def drag(page, start, stop):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=2)
    page.mouse.up()
    settle(page)


def draw_box(page, left, top, right, bottom):
    button(page, "Polygon").click()
    for corner in [(left, top), (right, top), (right, bottom), (left, bottom)]:
        page.mouse.click(*on_image(page, *corner))
    page.keyboard.press("Enter")
    settle(page)


def expect_saved(page, text):
    expect(page.locator(".notice strong")).to_contain_text(text)
    settle(page)
    page.get_by_role("button", name="Close").click()


def trace(page):
    settle(page)
    plot = page.get_by_role("region", name="Trace").locator(".plot")
    return plot.evaluate("plot => Array.from(plot.data[0].y)")


def test_what_is_outlined_on_the_screen_is_what_is_saved_measured_and_exported(show):
    movie = noise()
    movie[:, 30:35, 4:7] += 5000
    page = show(write_movie(Path("a.nwb"), movie), edit=True)
    visit(page, view="rois")
    page.screenshot(path="screen.png")
    left, top = np.ceil(on_image(page, 0, 0))
    picture = (
        Image.open("screen.png").convert("L").crop((left, top, *on_image(page, WIDTH, HEIGHT)))
    )
    rows, columns = np.nonzero(np.array(picture) > 200)
    corners = [(left + end(columns), top + end(rows)) for end in (np.min, np.max)]
    (x0, y0), (x1, y1) = np.array(corners).tolist()
    page.keyboard.press("p")
    for corner in [(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)]:
        page.mouse.click(*corner)
    np.testing.assert_allclose(trace(page), movie[:, 30:35, 4:7].mean((1, 2)))

    button(page, "Zoom in").click()
    draw_box(page, 15, 10, 18, 12)
    page.keyboard.press("v")
    drag(page, on_image(page, 16.5, 11), on_image(page, 20.5, 13))
    page.keyboard.press("ArrowLeft")
    np.testing.assert_allclose(trace(page), movie[:, 18:21, 12:14].mean((1, 2)))
    page.keyboard.press("r")
    page.keyboard.type(f"{MARKUP}\n")
    expect(page.locator(".surface text")).to_have_text(["1", MARKUP])
    with page.expect_download() as download:
        button(page, "Export for ImageJ").click()
    download.value.save_as("RoiSet.zip")
    exported = [(r.name, r.left, r.top, r.right, r.bottom) for r in roifile.roiread("RoiSet.zip")]
    assert exported == [("1", 30, 4, 35, 7), (MARKUP, 18, 12, 21, 14)]
    page.keyboard.press("Control+s")
    expect_saved(page, "2 ROIs saved")
    with opened("a.nwb") as nwb:
        assert saved_rois(nwb) == {"1": box(30, 4, 35, 7), MARKUP: box(18, 12, 21, 14)}

    expect(button(page, "Save")).to_be_disabled()
    page.keyboard.press("Delete")
    page.keyboard.press("]")
    np.testing.assert_allclose(trace(page), movie[:, 18:21, 12:14].mean((1, 2)))
    # A change to something else in the file costs only a second look.
    store(page.server, "marks/add", {"start": 1, "label": "lick"})
    button(page, "Save").click()
    button(page, "Read the file again").click()
    expect(page.locator(".outcome")).to_contain_text("as it is now")
    button(page, "Save").click()
    expect_saved(page, "1 ROI saved")
    with opened("a.nwb") as nwb:
        assert saved_rois(nwb) == {MARKUP: box(18, 12, 21, 14)}
        assert len(nwb.intervals["marks"]) == 1

    page.keyboard.press("ArrowUp")
    theirs = {"name": "drawn", "opened": f"{SETS}/drawn"}
    theirs["rois"] = [{"name": "theirs", "x": [1], "y": [2]}]
    store(page.server, "roi/save", theirs, path="/acquisition/movie")
    button(page, "Save").click()
    button(page, "Read the file again").click()
    expect(page.get_by_label("Save as", exact=True)).to_have_value("drawn_2")
    button(page, "Save").click()
    expect_saved(page, "--rois drawn_2")
    with opened("a.nwb") as nwb:
        assert saved_rois(nwb) == {"theirs": {(1, 2)}}
        assert saved_rois(nwb, "drawn_2") == {MARKUP: box(18, 11, 21, 13)}


def test_read_only_page_draws_finds_imports_and_undoes(session_file, show):
    page = show(session_file)
    visit(page, view="rois")
    areas = page.locator(".roi-list li > span:nth-of-type(2)")
    expect(button(page, "Save")).to_have_count(0)
    drag(page, on_image(page, 20, 20), on_image(page, 24, 24))
    page.keyboard.press("c")
    page.mouse.dblclick(*on_image(page, *np.add(CELLS[1], 0.5).tolist()))
    settle(page)
    expect(areas).to_have_text(["12 px", "49 px"])
    roifile.ImagejRoi.frompoints([(60, 0), (66, 0), (66, 2), (60, 2)], name="1").tofile("a.roi")
    page.locator("input[type=file]").set_input_files("a.roi")
    expect(areas).to_have_text(["12 px", "49 px", "8 of 12 px"])
    expect(page.locator(".surface text")).to_have_text(["1", "2", "1-2"])
    page.keyboard.press("Control+z")
    page.keyboard.press("Control+z")
    page.keyboard.press("Control+y")
    expect(areas).to_have_text(["12 px", "49 px"])

    with page.expect_event("dialog") as asked:
        page.once("dialog", lambda dialog: dialog.dismiss())
        page.get_by_role("link", name="Metadata").click()
    assert "not saved" in asked.value.message
    expect(areas).to_have_count(2)


def test_moment_and_interval_are_saved_in_session_time(file, show):
    page = show(file, edit=True)
    visit(page, view="trials", row=2, margin=1)
    area = page.locator(".overlay").bounding_box()
    y = page.locator(".lane .plot").first.bounding_box()["y"] + 30
    drag(page, *((area["x"] + area["width"] * share, y) for share in (0.7, 0.4)))
    page.keyboard.press("Enter")
    page.keyboard.type(f"{MARKUP}\n")
    expect_saved(page, "mark was saved")
    assert float(page.get_by_label("Cursor (s)").input_value()) == pytest.approx(13, abs=0.01)
    page.get_by_label("Cursor (s)").fill("12.345678")
    page.keyboard.press("Enter")
    button(page, "Mark moment").click()
    page.get_by_label("Label").fill("whisk")
    button(page, "Save mark").click()
    expect_saved(page, "mark was saved")
    expect(page.locator(".marked-list .link")).to_have_text(["whisk", MARKUP])
    with opened(file) as nwb:
        moment, interval = nwb.intervals["marks"].to_dataframe().to_numpy().tolist()
    assert moment == [12.345678, 12.345678, "whisk"]
    assert interval == pytest.approx([13, 14.5, MARKUP], abs=0.01)  # the plots span 11 to 16 s
    page.once("dialog", lambda dialog: dialog.accept())
    button(page, "Delete whisk").click()
    expect_saved(page, "mark was deleted")
    with opened(file) as nwb:
        assert list(nwb.intervals["marks"]["label"][:]) == [MARKUP]


def test_form_keeps_its_answers_through_a_fault_and_somebody_elses_change(show):
    page = show(write_movie(Path("a.nwb")), edit=True)
    store(page.server, "form", {"answers": {"general.subject.species": ""}})
    visit(page, view="metadata")
    expect(page.locator(".card").first.locator("label")).to_have_text(["species"])
    start = page.get_by_role("textbox", name="session_start_time")
    page.get_by_label("species").fill("Rattus norvegicus")
    page.get_by_label("subject_id").fill("007")
    page.get_by_role("textbox", name="session_description").fill(MARKUP)
    start.fill("2024-05-06 11:00")
    page.keyboard.press("Control+s")
    expect(page.locator(".entry", has=start).locator(".bad")).to_contain_text("no time zone")
    expect(start).to_be_focused()
    start.fill("2024-05-06 11:00+02:00")

    store(
        page.server, "form", {"answers": {"general.subject.subject_id": "m8", "general.lab": "B"}}
    )
    button(page, "Save").click()
    expect(page.locator(".outcome")).to_contain_text("Somebody else has changed the file")
    button(page, "Read the file again").click()
    expect(page.locator(".entry .warning")).to_have_text("The file now has: m8")
    with page.expect_download() as download:
        button(page, "Download as YAML").click()
    assert '"general.subject.subject_id": "007"\n' in download.value.path().read_text()
    button(page, "Save").click()
    expect_saved(page, "4 fields saved")
    expect(page.locator(".card").first).to_contain_text("Nothing that is required is missing")
    with opened("a.nwb") as nwb:
        assert (nwb.subject.subject_id, nwb.subject.species) == ("007", "Rattus norvegicus")
        assert (nwb.session_description, nwb.lab) == (MARKUP, "B")
        assert nwb.session_start_time.isoformat() == "2024-05-06T11:00:00+02:00"
