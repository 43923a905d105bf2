"""What every analysis shares: the copy, plugins, reuse and provenance."""

import json
import runpy
import shlex
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from analysis_builders import (
    DFF,
    PLAIN,
    box,
    movie_keys,
    noisy_movie,
    nwb_file,
    refused,
    run,
    segmentation,
    trials,
    values,
    warned,
)
from support import cli, critical_findings, opened, plugin, series, text_file
from test_docs import ROOT, blocks

import exp2nwb
from exp2nwb.analysis import steps
from exp2nwb.analysis.movies import Movie
from exp2nwb.cli import main

DOUBLING = """
    '''Twice the licks.'''
    PSTRINGS = ["processing.twice"]
    def processing_twice(session):
        data = read(session.path)["acquisition.licks"].data[:] * session.options.get("by", 2)
        return {"processing.twice.licks": {"data": data, "unit": "a.u.", "rate": 10.0}}
"""


def returning(dictionary):
    return str(plugin("mine.py", f"PSTRINGS = ['own']\ndef own(session):\n    return {dictionary}"))


@pytest.fixture
def licks():
    return nwb_file(series("licks", np.arange(5.0)) | trials([1, 4]))


@pytest.fixture
def imaged():
    content = movie_keys(noisy_movie(300, 32, 32)) | segmentation([box(2, 3), box(12, 9)])
    return nwb_file(content | trials(2 + 3 * np.arange(5)))


def test_the_manuals_three_commands_give_trial_averages(capsys):
    runpy.run_path(str(ROOT / "examples/calcium_session.py"))["write_session"](Path("session"))
    for line in "".join(blocks("analysis.md", "sh")).splitlines():
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line)[1:])
        assert stopped.value.code == 0, capsys.readouterr().err
    assert "the step traces" in capsys.readouterr().out
    assert critical_findings("responses.nwb") == []
    exp2nwb.verify("responses.nwb", "session")
    with opened("responses.nwb") as nwb:
        table = nwb.processing["peri_event"]["responses"]
        names = np.array(table["source"].table["roi_name"][:])[table["source"].data[:]]
        found = {
            (g, n)
            for g, n, yes in zip(table["group"][:], names, table["responsive"][:], strict=True)
            if yes
        }
        assert found == {(("low", "high")[n % 3], f"cell{n}") for n in range(12) if n % 3 < 2}
        peaks = table["mean"][:][table["responsive"][:]].max(axis=1)
        assert peaks == pytest.approx(1, abs=0.2)
        rois = nwb.processing["ophys"]["ImageSegmentation"]["calcium"]
        assert list(rois.reference_images) == [nwb.acquisition["movie"]]


def test_the_manuals_own_analysis(imaged):
    file = text_file("lab/brightness.py", blocks("analysis.md", "python")[0])
    assert run(str(file)).reused == []
    result = run("brightness", keywords={"plugins": "lab", "check": True}, relative=True)
    assert result.reused == ["the step brightness"]
    means = noisy_movie(300, 32, 32).mean(axis=(1, 2))
    assert values(result, "processing/brightness/level/data") == pytest.approx(means / means.mean())
    file.write_text(file.read_text().replace("frame.mean()", "frame.max()"))
    assert run(str(file)).reused == []


def test_the_input_is_untouched_and_its_chunks_are_copied_as_they_are(imaged):
    before = imaged.read_bytes()
    result = run("calcium", keywords={"compress": "small"}, **PLAIN)
    assert imaged.read_bytes() == before
    with h5py.File(imaged) as old, h5py.File(result) as new:
        chunks = [f["acquisition/movie/data"].id.read_direct_chunk((0, 0, 0)) for f in (old, new)]
    assert chunks[0] == chunks[1]
    assert all(
        "calcium" in d.path or d.path.endswith(("DfOverF", "Fluorescence"))
        for d in exp2nwb.diff(imaged, result)
    )
    assert exp2nwb.verify(result).checksums > exp2nwb.verify(imaged).checksums
    assert sorted(p.name for p in Path().iterdir() if p.name.startswith(".")) == []


def test_a_late_change_reads_no_frames_but_an_early_one_does(imaged, monkeypatch):
    options = {"line_shift": "none", "motion": False, "skip": 0}
    first = values(run("calcium", **options), DFF)
    with monkeypatch.context() as patch:
        patch.setattr(Movie, "sweep", lambda *_: pytest.fail("the movie was read"))
        # In another file that holds the same movie, too.
        again = run("calcium", "out.nwb", "other.nwb", **options, f0="mean", neuropil_factor=0.2)
    assert again.reused == ["the step background", "the step images", "the step traces"]
    assert not np.allclose(values(again, DFF), first)
    assert run("calcium", **options, neuropil=False).reused == again.reused[:2]
    assert run("calcium", **options | {"skip": 2}).reused == []


