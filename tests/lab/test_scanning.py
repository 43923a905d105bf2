import csv
import io
import json
import os
from datetime import date
from pathlib import Path

import openpyxl
import pytest
from lab_builders import KINDS, PATTERN, lab_root, run, session_of, states, trials
from support import text_file

from exp2nwb import ConversionError, scan


def paths(where):
    return [row["path"] for row in scan("data", where=where)]


def test_formats_sizes_and_nothing_written():
    lab_root()
    for kind in KINDS:
        session_of(kind, f"data/m7/{kind}")
    text_file("data/m7/table/exp2nwb.yaml", "sources: [{extractor: binary, path: '*.dat'}]")
    text_file("data/m7/table/a.dat", "12")
    before = sorted(Path().rglob("*"))
    rows = json.loads(run("scan", "data", "--json").stdout)
    assert [row["formats"] for row in rows] == [
        ["phy"],
        ["spikeglx"],
        ["binary", "table"],
        ["tiff"],
    ]
    for row in rows:
        files = [file for file in Path("data", row["path"]).rglob("*") if file.is_file()]
        assert (row["files"], row["size"]) == (len(files), sum(f.stat().st_size for f in files))
    assert set(states(rows).values()) == {"new"}
    assert "4 of 4 sessions" in run("scan", "data").stdout
    assert sorted(Path().rglob("*")) == before


def test_where():
    lab_root(pattern="{subject_id}/{date:%Y%m%d}_z{zoom}")
    for label in ("m7/20240506_z1", "m7/20240607_z10", "m8/20240506_z2"):
        trials(f"data/{label}")
    text_file("data/m8/exp2nwb.yaml", "general:\n  subject: {genotype: wt}")
    assert paths("subject_id = m7 AND zoom >= 2") == ["m7/20240607_z10"]
    assert paths("NOT (date >= 2024-06 OR genotype = w*)") == ["m7/20240506_z1"]
    assert len(paths("formats = table AND state = new AND size < 1e3")) == 3
    assert paths("subject_id = m9") == []
    with pytest.raises(ConversionError, match=r"no session has the field zom. Did you mean 'zoom'"):
        paths("zom > 1")
    with pytest.raises(ConversionError, match="at character 13"):
        paths("zoom > 1 AND")


def test_users_text_stays_text():
    lab_root()
    names = ["=1+1", "@x", "-2+3", "007", "1e5", "1-2", 'a,"b"', "\x1b[2Jx"]
    for name in names:
        trials(f"data/m7/{name}")
    rows = csv.DictReader(io.StringIO(run("scan", "data", "--csv").stdout))
    assert {row["session_id"] for row in rows} == {f"'{name}" for name in names[:6]} | {*names[6:]}
    assert {row["session_id"] for row in scan("data")} == set(names)
    assert "\x1b" not in run("scan", "data").stdout
    assert run("scan", "data", "--csv", "--json").exit_code == 2


def test_loops_links_and_unreadable_folders_are_named_and_the_rest_goes_on(monkeypatch):
    lab_root()
    for label in ("m7/a", "m7/b", "m8/a"):
        trials(f"data/{label}")
    links = {"m7/up": "..", "m7/latest": "a", "m7/a/self": "self", "m7/a/out": "..", "m9": "gone"}
    for link, target in links.items():
        Path("data", link).symlink_to(target)
    scandir = os.scandir

    def refusing(path):  # permissions do not bind root
        if str(path).endswith(("m8", "m7/b")):
            raise PermissionError(13, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    done = run("scan", "data", "--json")
    rows = json.loads(done.stdout)
    assert states(rows) == {"m7/a": "new", "m7/b": "failed"}
    assert (rows[0]["files"], done.exit_code) == (1, 1)
    for name in ("m7/up", "m7/a/self", "m7/a/out"):
        assert f"{name}: this symbolic link makes a loop" in done.text
    for words in (
        "m8: it cannot be read",
        "link to the session m7/a",
        "m9: this link leads to gone",
    ):
        assert words in done.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pattern: {subject_id}/{session_id}", "line 1.*single quotes"),
        ("pattern: {subject_id}", "line 1.*single quotes"),
        (r'pattern: "{a:\d+}"', "line 1.*single quotes"),
        ("version: 2\nnovel: 1", "version 2.*Upgrade"),
        ("\npatern: a", "line 2: patern is not a key. Did you mean 'pattern'"),
        ("output: x", "--pattern"),
        ("pattern: '{a}'\noutput: .", "folder of its own"),
        ("pattern: '{a}'\noutput: m7/out", "inside the session m7"),
        ("pattern: '{a}'\nsubjects: no.csv", "no.csv"),
    ],
)
def test_a_bad_lab_file(text, cause):
    trials("data/m7")
    Path("data/exp2nwb-lab.yaml").write_text(text)
    with pytest.raises(ConversionError, match=cause):
        scan("data")


