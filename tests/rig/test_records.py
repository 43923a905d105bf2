import csv
import io
import json
import subprocess
import sys
import zipfile
from datetime import UTC, date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.chart import LineChart, Reference
from support import critical_findings, opened, text_file, write

from exp2nwb import ConversionError
from exp2nwb.rig.records import append_water, check_water, subject_metadata

ZONE = ZoneInfo("America/New_York")
WHEN = datetime(2025, 4, 8, 10, 30, tzinfo=ZONE)
SURGERY = """
    ID,Ear Punch,Sex,Genotype,DOB,Weight (g),Cage #,Status,Date,Surgeon,Protocol,LRS (mL),Implant1,Implant1 coordinates,Injection1,Injection1 volume (nL),Mood
    14,L,M,WT,12/25/24,25,881,alive,3/3/25,ik,2024-01,0.5,n/a,,,,
    15,R,female,GP5.17,1/2/25,24.5,882,alive,3/4/25,ik,2024-01,0.7,window,"-1.8 AP, 2 ML, .25 DV",AAV9,50,calm
    15,R,F,,,,,,5/6/25,ik,,,lens,,,,
"""
WATER = """
    Mouse 15,,,,,
    date,weight (g),given by:,water given (mL),behavior,time
    4/6/25,23.0,ik,1,,09:00
    4/7/25,22.5,ik,1.1,Lick training,09:10
    4/8/25,,,,,
    4/9/25,,,,,
"""


def metadata(surgery=None, water=None, animal="15"):
    return subject_metadata(animal, surgery, water, WHEN.astimezone(UTC), ZONE)


def append(file, animal="15", **keywords):
    defaults = {"dispensed_ml": 0.35, "given_ml": 0.6, "task": "lick", "session": "s1"}
    append_water(Path(file), animal, WHEN, **defaults | keywords)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name.strip("_"))
        for row in rows:
            sheet.append(row)
    book.save(path)
    return Path(path)


def test_both_sheets_reach_the_subject():
    found = metadata(text_file("s.csv", SURGERY), text_file("w.csv", WATER))
    output = write({**json.loads(json.dumps(found)), "general.subject.species": "Mus musculus"})
    with opened(output) as nwb:
        subject = nwb.subject
        assert (subject.subject_id, subject.sex, subject.genotype) == ("15", "F", "GP5.17")
        assert subject.date_of_birth == datetime(2025, 1, 2, tzinfo=ZONE)
        assert subject.weight == "22.5 g"
        assert "Cage #: 882" in subject.description
        assert "on 2025-04-07: water given (mL) 1.1" in subject.description
        assert nwb.surgery.startswith("Surgery on 2025-03-04\n")
        assert "-1.8 AP, 2 ML, .25 DV" in nwb.surgery and "Mood: calm" in nwb.surgery
        assert "lens" not in nwb.surgery
        assert "Injection1 volume (nL): 50" in nwb.virus
        assert "LRS (mL): 0.7" in nwb.pharmacology
        assert nwb.protocol == "2024-01"
    assert not critical_findings(output)


def test_units_in_a_row_under_the_headings():
    log = text_file("w.csv", "date,id,weight,water given\n,,kg,µl\n2025-04-07,15,0.0225,90\n")
    assert metadata(water=log)["general.subject.weight"] == "22.5 g"
    append(log, weight_g=22)
    assert log.read_text("utf-8").splitlines()[-1] == "2025-04-08,15,0.022,950"


def test_a_workbook_with_a_sheet_for_each_project_gives_the_same():
    rows = list(csv.reader(text_file("s.csv", SURGERY).open()))
    rows[2][0], rows[2][4] = 15, date(2025, 1, 2)
    book = workbook("s.xlsx", other=[rows[0], ["3", "L", "M"]], ours=[["Surgeries"], [], *rows])
    assert metadata(book) == metadata(Path("s.csv"))


@pytest.mark.parametrize(
    ("text", "born"),
    [
        ("id,dob\n15,1/2/25\n16,25/12/24", "2025-02-01"),
        ("Mouse ID;Date of birth (m/d/y)\n015;01-02-2025", "2025-01-02"),
        ("animal\tborn (dd.mm.yy)\n15\t1.2.25", "2025-02-01"),
        ("subject_id,birth date\n15.0,2-Jan-25", "2025-01-02"),
    ],
)
def test_date_spellings(text, born):
    assert metadata(text_file("s.csv", text))["general.subject.date_of_birth"].startswith(born)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,dob\n15,1/2/25", "line 2, column 'dob': 1/2/25 may be 2025-01-02 or 2025-02-01"),
        ("id,dob\n15,1/2/25\n1,13/1/25\n2,1/13/25", "may be"),
        ("id,dob\n15,2026-01-02", "after the session"),
        ("id,dob\n15,soon", "not a date"),
        ("id,sex\n16,F", "no row for the animal 15"),
        ("id,sex\n15,F\n15,M", "line 3, column 'sex': it disagrees with line 2"),
        ("id,sex\n15,W", "not M, F"),
        ("id,weight\n15,0.023", "not a weight in grams"),
        ("id,sex,sex\n15,F,M", "two columns"),
        ("id,weight,sex\n15,23,5,F", "has 4 cells"),
        ("a,b\n1,2", "no surgery records"),
        ("id,genotype,sex\n15,WT\x00,F", "neither plain text nor Excel"),
    ],
)
def test_unclear_records_are_refused(text, message):
    with pytest.raises(ConversionError, match=message):
        metadata(text_file("s.csv", text))