def test_a_changed_movie_or_a_damaged_step_is_not_reused(imaged, steps_folder):
    first = values(run("calcium", **PLAIN), DFF)
    for file in steps_folder.iterdir():
        file.write_bytes(file.read_bytes()[:-8] + b"damaged!")
    result = run("calcium", **PLAIN)
    assert result.reused == [] and np.array_equal(values(result, DFF), first)
    with h5py.File(imaged, "r+") as file:
        file["acquisition/movie/data"][7] *= 2
    result = run("calcium", **PLAIN)
    assert result.reused == [] and values(result, DFF)[7].min() > 0.9
    assert "/acquisition/movie/data does not match its checksum" in warned(result)


def test_a_cache_that_is_full_or_unwritable(imaged, steps_folder, monkeypatch):
    monkeypatch.setattr(steps, "_LARGEST_LOADED", 200)  # so that every array is read from its file
    expected = values(run("calcium", **PLAIN), DFF)
    count = len(list(steps_folder.iterdir()))
    monkeypatch.setattr(steps, "_MOST_BYTES", 1)
    run("calcium", **PLAIN, skip=1)
    assert len(list(steps_folder.iterdir())) == count
    monkeypatch.setattr(steps, "steps_folder", lambda: imaged / "steps")
    assert np.array_equal(values(run("calcium", **PLAIN), DFF), expected)


@pytest.mark.parametrize("output", ["out.nwb", "in.nwb"])
def test_an_output_is_up_to_date_or_refused(imaged, output):
    keep = {"replace": False}
    run("calcium", output=output, **PLAIN)
    written = Path(output).read_bytes()
    assert run("calcium", output=output, keywords=keep, **PLAIN).up_to_date
    with pytest.raises(exp2nwb.ConversionError, match="Add -r"):
        run("calcium", output=output, keywords=keep, **PLAIN, f0="mean")
    assert Path(output).read_bytes() == written


def test_a_changed_plugin_is_not_up_to_date(licks):
    run(str(plugin("twice.py", DOUBLING)))
    plugin("twice.py", DOUBLING.replace('"by", 2', '"by", 3'))
    with pytest.raises(exp2nwb.ConversionError, match="Add -r"):
        run("twice.py", keywords={"replace": False})


def test_results_replace_their_own_kind_and_take_what_came_from_them(imaged):
    run("calcium", output=imaged, **PLAIN, corrected=True)
    run("peri-event", output=imaged)
    run("calcium", output=imaged, **PLAIN, name="other")
    assert "more than one series" in refused("peri-event")
    result = run("calcium", output=imaged, keywords={"check": True}, **PLAIN, f0="mean")
    assert "Run peri-event again" in warned(result)
    with opened(imaged) as nwb:
        assert list(nwb.processing) == ["ophys"]
        assert "MotionCorrection" not in nwb.processing["ophys"].data_interfaces
        assert sorted(nwb.processing["ophys"]["DfOverF"].roi_response_series) == [
            "calcium_dff",
            "other_dff",
        ]
    assert values(imaged, DFF).mean(axis=0) == pytest.approx(0, abs=1e-6)
    with exp2nwb.read(imaged) as nwb:
        other, last = nwb.provenance["analyses"]
    assert other["options"]["name"] == "other" and last["options"]["f0"] == "mean"
    assert "acquisition.movie" in last["inputs"]
    exp2nwb.verify(imaged)


def test_a_plugin_by_folder_variable_and_entry_point(licks, monkeypatch):
    plugin("lab/twice.py", DOUBLING)
    assert "no analysis called twice" in refused("twice")
    with monkeypatch.context() as patch:
        patch.setenv("EXP2NWB_PLUGINS", "lab")
        assert values(run("twice", by=3), "processing/twice/licks/data").tolist() == [
            0,
            3,
            6,
            9,
            12,
        ]
    plugin("site/lab_twice.py", DOUBLING)
    text_file("site/lab-1.dist-info/METADATA", "Name: lab\nVersion: 1\n")
    text_file(
        "site/lab-1.dist-info/entry_points.txt",
        "[exp2nwb.analyses]\ntwice = lab_twice\nlost = lab_lost\n",
    )
    monkeypatch.syspath_prepend("site")
    assert values(run("twice"), "processing/twice/licks/data")[-1] == 8
    assert "lost does not load" in refused("lost")
    del sys.modules["lab_twice"]


