import warnings
from datetime import date, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from exp2nwb import ConversionError, scan
from exp2nwb.lab.fields import COLUMNS
from exp2nwb.lab.patterns import Pattern

MAY_6 = date(2024, 5, 6)


def found(pattern, *paths):
    for path in paths:
        Path("data", path).parent.mkdir(parents=True, exist_ok=True)
        Path("data", path).touch()
    with warnings.catch_warnings(action="ignore"):
        rows = scan("data", pattern)
    return {row["path"]: {k: v for k, v in row.items() if k not in COLUMNS} for row in rows}


@pytest.mark.parametrize(
    ("pattern", "fits", "other", "fields"),
    [
        ("{subject_id}/{session_id}", "007/1e5", "x", {"subject_id": "007", "session_id": "1e5"}),
        ("{a}\\{b:\\d+}\\", "x/12", "x/y", {"a": "x", "b": 12}),
        (r"./{a:m\d{2}}/{b:[^/]+}", "m12/1e5", "m1/x", {"a": "m12", "b": "1e5"}),
        ("{d:%Y%m%d}_z{zoom}", "20240506_Z1.50", "20241306_z1", {"d": MAY_6, "zoom": 1.5}),
        ("x/%Y-%m-%d", "x/2024-5-6", "x/2024-02-30", {"date": MAY_6}),
        ("{d:%d%b%y}*", "06May24 (copy)", "06Foo24", {"d": MAY_6}),
        ("{t:%Y%m%d_%H%M}", "20240506_0930", "20240506_930", {"t": datetime(2024, 5, 6, 9, 30)}),
        (r"re:(?P<a>m\d+)_.*/{b}", "m7_x/007", "r7_x/y", {"a": "m7", "b": "007"}),
        (r"(?P<a>m\d+)", "m7", "m7x", {"a": "m7"}),
        ("**/ses-{a}", "p/q/ses-nan", "p/r/x", {"a": "nan"}),
        ("{a}/{a}_{b}", "m_7/m_7_x", "m_7/m_8_x", {"a": "m_7", "b": "x"}),
        ("a+b (?)/{c}", "a+b (1)/é", "aab 1/x", {"c": "é"}),
    ],
)
def test_a_pattern_reads_its_fields(pattern, fits, other, fields):
    assert found(pattern, f"{fits}/file", f"{other}/file") == {fits: fields}


def test_files_can_be_sessions():
    assert list(found("{a}/{b}.abf", "m/10.abf", "m/9.ABF", "m/x.txt")) == ["m/9.ABF", "m/10.abf"]


def test_a_session_is_not_searched_for_more_and_litter_is_skipped():
    paths = ("s1/s2/f", "a/s3/f", ".git/s4/f", "$RECYCLE.BIN/s5/f")
    assert list(found("**/s{n}", *paths)) == ["a/s3", "s1"]


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("{a/{b}", "braces"),
        ("a}/{b}", "braces"),
        ("{}", "needs a name"),
        ("{a:(}", "not a regular expression"),
        ("re:[", "not a regular expression"),
        ("{d:%Y-%m}", "a year, a month and a day"),
        ("{d:%Y%m%d%Q}", "%Q is not one of"),
        ("../{a}", "out of the root"),
        ("/data/{a}", "below the root"),
        ("{a}/**", "last level"),
        ("{state}", "column of scan"),
    ],
)
def test_a_bad_pattern_is_explained(pattern, cause):
    with pytest.raises(ConversionError, match=cause):
        found(pattern, "a/b/file")


@pytest.mark.parametrize(
    ("pattern", "nearest"),
    [
        ("{a}/ses_{b}", "m7/ses-1: ses-1 does not fit ses_{b}"),
        ("m*/ses-1/{c}", "m7/ses-1: it has no folder for {c}, only a.abf. If each file is a session, end the pattern with {c}.abf"),
    ],
)  # fmt: skip
def test_with_no_match_the_nearest_paths_come_first(pattern, nearest):
    with pytest.raises(ConversionError) as caught:
        found(pattern, "m7/aaa/f", "m7/ses-1/a.abf", "zoo/f")
    assert str(caught.value).splitlines()[1].strip() == nearest


@pytest.mark.parametrize(
    ("pattern", "warning"),
    [
        ("{subject_id}_{session_id}", "read as subject_id = m7, session_id = day_1"),
        ("m{n}", "do not fit the pattern: rat"),
        ("{subjct_id}", "call it {subject_id}"),
    ],
)
def test_what_may_be_a_slip_gives_a_warning(pattern, warning):
    found("{a}", "m7_day_1/f", "rat/f")
    with warnings.catch_warnings(record=True, action="always") as caught:
        scan("data", pattern)
    assert any(warning in str(each.message) for each in caught)


@given(st.text("{}:%Ymd*?/\\.()[]a<>P^", max_size=14), st.text("ad12_.", max_size=8))
def test_any_pattern_is_read_or_refused(text, name):
    try:
        levels = Pattern(text).levels
    except ConversionError as error:
        assert text in str(error)
    else:
        assert all(isinstance(level.read(name, {}), dict | None) for level in levels)


@given(
    st.dates(date(1990, 1, 1), date(2060, 1, 1)), st.sampled_from(["%Y%m%d", "%d.%m.%y", "%Y_%j"])
)
def test_dates_come_back(day, form):
    (level,) = Pattern(f"{{a}}_{{d:{form}}}").levels
    assert level.read(f"m_1_{day:{form}}", {}) == {"a": "m_1", "d": day}