def test_the_days_row_is_filled_and_a_second_session_is_added():
    before = text_file("w.csv", WATER).read_text()
    check_water(Path("w.csv"), "15", WHEN)
    assert Path("w.csv").read_text() == before
    append("w.csv", weight_g=22.1, experimenter="ab")
    append("w.csv", given_ml=None, task="run")
    filled = before.replace("4/8/25,,,,,", "4/8/25,22.1,ab,0.95,lick,10:30")
    assert Path("w.csv").read_text() == filled + "2025-04-08,,,0.35,run,10:30\n"
    assert metadata(water=Path("w.csv"))["general.subject.weight"] == "22.1 g"
    assert [file.name for file in Path().iterdir()] == ["w.csv"]


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_logs_own_style_is_kept(codec, newline):
    old = f"id;date;Water (µl);weight_kg;given by{newline}15;2025-04-07;900;0,0225;Zoë"
    Path("w.csv").write_bytes(old.encode(codec))
    append("w.csv", weight_g=22, experimenter="René")
    new = f"{old}{newline}15;2025-04-08;950;0,022;René{newline}"
    assert Path("w.csv").read_bytes() == new.encode(codec)


@given(st.text(st.characters(exclude_categories=["Cs"]), max_size=12))
def test_any_text_stays_one_inert_cell(text):
    Path("new.csv").unlink(missing_ok=True)
    append("new.csv", task=f"={text}", experimenter=text)
    (row,) = csv.DictReader(io.StringIO(Path("new.csv").read_text("utf-8-sig")))
    assert (row["id"], row["water given (ml)"], row["supplement (ml)"]) == ("15", "0.95", "0.6")
    assert row["behavior"].startswith("'=") and not row["given by"].startswith(tuple("=+-@"))


@pytest.mark.parametrize(("weight", "rows"), [(22, 1), (None, 1), (21.5, 2)])
def test_an_earlier_weighing_is_never_overwritten(weight, rows):
    text_file("15.csv", "date,weight,water\n2025-04-08,22.0,\n")
    append("15.csv", weight_g=weight)
    lines = Path("15.csv").read_text().splitlines()[1:]
    assert len(lines) == rows and ",22.0," in lines[0] and lines[-1].endswith(",0.95")


def test_a_workbook_keeps_all_else():
    header = ["date", "weight (g)", "water given (mL)", "behavior", "percent"]
    rows = [["Log"], header, [date(2025, 4, 8), 22.5, None, None, "=B3/25"]]
    book = openpyxl.load_workbook(workbook("w.xlsx", _14=rows, _15=rows))
    chart = LineChart()
    chart.add_data(Reference(book["15"], 2, 3, 2, 3))
    book["15"].add_chart(chart)
    book.save("w.xlsx")
    before = zipfile.ZipFile(io.BytesIO(Path("w.xlsx").read_bytes()))
    append("w.xlsx", task="=1+1")
    append("w.xlsx", weight_g=22, task="<run>")
    with zipfile.ZipFile("w.xlsx") as after:
        changed = {name for name in before.namelist() if before.read(name) != after.read(name)}
    assert changed == {"xl/workbook.xml", "xl/worksheets/sheet3.xml"}
    sheet = openpyxl.load_workbook("w.xlsx")["15"]
    assert list(sheet.values)[2:] == [
        (datetime(2025, 4, 8), 22.5, 0.95, "=1+1", "=B3/25"),
        (datetime(2025, 4, 8), 22, 0.95, "<run>", None),
    ]
    assert (sheet["D3"].data_type, sheet["E3"].data_type) == ("s", "f")


def test_a_folder_has_a_log_for_each_animal_and_a_link_stays_a_link():
    text_file("real.csv", WATER.replace("Mouse 15", "")).chmod(0o664)
    Path("logs").mkdir()
    Path("logs/Water log - 15.csv").symlink_to("../real.csv")
    append("logs")
    append("logs", animal="16")
    assert ",0.95,lick" in Path("real.csv").read_text()
    assert Path("real.csv").stat().st_mode & 0o777 == 0o664
    assert ",16,,0.95," in Path("logs/16.csv").read_text()


def test_what_stops_an_entry_is_found_beforehand_and_changes_nothing():
    text_file("other.csv", WATER.replace("Mouse 15", "Mouse 14"))
    text_file("open.csv", WATER), text_file(".~lock.open.csv#", "")
    text_file("unit.csv", "id,date,water\n15,2025-04-01,900")
    workbook("formula.xlsx", _15=[["date", "water"], [date(2025, 4, 8), "=C2"]])
    for name, message in {
        "other.csv": "which part of this water log is that of 15",
        "open.csv": "open in a spreadsheet",
        "unit.csv": "can hardly be in ml",
        "formula.xlsx": "B2 holds a formula",
        "absent.xlsx": "No such file",
        "unmounted/w.csv": "drive is connected",
    }.items():
        before = {file: file.read_bytes() for file in Path().iterdir()}
        with pytest.raises(ConversionError, match=message):
            check_water(Path(name), "15", WHEN)
        with pytest.raises(ConversionError, match=r"Enter by hand: 15, 2025-04-08 10:30, 0\.95 ml"):
            append(name)
        assert before == {file: file.read_bytes() for file in Path().iterdir()}


def test_two_rigs_share_a_log():
    script = (
        "import sys, datetime, pathlib; from exp2nwb.rig.records import append_water\n"
        "for n in range(15): append_water(pathlib.Path('w.csv'), sys.argv[1], "
        "datetime.datetime.now(), dispensed_ml=1, task='lick', session=str(n))"
    )
    rigs = [subprocess.Popen([sys.executable, "-c", script, animal]) for animal in "ab"]
    assert [rig.wait() for rig in rigs] == [0, 0]
    assert (
        len(
            {
                (r["id"], r["session"])
                for r in csv.DictReader(Path("w.csv").read_text().splitlines())
            }
        )
        == 30
    )
