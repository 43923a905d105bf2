"""The manual's commands and snippets are run as they are printed."""

import re
import runpy
import shlex
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import STARTED, cli, convert, converted, opened, text_file

from exp2nwb.workflow.demo import make_demo

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"))


def run_commands(page):
    lines = [line for block in blocks(page, "sh") for line in block.splitlines()]
    assert lines
    for line in lines:
        done = cli(*shlex.split(line, comments=True)[1:])
        assert done.returncode == 0, f"{line}\n{done.text}"


def run_script(text):
    with warnings.catch_warnings(action="ignore"):
        return runpy.run_path(str(text_file("snippet.py", text)))


def test_quick_start():
    run_commands("quickstart.md")
    assert Path("review.nwb").exists()


def test_working_with_files():
    run_commands("files.md")
    for block in blocks("files.md", "python"):
        run_script(block)
    assert Path("copy.nwb").exists()


def test_report_example():
    run_commands("report.md")
    assert Path("page.html").stat().st_size < 5_000_000


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    found = [
        ".".join(("exp2nwb", *file.parent.relative_to(ROOT).parts[top == "exp2nwb" :]))
        for top in ("exp2nwb", "extractors", "schemas")
        for file in (ROOT / top).rglob("__init__.py")
    ]
    assert sorted(found) == listed["packages"]


def test_recorder_example():
    run_script(blocks("rig-log.md", "python")[0])
    run_commands("rig-log.md")
    with opened("session.nwb") as nwb:
        assert nwb.events["rewards"]["volume_ul"][:].tolist() == [5]


def test_every_extractor_is_in_the_table_of_formats():
    listed = re.findall(r"(?m)^(\w+) ", cli("extractors").stdout)
    table = re.findall(r"(?m)^\| \[`(\w+)`\]", (ROOT / "docs/formats.md").read_text("utf-8"))
    assert sorted(table) == sorted(listed)


def test_metadata_example():
    session = make_demo(Path("demo"))
    text_file(session / "exp2nwb.yaml", blocks("metadata.md", "yaml")[0])
    with converted(session, strict=True, profile="dandi") as nwb:
        assert nwb.subject.subject_id == "007"


@pytest.mark.parametrize("from_docs", [True, False])
def test_example_extractor(from_docs):
    file = ROOT / "examples/lick_sensor.py"
    if from_docs:
        file = text_file("lab/mine.py", blocks("extractors.md", "python")[0])
    Path("s").mkdir()
    np.save("s/licks.npy", np.ones(4))
    assert (
        "acquisition.licks: TimeSeries, 4" in convert("s", extractor=file, set=STARTED).contents[0]
    )


def test_script_example():
    make_demo(Path("exp2nwb-demo"))
    run_script(blocks("extractors.md", "python")[-1])
    assert Path("licks.nwb").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.is_file()
        if heading:
            titles = re.findall(r"(?m)^#+ (.*)", linked.read_text("utf-8"))
            assert heading in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
