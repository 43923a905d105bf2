import re
import shlex
from html import unescape
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from support import STARTED, cli, convert, series, write

from exp2nwb import ConversionError, Table, edit, split, write_part
from exp2nwb.viewer.content import Content, streams
from exp2nwb.viewer.report import page, timeline
from exp2nwb.viewer.report.blocks import Block, Section
from exp2nwb.viewer.report.fixes import fix_for
from exp2nwb.viewer.report.page import write_report
from exp2nwb.workflow.demo import make_demo
from exp2nwb.workflow.inspection import inspect_file

SECTIONS = ["session", "timeline", "probes", "traces", "spikes", "images", "trials", "clocks"]


def unchecked(path):
    """The page without NWB Inspector, which takes seconds to start."""
    with Content(Path(path)) as content:
        return page._render(content, SimpleNamespace(findings=lambda: "left out"))


def section(html, name):
    found = re.search(rf'(?s)<section id="{name}">(.*?)</section>', html)[1]
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", found)).split())


def test_the_demo_as_a_file_and_as_parts():
    convert(make_demo(Path("demo")), output="demo.nwb")
    assert cli("report", "demo.nwb").returncode == 0
    split("demo.nwb", "parts")
    whole = Path("demo.html").read_text("utf-8")
    parts = write_report(Path("parts"), None, False).read_text("utf-8")
    for html in (whole, parts):
        assert re.findall(r'<section id="(.*?)"', html) == [*SECTIONS, "unknown-fields", "checks"]
        assert "Mus musculus" in section(html, "session")
        assert "ElectricalSeries 120,000 30000 0.000 4.000" in section(html, "timeline")
        assert "32 electrodes" in section(html, "probes") and "µV" in section(html, "traces")
        assert "300 spikes of 4 units" in section(html, "spikes")
        assert "general.optophysiology.movie.indicator" in section(html, "unknown-fields")
    assert "exp2nwb edit demo.nwb --set general.institution=NAME" in section(whole, "checks")
    assert "In exp2nwb.yaml, set general.institution: NAME" in section(parts, "checks")
    assert "Valid NWB" in whole and "Valid NWB" in parts


def test_parts_that_do_not_yet_make_a_file_say_why():
    write_part("general.subject", {"general.subject.subject_id": "m7"}, "parts")
    before = sorted(Path("parts").iterdir())
    html = write_report(Path("parts"), None, False).read_text("utf-8")
    assert "Not checked" in html and "session_start_time" in section(html, "checks")
    assert sorted(Path("parts").iterdir()) == before


def test_the_fixes_mend_what_was_found():
    file = convert(make_demo(Path("demo"))).output
    own = {"NAME": "A university", "TEXT": "What it is", "ALLEN ATLAS NAME": "VISp"}
    findings = inspect_file(file)
    settings = [shlex.split(fix_for(finding, "out.nwb"))[-1].split("=") for finding in findings]
    assert len(settings) >= 6
    edit(file, [f"{key}={own.get(value, value)}" for key, value in settings])
    assert inspect_file(file) == []


def test_a_gap_is_drawn_where_it_is(monkeypatch):
    times = np.r_[np.arange(0, 2, 0.1), np.arange(5, 6, 0.1)]
    file = write(series("wheel", times, rate=None, timestamps=times))
    drawn = {}
    monkeypatch.setattr(
        timeline, "_bars", lambda _, at, row, h, colour, d: drawn.update({colour: at})
    )
    with Content(file) as content:
        timeline.timeline_section(streams(content))
    assert np.allclose(drawn.pop(timeline.ALARM), [[1.9, 5]])
    assert np.allclose(drawn.popitem()[1], [[0, 1.9], [5, 5.9]])