ROWS = [
    ["Mouse ID", "Sex", "D.O.B.", "Weight (g)", "Age in weeks", "State", "Cage"],
    ["007", "female", "2024-01-15", "21.5", "12", "Zürich", "03"],
]


@pytest.mark.parametrize("form", ["utf-8", "utf-16", "european", "excel"])
def test_a_spreadsheet_reads_alike_however_it_was_saved(form):
    trials("data/007/a")
    file, text = Path("s.csv"), "\n".join(map(",".join, ROWS))
    if form == "excel":
        file, book = Path("s.xlsx"), openpyxl.Workbook()
        for row in (
            ["Our mice"],
            [],
            ROWS[0],
            ["007", "f", date(2024, 1, 15), 21.5, 12, *ROWS[1][5:]],
        ):
            book.active.append(row)
        book.save(file)
    elif form == "european":
        text = text.replace(",", ";").replace("21.5", "21,5").replace("2024-01-15", "15.01.2024")
        file.write_text(f"{text}\r\n;;;;;;\r\n", "utf-8-sig")
    else:
        file.write_text(text, form)
    (row,) = scan("data", PATTERN, subjects=file)
    names = ("sex", "date_of_birth", "weight", "age", "subject_state", "cage")
    assert [row[name] for name in names] == [
        "F",
        date(2024, 1, 15),
        "21.5 g",
        "P12W",
        "Zürich",
        "03",
    ]


@pytest.mark.parametrize(
    ("text", "weight"),
    [
        ("id,weight (g)\nA,2.150E+01", "21.50 g"),
        ("id,weight (g)\nA,\uff12\uff11\uff0e\uff15", "21.5 g"),
        ("id,weight (g)\nA,0.02 kg", "0.02 kg"),
        ("id,weight (g)\n,g\nA,21.5", "21.5 g"),
        ("id,weight\n,kg\nA,.02", ".02 kg"),
    ],
)
def test_weights_as_spreadsheets_write_them(text, weight):
    trials("data/A/a")
    assert scan("data", PATTERN, subjects=text_file("s.csv", text))[0]["weight"] == weight


@pytest.mark.parametrize("cell", ["#DIV/0!", "inf", "about 21"])
def test_a_weight_that_is_no_number_is_refused(cell):
    trials("data/A/a")
    (row,) = scan("data", PATTERN, subjects=text_file("s.csv", f"id,weight (g)\nA,{cell}"))
    assert f"line 2, column 'weight (g)': '{cell}' is not a number" in row["cause"]


def test_a_subject_is_not_taken_for_a_row_of_units():
    trials("data/A/a")
    assert scan("data", PATTERN, subjects=text_file("s.csv", "id,sex\nA,m\nB,f"))[0]["sex"] == "M"


def test_a_fault_in_a_row_concerns_that_subject_alone():
    for subject in ("m1", "m2", "m3", "007"):
        trials(f"data/{subject}/a")
    text_file("s.csv", "id,sex,dob\nm1,F,01/02/2024\nm2,F,\nM2,M,\nm2,M,\nm3,M,\n7,F,")
    with pytest.warns(match="no row for the subject 007. It has 7"):
        rows = {row["subject_id"]: row for row in scan("data", PATTERN, subjects="s.csv")}
    assert "line 2, column 'dob'" in rows["m1"]["cause"]
    assert "line 5, column 'sex': m2 has M here, but F" in rows["m2"]["cause"]
    assert [(rows[s]["state"], rows[s]["sex"]) for s in ("m3", "007")] == [
        ("new", "M"),
        ("new", None),
    ]
