import shutil
from pathlib import Path

import pytest
from editing_support import Failure, ask, store, write_movie
from lab_builders import lab_root, trials
from playwright.sync_api import expect
from support import cli, opened, text_file
from viewer_support import new_nwb, save, settle

import exp2nwb


@pytest.fixture
def root():
    Path("root/b").mkdir(parents=True)
    write_movie(Path("root/day2.nwb"))
    nwb = new_nwb("<b>Bold</b>")
    nwb.subject.fields["subject_id"] = "007"
    nwb.add_trial(start_time=1.0, stop_time=2.0)
    save(nwb, Path("root/day10.nwb"))
    exp2nwb.split("root/day10.nwb", "root/b/parts")
    Path("root/b/cut.nwb").write_bytes(Path("root/day2.nwb").read_bytes()[:3000])
    return Path("root")


def rows(server, **values):
    return {row["path"]: row for row in ask(server, "sessions", **values)["rows"]}


def test_folder_of_files_is_listed_and_filtered(root, serve):
    server = serve(root, edit=True)
    found = rows(server)
    assert [(path, row["state"], row.get("trials")) for path, row in found.items()] == [
        ("b/cut.nwb", "unreadable", None),
        ("b/parts", "parts", 1),
        ("day2.nwb", "other writer", 0),
        ("day10.nwb", "other writer", 1),
    ]
    assert list(rows(server, where="subject_id = 007 AND date = 2024-05")) == [
        "b/parts",
        "day10.nwb",
    ]
    with pytest.raises(Failure, match=r"no column subjectid.*subject_id"):
        rows(server, where="subjectid = m7")
    store(server, "form", {"answers": {"general.subject.subject_id": "m8"}}, file="day2.nwb")
    assert list(rows(server, where="subject_id = m8", fresh=True)) == ["day2.nwb"]
    with opened("root/day10.nwb") as nwb:
        assert nwb.subject.subject_id == "007"


def test_lab_shows_the_states_of_scan_and_serves_only_outputs_inside_it(serve):
    root = lab_root()
    for name in ("007/a", "007/b", "m8/a"):
        trials(root / name)
    text_file(root / "exp2nwb-lab.yaml", "pattern: '{subject_id}/{session_id}'\noutput: nwb\n")
    assert cli("batch", root, "--where", "session_id = a", "--no-check").returncode == 0
    trials(root / "m8/a", stop=2.0)
    server = serve(root)
    found = rows(server)
    assert [row["state"] for row in found.values()] == ["converted", "new", "out of date"]
    assert list(rows(server, where="subject_id = 007 AND state = new")) == ["007/b"]
    assert ask(server, "session", file=found["007/a"]["file"])["facts"]["Subject"] == "007"

    shutil.move(root / "nwb", "nwb")
    lab_root()
    row = rows(server, fresh=True)["007/a"]
    assert "file" not in row and row["elsewhere"].endswith(".nwb")


def test_page_filters_previews_and_opens(root, show):
    page = show(root)
    table, preview = page.locator(".listing tbody"), page.get_by_role("region", name="Preview")
    expect(preview.locator(".failure")).to_contain_text("cut.nwb")
    page.keyboard.press("f")
    page.keyboard.type("trials >= 1\n")
    expect(table.locator("tr td:first-child")).to_have_text(["b/parts", "day10.nwb"])
    page.get_by_role("group", name="Rows").press("ArrowDown")
    expect(preview.locator("h3")).to_have_text("day10.nwb")
    expect(preview.locator(".lead")).to_have_text("<b>Bold</b>")
    settle(page)
    page.keyboard.press("Enter")
    expect(page).to_have_title("day10.nwb · exp2nwb")
    settle(page)
