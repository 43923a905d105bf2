"""The page in a real Chromium. The `show` fixture fails a test on any console error."""

import base64
import io
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pynwb
import pytest
from PIL import Image
from playwright.sync_api import expect
from support import STARTED, opened
from viewer_support import (
    PEAK,
    PEAK_AT,
    RATE,
    loose_file,
    loose_series,
    new_nwb,
    save,
    settle,
    visit,
)

import exp2nwb
from exp2nwb.viewer import content as seen
from exp2nwb.viewer.content import traces
from exp2nwb.viewer.routes import plots


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def drawn(host, expression):
    """Something about the first plot in `host`, from its `data` and `layout`."""
    settle(host.page)
    return host.locator(".plot").first.evaluate(f"({{data, layout}}) => {expression}")


def enter(box, value):
    box.fill(str(value))
    box.press("Enter")
    box.blur()


def bar_in_frame(host):
    """The number of the frame on show, which write_video drew into it."""
    source = drawn(host, "layout.images[0].source")
    picture = np.array(Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2]))))
    return picture.mean(axis=(0, 2)).argmax() // 2


def drag(page, box, start, stop):
    """Between two shares of a time plot's axis."""
    x = [box["x"] + 130 + share * (box["width"] - 200) for share in (start, stop)]
    page.mouse.move(x[0], box["y"] + 40)
    page.mouse.down()
    page.mouse.move(x[1], box["y"] + 40, steps=3)
    page.mouse.up()


def test_browsing(show, session_file):
    page = show(session_file)
    expect(page.locator(".facts")).to_contain_text("Mus musculus")
    expect(card(page, "Timeline")).to_contain_text("1 gap")
    assert drawn(card(page, "Timeline"), "data[5].x.slice(0, 2)") == pytest.approx([14.98, 21])
    page.locator(".annotation", has_text="movie").click()
    expect(page.locator("h1")).to_have_text("movie")
    card(page, "Contents").get_by_role("link", name="general.optophysiology.plane").click()
    expect(card(page, "Contents")).to_contain_text("GCaMP6s")
    expect(page.locator("[aria-selected]")).to_have_attribute("aria-label", "plane")
    page.go_back()
    expect(card(page, "Attributes")).to_contain_text("TwoPhotonSeries")

    page.keyboard.press("/")
    page.keyboard.type("timeseries ophys")  # a type above its own, and a part of its path
    expect(page.locator(".found .name")).to_have_text(["traces"])
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("traces")
    page.get_by_role("searchbox").fill("")
    for key in ("ArrowDown", "ArrowLeft", *["ArrowDown"] * 3, "ArrowUp", "ArrowRight"):
        page.keyboard.press(key)
    settle(page)
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("licks")

    light = drawn(card(page, "Times"), "layout.template.layout.paper_bgcolor")
    page.keyboard.press("t")
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    assert drawn(card(page, "Times"), "layout.template.layout.paper_bgcolor") != light
    page.keyboard.press("?")
    expect(page.get_by_role("dialog")).to_contain_text("Previous or next trial")
    page.keyboard.press("Escape")

    visit(page, view="object", path="/units")
    page.get_by_role("link", name="row 5").click()
    expect(page.locator("h1")).to_have_text("electrodes")
    expect(page.locator("tr.marked th")).to_have_text("5")
    assert drawn(card(page, "Probe map"), "[data[0].x[5], data[0].y[5]]") == [32, 40]
    with seen.Content(session_file) as content:
        for node in seen.objects(content, *seen.SERIES, *seen.TABLES):
            visit(page, view="object", path=node.path)
            assert (
                page.locator(".plot[data-drawn]").count() and not page.locator(".failure").count()
            ), node


