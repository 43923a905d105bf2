import pytest
from hypothesis import given
from hypothesis import strategies as st

from exp2nwb import ConversionError
from exp2nwb.model.quantities import same_unit, split_quantity


@given(
    st.integers() | st.floats(allow_nan=False, allow_infinity=False),
    st.sampled_from(["nm", "µW", "cd/m^2", "%", "°C", "1/s", "V"]),
    st.sampled_from([" ", "  ", "\u00a0"]),
)
def test_a_number_keeps_every_digit(number, unit, space):
    found = split_quantity(f"{number!r}{space}{unit}")
    assert (found, type(found[0])) == ((number, unit), type(number))


@pytest.mark.parametrize(
    "text",
    ["20x", "2P", "5A", "007 nm", "1e5", "12.2mm/5.8mm", "10 Main Street", "1.2.3 beta", "3 4"],
)
def test_other_text_is_no_quantity(text):
    assert split_quantity(text) is None


@pytest.mark.parametrize("text", ["0,5 mW", "1,000 Hz", "1.000,5nm"])
def test_a_comma_is_never_guessed_at(text):
    with pytest.raises(ConversionError, match="decimals or thousands"):
        split_quantity(text)


def test_spellings_of_a_unit():
    same = ["um µm μm microns micrometres", "V volts", "ml mL", "cd/m2 cd/m² cd/m^2", "°C degC"]
    units = [(group, unit) for group in [*same, "mW", "MW", "ms", "mS"] for unit in group.split()]
    for group, unit in units:
        assert [same_unit(unit, other) for _, other in units] == [group == g for g, _ in units]
