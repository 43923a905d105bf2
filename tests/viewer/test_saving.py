"""The one way of writing, shown with marks."""

import errno
import json
import os
from pathlib import Path

import h5py
import pytest
from editing_support import MOVIE, Failure, ask, noise, store, write_movie
from support import critical_findings, opened

import exp2nwb
from exp2nwb.viewer.editing import saving
from exp2nwb.workflow import editing

MARK = {"start": 1.25, "label": "lick"}


@pytest.fixture
def server(serve):
    return serve(write_movie(Path("a.nwb")), edit=True)


def marks(name="marks"):
    with opened("a.nwb") as nwb:
        table = nwb.intervals[name].to_dataframe() if name in nwb.intervals else None
    return None if table is None else table.to_numpy().tolist()


def delete(server, row, table="/intervals/marks"):
    store(server, "marks/delete", {"table": table, "row": row})


def test_marks_are_kept_in_order_of_time_through_the_workflow_of_edit(server):
    store(server, "marks/add", {"start": 3.0000001, "stop": 4.5, "label": "007"})
    store(server, "marks/add", MARK)
    assert marks() == [[1.25, 1.25, "lick"], [3.0000001, 4.5, "007"]]
    assert critical_findings("a.nwb") == []
    delete(server, 0)
    assert marks() == [[3.0000001, 4.5, "007"]]
    delete(server, 0)
    assert marks() is None
    with h5py.File("a.nwb") as nwb:
        edits = json.loads(nwb["general/exp2nwb_provenance"][()])["edits"]
        assert [own["via"] for own in edits] == ["view"] * 4
        assert (nwb[f"{MOVIE}/data"][:] == noise()).all()


def test_faulty_marks_are_refused(server):
    for change in ({"stop": 1.0}, {"label": " "}):
        with pytest.raises(Failure, match="A mark needs a label"):
            store(server, "marks/add", MARK | change)
    with pytest.raises(Failure, match="no mark in row 0"):
        delete(server, 0)


def test_marks_that_results_lean_on_stay_as_they_are(server):
    store(server, "marks/add", {"start": 2.5, "label": "puff"})
    exp2nwb.analyze("intrinsic", "a.nwb", "b.nwb", options={"align": "marks"}, check=False)
    Path("b.nwb").replace("a.nwb")
    with pytest.raises(Failure, match=r"points at the rows of intervals.marks"):
        delete(server, 0)
    store(server, "marks/add", MARK)
    assert (marks(), marks("marks_2")) == ([[2.5, 2.5, "puff"]], [[1.25, 1.25, "lick"]])


def test_marks_of_a_newer_layout_are_not_read(serve):
    with h5py.File(write_movie(Path("a.nwb")), "r+") as nwb:
        table = nwb.create_group("intervals/marks")
        table["start_time"] = table["stop_time"] = [1.0]
        table.attrs.update(colnames=[], description="Marks made in exp2nwb view, layout 2.")
    with pytest.raises(Failure, match="Upgrade exp2nwb"):
        ask(serve(Path("a.nwb")), "marks")


def test_server_is_read_only_without_edit(serve):
    server, before = serve(write_movie(Path("a.nwb"))), Path("a.nwb").read_bytes()
    status = ask(server, "marks")
    assert "--edit" in status["locked"]
    for route, body in {
        "marks/add": MARK,
        "marks/delete": {"table": "/intervals/marks", "row": 0},
        "form": {"answers": {"general.lab": "Another"}},
        "roi/save": {"name": "a", "rois": [{"name": "a", "x": [1], "y": [1]}]},
    }.items():
        sent = body | {"state": status["state"]}
        assert server.api.post(route, params={"path": MOVIE}, json=sent).status_code == 403
    assert (list(Path().iterdir()), Path("a.nwb").read_bytes()) == ([Path("a.nwb")], before)


@pytest.mark.parametrize("is_during_the_save", [False, True])
def test_somebody_elses_change_is_not_overwritten(server, monkeypatch, is_during_the_save):
    state, theirs = ask(server, "marks")["state"], write_movie(Path("b.nwb"), rate=7.0)
    expected = theirs.read_bytes()
    if is_during_the_save:
        monkeypatch.setattr(editing, "_check", lambda *_: theirs.replace("a.nwb"))
    else:
        theirs.replace("a.nwb")
    assert ask(server, "marks/add", MARK | {"state": state}) == {"changed": True}
    assert Path("a.nwb").read_bytes() == expected


@pytest.mark.parametrize("largest_copied", [0, 10**9])
def test_failed_save_leaves_the_file_and_can_be_repeated(server, monkeypatch, largest_copied):
    def fill_the_disk(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(saving, "_LARGEST_COPIED", largest_copied)
    store(server, "marks/add", {"start": 2.5, "label": "puff"})
    before, inode = Path("a.nwb").read_bytes(), Path("a.nwb").stat().st_ino
    with monkeypatch.context() as patch, pytest.raises(Failure, match=r"(?i)space|full"):
        patch.setattr(editing, "_update_record", fill_the_disk)
        store(server, "marks/add", MARK)
    assert (list(Path().iterdir()), Path("a.nwb").read_bytes()) == ([Path("a.nwb")], before)
    store(server, "marks/add", MARK)
    assert marks() == [[1.25, 1.25, "lick"], [2.5, 2.5, "puff"]]
    assert (Path("a.nwb").stat().st_ino == inode) == (largest_copied == 0)


def test_hard_link_is_not_changed_along(server, monkeypatch):
    monkeypatch.setattr(saving, "_LARGEST_COPIED", 0)
    Path("published.nwb").hardlink_to("a.nwb")
    before = Path("a.nwb").read_bytes()
    store(server, "marks/add", MARK)
    assert Path("published.nwb").read_bytes() == before