def test_zooming_from_the_whole_to_one_sample_and_saving(show, session_file, monkeypatch):
    monkeypatch.setattr(traces, "_READ_AFRESH_BYTES", 0)
    monkeypatch.setattr(plots, "_FIRST_LOOK", 0)
    page, held = show(session_file), []
    page.route("**/envelope?*again=true*", lambda route: held.append(route), times=1)
    page.get_by_role("treeitem", name="probe").click()
    trace = card(page, "Trace")
    expect(trace.locator(".note")).to_contain_text("Sampled")
    with page.expect_download() as download:
        trace.get_by_label("Save as SVG").click()
    texts = list(ElementTree.parse(download.value.path()).getroot().itertext())
    assert "Time (s)" in texts and any(text.startswith("Sampled") for text in texts)
    held[0].continue_()
    expect(trace.locator(".note")).to_contain_text("Complete")
    assert drawn(trace, "Math.max(...data[1].customdata.filter(isFinite))") == pytest.approx(
        PEAK * 0.195
    )

    drag(page, trace.locator(".plot").bounding_box(), 0.5, 0.75)
    expect(trace.get_by_label("From (s)")).not_to_have_value("0")
    assert drawn(trace, "layout.xaxis.range") == pytest.approx([20, 30], abs=0.1)
    trace.locator(".plot").focus()
    for key in ("+", "ArrowRight"):
        page.keyboard.press(key)
    assert drawn(trace, "layout.xaxis.range") == pytest.approx([23.75, 28.75], abs=0.1)

    enter(trace.get_by_label("From (s)"), (PEAK_AT - 1) / RATE)
    enter(trace.get_by_label("to", exact=True), (PEAK_AT + 1) / RATE)
    trace.get_by_label("Layout").select_option("Overlaid")
    expect(trace.locator(".note")).to_have_text("Every sample is drawn.")
    with opened(session_file) as nwb:
        microvolts = (
            nwb.acquisition["probe"].get_data_in_units()[PEAK_AT - 2 : PEAK_AT + 2, 1] * 1e6
        )
    assert drawn(trace, "[...data[1].y]") == pytest.approx(microvolts)
    expect(trace.locator(".ytitle")).to_have_text("µV")
    with page.expect_download() as download:
        trace.get_by_label("Save as PNG").click()
    assert download.value.suggested_filename == "probe.png"
    assert len(Image.open(download.value.path()).getcolors(1 << 24)) > 100
    trace.get_by_label("Show all").click()
    assert drawn(trace, "layout.xaxis.range") == pytest.approx([0, 40], abs=0.001)


def test_movies_and_the_trial_view(show, session_file):
    page = show(session_file)
    visit(page, view="object", path="/acquisition/camera")
    page.get_by_label("Scrub").fill("321")
    expect(card(page, "Movie")).to_contain_text("Frame 321 of 0–399 at 32.100 s")
    assert bar_in_frame(card(page, "Movie")) == 321 % 48
    visit(page, view="object", path="/acquisition/movie")
    page.get_by_label("Scrub").fill("197")
    page.get_by_role("button", name="Play").click()
    expect(card(page, "Movie")).to_contain_text("Frame 199 of")

    visit(page, view="object", path="/intervals/trials")
    page.get_by_role("link", name="1", exact=True).click()
    expect(page.get_by_label("Cursor (s)")).to_have_value("7")
    settle(page)
    page.keyboard.press("]")
    expect(page.get_by_label("Cursor (s)")).to_have_value("12")
    lanes = {
        name: page.get_by_role("group", name=name, exact=True)
        for name in ("acquisition.camera", "acquisition.position", "units", "events.licks")
    }
    camera, position, units, licks = lanes.values()
    assert (
        drawn(position, "layout.xaxis.range")
        == drawn(units, "layout.xaxis.range")
        == [11.75, 15.25]
    )
    assert drawn(licks, "data[0].x[0]") == pytest.approx(13.3)
    enter(page.get_by_label("Cursor (s)"), 13.51)
    expect(camera).to_contain_text("Frame 135 at 13.500 s")
    assert bar_in_frame(camera) == 135 % 48
    expect(position.locator(".readout")).to_have_text(
        f"{200 * np.sin(13.5):.5g}, {200 * np.cos(1.3 * 13.5):.5g} mm"
    )
    area = units.locator(".plot").bounding_box()
    on_axis = area["x"] + 130 + (13.51 - 11.75) / 3.5 * (area["width"] - 200)
    assert page.locator(".cursor").bounding_box()["x"] == pytest.approx(on_axis, abs=2)
    page.keyboard.press("m")
    expect(page.get_by_label("Start (s)")).to_have_value("13.51")
    drag(page, position.locator(".plot").bounding_box(), 0.25, 0.99)
    ends = [float(page.get_by_label(name).input_value()) for name in ("Start (s)", "End (s)")]
    assert ends == pytest.approx([12.625, 15.215], abs=0.02)
    expect(position.locator(".readout")).to_have_text("no sample")  # in its gap
    expect(page.get_by_role("button", name="Save mark")).to_have_count(0)

    page.get_by_text("7 of 7 streams").click()
    page.get_by_role("checkbox", name="units").uncheck()
    page.get_by_role("button", name="Show", exact=True).click()
    expect(page.get_by_text("6 of 7 streams")).to_be_visible()
    expect(page.get_by_label("Cursor (s)")).to_have_value("12")
    expect(units).to_have_count(0)