def test_a_plugin_adds_columns_streams_links_and_extensions(licks):
    result = run(
        returning("""{
        "intervals.trials.fast": [True, False],
        "processing.own.stream": {"data": Stream(np.ones(9000) for _ in range(3)), "unit": "m", "rate": 1.0},
        "processing.own.picked": Table({"trial": Rows("intervals.trials", [1])}),
        "processing.own.skeletons.neurodata_type": "Skeletons",
        "processing.own.skeletons.mouse": {"neurodata_type": "Skeleton", "nodes": ["nose"]},
    }"""),
        keywords={"check": True},
    )
    with opened(result) as nwb:
        assert nwb.trials["fast"][:].tolist() == [True, False]
        assert nwb.processing["own"]["stream"].data.shape == (27000,)
        assert nwb.processing["own"]["picked"]["trial"][0]["start_time"].item() == 4
        assert nwb.processing["own"]["skeletons"].neurodata_type == "Skeletons"
    again = run(returning('{"intervals.trials.fast": [False, False]}'), result, "again.nwb")
    with opened(again) as nwb:
        assert nwb.trials["fast"][:].tolist() == [False, False] and not nwb.processing
    exp2nwb.verify(again)


@pytest.mark.parametrize(
    ("dictionary", "message"),
    [
        ('{"acquisition.licks.data": [1.0] * 5}', "never changes"),
        ('{"acquisition.licks.conversion": 2.0}', "never changes"),
        ('{"acquisition.licks.description": "New"}', "never changes"),
        ('{"intervals.trials.start_time": [0.0, 1.0]}', "never changes"),
        ('{"session_description": "New"}', "never changes"),
        ('{"intervals.trials.fast": [True]}', "1 values for 2 rows"),
        ('{"processing.own.t": Table({"a": Rows("intervals.trials", [7])})}', "row 7"),
        ("{}", "no results"),
        ("1 / 0", "mine.py, line 5"),
        ('session.step("s", [session.nwb], dict)', "cannot depend on a File"),
    ],
)
def test_a_plugins_mistakes_are_named(licks, dictionary, message):
    assert message in refused(returning(dictionary))


def test_a_video_is_still_found_from_another_folder():
    video = text_file("raw/face.avi", "frames")
    fields = {
        "external_file": [video],
        "rate": 30.0,
        "num_samples": 5,
        "format": "external",
        "unit": "n.a.",
    }
    nwb_file(
        {"acquisition.face": fields | {"data": np.zeros((0, 0, 0), "u1")}} | series("licks", [1.0])
    )
    result = run(str(plugin("twice.py", DOUBLING)), output="far/away/out.nwb")
    assert values(result, "acquisition/face/external_file") == ["../../raw/face.avi"]
    exp2nwb.verify(result)


def test_bad_requests(licks):
    assert "Did you mean 'calcium'" in refused("calcuim")
    assert "Did you mean 'window'" in refused("peri-event", windw="-1,2")
    assert "no such file" in refused("calcium", "absent.nwb")
    assert "not an HDF5 file" in refused("calcium", text_file("text.nwb", "hello"))
    twice = str(plugin("twice.py", DOUBLING))
    assert "had no effect" in refused(twice, keywords={"strict": True}, unused=1)
    with pytest.raises(exp2nwb.ConversionError, match="never replaced"):
        run(twice, output=text_file("notes.txt", "mine"))
    with h5py.File(run(twice), "r+") as file:
        file["general/exp2nwb_provenance"][()] = json.dumps({"analyses": [{"format": 2}]})
    assert "newer exp2nwb" in refused(twice, "out.nwb")


def test_blinding_reaches_the_record_of_analyses():
    nwb_file(series("licks", [1.0]) | {"general.subject.subject_id": "mouse77"})
    run(str(plugin("twice.py", DOUBLING)), label="mouse77")
    exp2nwb.edit("out.nwb", {"general.subject.subject_id": "blind"}, check=False)
    assert b"mouse77" not in Path("out.nwb").read_bytes()


def test_the_list_of_options_agrees_with_the_manual():
    found = json.loads(cli("analyze", "--list", "--json").stdout)
    assert [analysis["name"] for analysis in found] == [
        "calcium",
        "peri-event",
        "intrinsic",
        "performance",
    ]
    manual = (ROOT / "docs/analysis.md").read_text("utf-8")
    assert [o for analysis in found for o in analysis["options"] if f"`{o}`" not in manual] == []
