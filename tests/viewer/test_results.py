"""What the page plots, against what pynwb reads."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from editing_support import ask
from PIL import Image
from playwright.sync_api import expect
from support import opened
from viewer_support import settle, visit

import exp2nwb

EVENTS = {"align": "cue_time", "by": "side"}
RUNS = {
    "calcium": {"motion": False, "neuropil": False, "background": "none"},
    "peri-event": EVENTS | {"window": "-1,2", "response": "1,2", "series": "calcium_dff"},
    "intrinsic": EVENTS,
    "performance": {"outcome": "side", "hit": "left", "false_alarm": "right"},
}
PERI_EVENT = "/processing/peri_event"


@pytest.fixture(scope="module")
def analysed(session_file, tmp_path_factory):
    file = shutil.copytree(session_file.parent, tmp_path_factory.mktemp("a") / "b") / "session.nwb"
    for name, options in RUNS.items():
        exp2nwb.analyze(name, file, file, options=options, replace=True, check=False)
    return file


@pytest.mark.parametrize("as_parts", [False, True])
def test_routes_give_the_stored_numbers(analysed, serve, as_parts):
    if as_parts:
        exp2nwb.split(analysed, "parts")
    server = serve(Path("parts") if as_parts else analysed)
    assert {run["parameters"]["analysis"] for run in ask(server, "results")} == set(RUNS)
    with opened(analysed) as nwb:
        module = nwb.processing["peri_event"]
        means, aligned = module["responses"]["mean"][:], module["events"]["aligned"][:]
        dff = nwb.processing["ophys"]["DfOverF"]["calcium_dff"].data[:]
        image = nwb.processing["intrinsic"]["maps"]["response_left"].data[:]
    group = ask(server, "results/responses", path=PERI_EVENT, group=1)
    assert (group["groups"], group["noun"], group["names"]) == (["left", "right"], "ROI", [*"0123"])
    assert np.array_equal(group["means"], means[4:])
    cell = ask(server, "results/cell", path=PERI_EVENT, column=2)
    assert np.array_equal(cell["mean"], means[[2, 6]])
    assert np.array_equal(cell["trials"]["values"], aligned[:, :, 2])
    activity = ask(server, "results/activity", path="/processing/ophys/DfOverF/calcium_dff")
    assert np.array_equal(activity["peaks"], dff.T)
    np.testing.assert_allclose(activity["times"], np.arange(200) / 5)
    shown = ask(server, "results/map", path="/processing/intrinsic/maps/response_left")
    assert np.array_equal(shown["values"], image.T)


def test_binned_activity_keeps_each_peak(analysed, serve, monkeypatch):
    monkeypatch.setattr("exp2nwb.viewer.routes.results._MOST_BINS", 50)
    path = "/processing/ophys/DfOverF/calcium_dff"
    found = ask(serve(analysed), "results/activity", path=path)
    with h5py.File(analysed) as nwb:
        assert np.array_equal(found["peaks"], nwb[path]["data"][:].reshape(50, 4, 4).max(1).T)
    np.testing.assert_allclose(found["times"], (np.arange(200) / 5).reshape(50, 4).mean(1))


def test_results_of_a_newer_layout_are_an_error_of_their_own(analysed, serve):
    with h5py.File(shutil.copy(analysed, "a.nwb"), "r+") as nwb:
        table = nwb[f"{PERI_EVENT}/parameters"]
        table["value"][list(table["parameter"].asstr()).index("format")] = json.dumps(2)
    errors = {run["path"]: run.get("error") for run in ask(serve(Path("a.nwb")), "results")}
    assert "Upgrade exp2nwb" in errors.pop(PERI_EVENT)
    assert list(errors.values()) == [None] * 3


def plotted(card, value):
    return card.locator(".plot").evaluate(f"plot => Array.from(plot.data.at(-1).{value})")


def saved(page, card, form):
    with page.expect_download() as download:
        card.get_by_role("button", name=f"Save as {form}").click()
    return download.value.path()


def test_page_plots_each_analysis_and_saves_its_figures(analysed, show):
    with opened(analysed) as nwb:
        means = nwb.processing["peri_event"]["responses"]["mean"][:]
        image = nwb.processing["intrinsic"]["maps"]["response_left"].data[:]
    page = show(analysed)
    visit(page, view="results")
    average, every = (page.get_by_role("region", name=own) for own in ("Trial average", "Every"))
    page.keyboard.press("]")
    settle(page)
    assert plotted(average, "y") == means[4 + 1].tolist()

    every.get_by_label("Order").select_option("By response")
    settle(page)
    names = every.locator(".plot").evaluate("plot => plot.layout.yaxis.ticktext")
    assert names != sorted(names)
    every.scroll_into_view_if_needed()
    area = every.locator(".nsewdrag").bounding_box()
    page.mouse.click(area["x"] + 50, area["y"] + area["height"] * 7 / 8)
    expect(average.get_by_label("ROI")).to_have_value(names[-1])
    settle(page)
    texts = " ".join(ElementTree.parse(saved(page, average, "SVG")).getroot().itertext())
    assert f"ΔF/F of ROI {names[-1]}" in texts and "cue_time (s)" in texts

    visit(page, view="results", run="/processing/intrinsic")
    card = page.get_by_role("region", name="response_left")
    assert plotted(card, "z[10]") == image[:, 10].tolist()
    with Image.open(saved(page, card, "PNG")) as picture:
        assert picture.format == "PNG" and len(picture.getcolors(10**6)) > 100
    for run, plots in [("/processing/ophys/calcium", 1), ("/processing/performance", 2)]:
        visit(page, view="results", run=run)
        expect(page.locator(".plot[data-drawn]")).to_have_count(plots)
        expect(page.locator(".failure")).to_have_count(0)