def test_a_million_rows_in_a_folder_of_parts(show):
    scores = np.random.default_rng(0).permutation(1_000_000).astype(np.int32)
    table = {
        "analysis.scores": exp2nwb.Table({"score": scores}),
        "analysis.scores.neurodata_type": "DynamicTable",
    }
    exp2nwb.write_part("analysis", STARTED | table, "parts")
    page = show(Path("parts"))
    expect(card(page, "Timeline")).to_contain_text("Nothing with times")
    page.get_by_role("treeitem", name="Parts").click()
    part = page.get_by_role("treeitem", name="Parts").get_by_role("treeitem", name="analysis")
    part.click()
    part.get_by_role("treeitem", name="scores").click()
    page.get_by_label("Last page").click()
    expect(page.locator(".place")).to_have_text("999,976–1,000,000 of 1,000,000 rows")
    expect(page.locator("tbody td").last).to_have_text(str(scores[-1]))
    for order, row in (("ascending", scores.argmin()), ("descending", scores.argmax())):
        page.get_by_role("button", name="score").click()
        expect(page.locator(f"[aria-sort={order}]")).to_have_count(1)
        expect(page.locator("tbody th").first).to_have_text(str(row))
    page.keyboard.press("PageDown")
    expect(page.locator("tbody tr").first.locator("td").last).to_have_text("999974")


def test_text_stays_text(show):
    text = '<img src=x onerror="document.title=1"><a href="x">&amp; %{x} <b>b'
    nwb = new_nwb(text)
    nwb.add_acquisition(
        pynwb.TimeSeries(name=text, data=[1.0, 2.0], unit=text, rate=1.0, description=text)
    )
    nwb.add_trial_column(text, text)
    nwb.add_trial(0.0, 1.0, **{text: text})
    nwb.add_epoch(0.0, 1.0, tags=["<b>b</b>"])
    page = show(save(nwb, Path("<b>.nwb")))
    series = f"/acquisition/{text}"
    for place in (
        {},
        {"view": "trials"},
        {"view": "object", "path": "/intervals/trials"},
        {"view": "object", "path": series},
    ):
        visit(page, **place)
        expect(page.locator("main")).to_contain_text(text)
        assert page.locator("main img, b, .plot a, .plot tspan[style*=bold], .failure").count() == 0
    expect(page.locator(".ytitle")).to_have_text(text)
    box = page.locator(".plot").bounding_box()
    page.mouse.move(box["x"] + 132, box["y"] + box["height"] - 62)
    expect(page.locator(".hovertext .line").first).to_have_text(text)
    assert page.title() == "<b>.nwb · exp2nwb"


def test_a_bad_object_shows_its_error_in_place(show):
    with loose_file() as file:
        loose_series(file, "good", np.arange(9.0)).attrs["neurodata_type"] = "UnheardOf"
        torn = loose_series(file, "torn", np.arange(999.0), compression="gzip", chunks=(999,))
        torn["data"].id.write_direct_chunk((0,), b"not deflate")
        loose_series(file, "empty", np.zeros(0))
        loose_series(file, "nan", np.full((9, 5), np.nan))
        loose_series(file, "words", ["go", "stop"], [1.0, 2.0])
        loose_series(file, "lost", np.zeros((0, 0, 0)), [0.0, 1.0], videos=["lost.mp4"])
        file["acquisition/nowhere"] = h5py.SoftLink("/absent")
        table = file.create_group("intervals/trials")
        table.attrs["colnames"] = ["start_time", "stop_time", "short"]
        table.update(id=[0, 1], start_time=[0.0, 4.0], stop_time=[3.0, 7.0], short=[1])
    page = show(Path("loose.nwb"))
    expect(card(page, "Not readable")).to_contain_text("it links to /absent")
    faults = {"torn": "OSError", "lost": "lost.mp4 is missing", "nowhere": "leads nowhere"}
    for name in ("good", "empty", "nan", "words", *faults):
        visit(page, view="object", path=f"/acquisition/{name}")
        expect(page.locator(".failure")).to_contain_text([faults[name]] if name in faults else [])
        assert page.locator(".failure").count() == (name in faults)
        assert card(page, "Attributes").count() == (name != "nowhere")
    visit(page, view="object", path="/intervals/trials")
    expect(page.locator(".failure")).to_have_text("Column short: it has 1 rows, not 2.")
    expect(page.locator("tbody")).to_contain_text("7.0")
    visit(page, view="trials")
    assert page.locator(".failure").count() == 2
    assert drawn(page.get_by_role("group", name="acquisition.good"), "[...data[0].y]") == [
        0,
        1,
        2,
        3,
        4,
    ]


def test_every_sample_file_opens(show, data):
    page = show(data / "nwb2")
    files = sorted((data / "nwb2").rglob("*.nwb"))
    assert len(files) >= 7
    for file in files:
        name = file.relative_to(data / "nwb2").as_posix()
        with seen.Content(file) as content:
            one_of_each = {
                node.type: node.path
                for node in content.root.walk()
                if node.is_group and seen.kind_of(node) != "group"
            }
            for node in content.root.walk():
                assert not page.server.api.get(
                    "object", params={"file": name, "path": node.path}
                ).json()["error"]
        for place in (
            {},
            {"view": "trials"},
            *({"view": "object", "path": path} for path in one_of_each.values()),
        ):
            visit(page, file=name, **place)
            assert page.locator("h1").count() == 1 and not page.locator(".failure, .bad").count(), (
                name,
                place,
            )