def test_residuals_and_keys_with_no_place():
    clocks = {"clock": ["camera (video)"], "residual": [0.000125]}
    file = write({"processing.sync.clocks": Table(clocks), "general.subject.cage": "B4"})
    html = unchecked(file)
    assert re.search(r"\(ms\).* camera \(video\) 0\.125", section(html, "clocks"))
    assert "general.subject.cage kept here" in section(html, "unknown-fields")


def test_a_damaged_object_shows_its_error_and_the_rest_is_drawn():
    file = write(series("bad", np.arange(9.0)) | series("good", np.arange(9.0), unit="newtons"))
    with h5py.File(file, "r+") as stored:
        del stored["acquisition/bad/data"]
        stored["acquisition/bad/data"] = h5py.ExternalLink("secret.h5", "/data")
    html = unchecked(file)
    assert re.search(
        r"/acquisition/bad .*secret\.h5.* /acquisition/good .*newtons", section(html, "traces")
    )


def test_a_crowded_file_stays_small_and_every_stream_is_on_the_timeline():
    rng, dictionary = np.random.default_rng(0), {"general.notes": "&" * 6_000_000}
    for number in range(80):
        dictionary |= series(f"sweep{number}", rng.normal(size=50), starting_time=5.0 * number)
    html = unchecked(write(dictionary))
    assert len(html.encode()) < 1_000_000
    assert "acquisition/sweep# (80)" in section(html, "timeline")
    assert "Left out for room" in section(html, "traces")


def test_no_section_outgrows_its_share():
    share = Section("Any", 10_000)
    assert not share.add(Block(svg="x" * 10_000))
    assert share.add(Block(rows=[["&" * 100]] * 1000))
    assert sum(len(row[0]) * len("&amp;") for row in share.blocks[0].rows) < 10_000
    assert "of these 1000 rows" in share.blocks[0].caption


def test_real_rois_are_drawn_on_their_movie(data):
    file = convert(data / "tiff/fissa-crops", set=STARTED, options={"rate": 10})
    assert re.search(
        r"\d+ ROIs\. They are drawn on /acquisition", section(unchecked(file.output), "images")
    )


def test_every_sample_file_has_a_report(data):
    files = sorted((data / "nwb2").rglob("*.nwb"))
    assert len(files) == 7
    for file in files:
        html = unchecked(file)
        assert "start time" in section(html, "session")
        assert not re.search(r"\w+Error", section(html, "timeline"))


def test_only_a_report_is_replaced_unasked():
    write({})
    split("out.nwb", "parts")
    Path("parts.html").write_text("my page")
    for output, message in ((None, "is no report"), (Path("out.nwb"), "ending in .html")):
        with pytest.raises(ConversionError, match=message):
            write_report(Path("parts"), output, False)
    write_report(Path("parts"), None, True)
    assert write_report(Path("parts"), None, False).read_text("utf-8").startswith("<!doctype")


def test_in_a_browser_text_stays_text_and_nothing_is_fetched(browser):
    text = "</style></svg><img src=x.png onerror=alert(1)> $x_1$ {{ 7*7 }}"
    trials = Table({"start_time": [0.0], "stop_time": [1.0], "<b>side": [text]})
    dictionary = {"session_description": text, "intervals.trials": trials}
    file = write(dictionary | series("<img src=y>", np.arange(9.0), unit="<i>$N_1$"))
    Path("page.html").write_text(unchecked(file), "utf-8")
    tab, seen = browser.new_page(), []
    tab.on("request", lambda request: seen.append(request.url))
    tab.on("console", lambda line: seen.append(line.text))
    tab.goto(address := Path("page.html").absolute().as_uri())
    assert seen == [address]
    assert tab.locator("img, b, i, script").count() == 0
    assert tab.locator("#trials td").last.inner_text().startswith(text[:50])
    assert tab.locator("header p").first.inner_text() == text
    assert "<i>$N_1$" in tab.locator("#traces svg text").all_text_contents()
    assert "acquisition/<img src=y>" in tab.locator("#timeline svg text").all_text_contents()
