import pytest

from exp2nwb import ConversionError
from exp2nwb.model.dates import localize, parse_zone
from exp2nwb.model.keys import check_pstring, dotted, natural_order, split_key

NEW_YORK = parse_zone("america/new york")


def test_a_key_with_a_slash_is_split_only_there():
    assert split_key("acquisition/imec0.ap/data") == ("acquisition", "imec0.ap", "data")
    assert split_key(dotted(("a.b",))) == ("a.b",)


@pytest.mark.parametrize(
    "pstring", ["../x", "a/b", "a\\b", "C:x", ".hidden", "a..b", "nul.x", "", 3]
)
def test_a_pstring_is_a_plain_file_name(pstring):
    with pytest.raises(ConversionError, match="p-string"):
        check_pstring(pstring)


def test_numbers_sort_by_value():
    assert sorted(["f10", "f2", "F1"], key=natural_order) == ["F1", "f2", "f10"]


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-31T14:30:00",
        "2024-05-31 14:30",
        "2024/5/31 2:30 PM",
        "31 May 2024 14:30:00",
        "Friday, May 31st, 2024 at 2:30pm",
        "31.05.2024 14:30",
        "5/31/2024 14:30:00 -0400",
    ],
)
def test_any_clear_spelling_of_a_date_is_the_same_instant(text):
    assert localize(text, NEW_YORK).isoformat() == "2024-05-31T14:30:00-04:00"


@pytest.mark.parametrize(
    ("text", "zone", "cause"),
    [
        ("01/02/2024 10:00", NEW_YORK, "only one reading"),
        ("2024-05-31T14:30:00", None, "no time zone"),
        ("2024-11-03T01:30:00", NEW_YORK, "change of the clocks"),
        ("2024-03-10T02:30:00", NEW_YORK, "change of the clocks"),
    ],
)
def test_an_unclear_time_is_refused(text, zone, cause):
    with pytest.raises(ConversionError, match=cause):
        localize(text, zone)
