import sys
from pathlib import Path

import numpy as np
import pytest
from support import STARTED, convert, converted, plugin, problems, text_file

LICKS = """
    PSTRINGS = ["acquisition.licks"]

    def detect(path):
        return (path / "licks.npy").exists()

    def acquisition_licks(session):
        return {
            "acquisition.licks.data": np.load(session.path / "licks.npy", mmap_mode="r"),
            "acquisition.licks.unit": "volts",
            "acquisition.licks.rate": session.options.get("rate", 1000.0),
        }
"""


@pytest.fixture
def session():
    text_file("session/notes.txt", "x")
    np.save("session/licks.npy", np.arange(5.0))
    return Path("session")


@pytest.mark.parametrize("way", ["file", "folder", "variable", "installed"])
def test_an_extractor_arrives_in_any_of_four_ways(session, way, monkeypatch):
    file = plugin("lab/lab_licks.py", LICKS)
    if way == "variable":
        monkeypatch.setenv("EXP2NWB_PLUGINS", "lab")
    if way == "installed":
        text_file("lab/lab-1.dist-info/METADATA", "Name: lab\nVersion: 1")
        text_file("lab/lab-1.dist-info/entry_points.txt", "[exp2nwb.extractors]\nlicks = lab_licks")
        monkeypatch.syspath_prepend(file.parent.resolve())
    keywords = {"file": {"extractor": file}, "folder": {"plugins": "lab"}}.get(way, {})
    result = convert(session, set=STARTED, options=["rate=50"], **keywords)
    assert result.contents == ["acquisition.licks: TimeSeries, 5 at 50 Hz from 0 s"]
    assert result.unclaimed == ["notes.txt"]


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_code_in_the_data_folder_never_runs(session):
    text_file(session / "trials.csv", "start,stop\n1,2")
    text_file(session / "licks.py", "open('ran', 'w')")
    assert "licks.py" in convert(session, set=STARTED).unclaimed
    text_file(session / "exp2nwb.yaml", "sources: [{extractor: licks}]\nextensions: [licks]")
    assert "no extractor called licks" in problems(session, set=STARTED, output="b.nwb")
    assert not Path("ran").exists()


def test_a_broken_plugin_is_named_and_the_rest_work(session):
    plugin("lab/licks.py", LICKS)
    plugin("lab/broken.py", "import absent_module")
    (warning,) = convert(session, set=STARTED, plugins="lab").warnings
    assert "broken.py, line 3" in warning
    assert "absent_module" in problems(
        session, set=STARTED, plugins="lab", strict=True, output="b.nwb"
    )


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("PSTRINGS = ['a']\ndef a(session): return 1 / 0", "mine.py, line 4): ZeroDivisionError"),
        ("PSTRINGS = ['a']\ndef a(session): raise SystemExit(0)", "SystemExit"),
        ("PSTRINGS = ['a']\ndef a(session): return [1]", "gave list, not a dictionary"),
        ("PSTRINGS = ['a']\ndef a(session): pass", "gave NoneType"),
        ("PSTRINGS = ['a.b']", "needs a function a_b(session)"),
        ("PSTRINGS = ['a']\ndef a(): pass", "needs a function a(session)"),
        ("x = 1", "needs a list PSTRINGS"),
        ("def (", "SyntaxError"),
        ("def parts(session): return {'a': {}}", "functions of no arguments"),
        ("def parts(session): return {'../../escape': dict}", "outside the project folder"),
        ("def parts(session): return {'A': dict, 'a': dict}", "differ only in case"),
        ("def parts(session): return {'a': lambda: {'scratch.x': iter([1])}}", "Stream"),
    ],
)
def test_a_plugins_faults_become_messages(session, body, expected):
    assert expected in problems(session, extractor=plugin("mine.py", body), set=STARTED)
    assert sorted(path.name for path in Path().iterdir()) == ["mine.py", "session"]


def test_an_extractor_sees_the_session(session):
    body = """
        PSTRINGS = ["general.top_datasets"]
        def general_top_datasets(s):
            seen = s.path.name, s.meta_path.name, dict(s.options), s.metadata["general.lab"], s.timezone
            return {"general.notes": " ".join(map(str, seen))}
    """
    keywords = {"meta": text_file("sheet.txt", "x"), "options": ["a.b=1e-3", "id=007"]}
    settings = {**STARTED, "timezone": "Asia/Tokyo", "general.lab": "L"}
    with converted(session, extractor=plugin("mine.py", body), set=settings, **keywords) as nwb:
        assert nwb.notes == "session sheet.txt {'a': {'b': 0.001}, 'id': '007'} L Asia/Tokyo"


def test_an_option_that_two_extractors_would_use_must_be_scoped(session):
    import tifffile

    plugin("lab/licks.py", LICKS)
    tifffile.imwrite(session / "movie.tif", np.zeros((5, 6, 7), "u2"))
    common = {"set": STARTED, "plugins": "lab"}
    assert "licks and tiff would each use it" in problems(session, options=["rate=30"], **common)
    with converted(session, options=["tiff.rate=30"], **common) as nwb:
        assert (nwb.acquisition["movie"].rate, nwb.acquisition["licks"].rate) == (30, 1000)


def test_an_unknown_folder_gets_the_formats_and_the_way_forward(session):
    message = problems(session)
    assert "spikeglx" in message
    assert "new-extractor" in message
