import csv
import io
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exp2nwb import ConversionError, read_table


def read(content, **options):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings(action="ignore"):
        sheet = read_table("t.csv", **options)
        return {header: sheet.values(header).tolist() for header in sheet.headers}


@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(
        [[], [["Mouse 7"]], [["Mouse 7", "", ""], []], [["weight", "21"], [""] * 3], [["# note"]]]
    ),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    blank_rows=st.booleans(),
    padding=st.sampled_from(["", " "]),
)
def test_an_ordinary_file_reads_as_a_clean_one(
    separator, decimal, encoding, newline, above, quoting, blank_rows, padding
):
    rows = [
        ["start", "n", "note"],
        ["0.125", "1", "café, noir"],
        ["1200.5", "-2", ""],
        ["3", "4", "x"],
    ]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=newline, quoting=quoting)
    writer.writerows(above)
    for row in rows:
        writer.writerow(
            [padding + row[0].replace(".", decimal), *(cell + padding for cell in row[1:])]
        )
        writer.writerows([[], [""] * 3] * blank_rows)
    expected = {"start": [0.125, 1200.5, 3], "n": [1, -2, 4], "note": ["café, noir", "", "x"]}
    assert read(text.getvalue().encode(encoding)) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("sep=;\na;b\n1;2\n", {"a": [1], "b": [2]}),
        ("a b\n1  2.5\n3  4\n", {"a": [1, 3], "b": [2.5, 4]}),
        ("1.5\n2.5\n", {"1": [1.5, 2.5]}),
        ("Lick time\n1,5\n2,25\n", {"Lick time": [1.5, 2.25]}),
        ("Day 4\ntime\n1.5\n", {"time": [1.5]}),
        ("# a,b\n1,2\n", {"a": [1], "b": [2]}),
        ("a,b\nms,ms\n1,2\n", {"a (ms)": [1], "b (ms)": [2]}),
        ("a,b\n1,2\na,b\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("time,1,2\n0.5,7,8\n", {"time": [0.5], "1": [7], "2": [8]}),
        ("a,b\nx,y\nz,w\n", {"a": ["x", "z"], "b": ["y", "w"]}),
        ('a,b\n"1,234.5",1\n"2,000",2\n', {"a": [1234.5, 2000], "b": [1, 2]}),
        ("a;b\n1.234,5;1\n2.000;2\n", {"a": [1234.5, 2000], "b": [1, 2]}),
        ("a,b\n007,TRUE\n012,false\n", {"a": ["007", "012"], "b": [True, False]}),
        ("a,b\n#1,5\n#2,6\n", {"a": ["#1", "#2"], "b": [5, 6]}),
        ("a,b\n9007199254740993,1\n,2\n", {"a": ["9007199254740993", ""], "b": [1, 2]}),
        ("a,b\n1,NA\n2,none\n3,left\n", {"a": [1, 2, 3], "b": ["NA", "none", "left"]}),
    ],
)
def test_layouts(content, expected):
    assert read(content) == expected


def test_a_blank_number_is_nan():
    np.testing.assert_array_equal(read("a,b\n1,x\n,y\nN/A,z\n")["a"], [1, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1,234;1\n", "line 2, column 'a': the comma in 1,234"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "line 4: it has 3 cells"),
        ('a,b\n1,"x\n2,y\n', "line 2"),
        ("a,a\n1,2\n", "two columns"),
        ("\n\n", "no table"),
        (b"\x01\x02\x00\x00\x07abcdefghij", "not text"),
    ],
)
def test_what_is_unclear_is_refused_by_line(content, message):
    with pytest.raises(ConversionError, match=message):
        read(content)


def test_the_decimal_option_settles_it():
    assert read("a;b\n1,234;1\n", decimal=",")["a"] == [1.234]
    assert read("a;b\n1,234;1\n", decimal=".")["a"] == [1234]


def test_a_workbook_with_a_title_and_several_sheets():
    book = openpyxl.Workbook()
    for row in (["Day 4"], [], [None, "start", "n"], [None, 0.1 + 0.2, 3]):
        book.active.append(row)
    book.save("t.xlsx")
    sheet = read_table("t.xlsx")
    assert sheet.headers == ["start", "n"]
    assert sheet.numbers("start")[0] == pytest.approx(0.3, abs=1e-15)
    assert sheet.values("n").dtype == np.int64
    book.create_sheet("other").append(["x"])
    book.save("t.xlsx")
    with pytest.raises(ConversionError, match="Sheet, other"):
        read_table("t.xlsx")
    assert read_table("t.xlsx", sheet="OTHER").headers == ["x"]


@pytest.mark.parametrize("save", [lambda a: np.save("t.npy", a), lambda a: np.savez("t.npz", a=a)])
def test_pickles_are_never_loaded(save):
    save(np.array([{}], object))
    with pytest.raises(ConversionError, match="pickled"):
        read_table(next(Path().glob("t.np?")))
