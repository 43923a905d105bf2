import subprocess
import sys
from datetime import date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from exp2nwb import ConversionError
from exp2nwb.model.expressions import parse_condition

MOMENT = datetime.fromisoformat("2024-05-06T23:30:00-04:00")


def holds(text, value):
    return parse_condition(f"x {text}")(lambda _: value)


@pytest.mark.parametrize(
    ("value", "true", "false"),
    [
        (
            MOMENT,
            "= 2024|= 2024-05|= 2024-5-6|<= 2024-05-06|= 20240506",
            "> 2024-05-06|= 2024-05-07",
        ),
        (MOMENT, "> 2024-05-06T23:29|= 2024-05-07T03:30:00Z|= 2024-05-*", "< 2024|!= 2024-05"),
        (date(2024, 5, 6), "= '6 May 2024'|< 13/5/2024|>= 2024", "> 2024-05|= 2023-*"),
        ("2024-05-06", ">= 2024|= 2024-05|< 2024-10-1", "= 2024-06|= m7"),
        ("P100D", "> P60D|< P1Y|> P14W|= PT2400H", "< P60D|= P10D"),
        ("P90D/P100D", "> P60D|<= P100D", "> P95D|< P95D|= P90D"),
        ("P90D/", ">= P90D", "< P10Y"),
        ("0.0215 kg", "> 20g|= '21.5 g'|< 1kg", "> 22g|> P1D"),
        ("unknown", "!= P60D", "> P60D|< P60D|> 3"),
        ("m10", "> m9|< M11|= M1?", "< m9"),
        ("007", "= 007|> 6", "= 7"),
        (25, "= 25.0|= '25'|= 2*|!= abc", "> abc|= 3*"),
        ([None, 3], "= 3", "= None|!= 3"),
        (None, "", "= None|!= 3|= *"),
    ],
)
def test_each_kind_of_value_compares_as_what_it_is(value, true, false):
    assert [text for text in true.split("|") if text and not holds(text, value)] == []
    assert [text for text in false.split("|") if holds(text, value)] == []


@pytest.mark.parametrize(
    ("text", "value", "fix"),
    [
        ("> 5/6/2024", MOMENT, "2024-05-31"),
        ("= 2024-13", MOMENT, "2024-05-31"),
        ("> 60", "P90D", "P60D"),
        ("> 20", "0.02 kg", "20g"),
    ],
)
def test_an_unclear_comparison_is_refused(text, value, fix):
    with pytest.raises(ConversionError, match=f"x {text}: .*{fix}"):
        holds(text, value)


@given(st.dates(date(1990, 1, 1), date(2090, 1, 1)), st.integers(-500, 500))
def test_dates_and_ages_order_as_python_does(day, days):
    other = day + timedelta(days)
    assert holds(f"< {other.year}-{other.month}-{other.day}", day) == (days > 0)
    assert holds("> P500D", f"P{500 + days}D") == (days > 0)


def test_a_condition_lists_its_fields_and_needs_no_numpy():
    assert parse_condition("b.c = 1 OR NOT (*.a > 2 AND b.c = 3)").fields == ("b.c", "*.a")
    code = "import sys, exp2nwb.model.expressions, exp2nwb.cli.tables; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
