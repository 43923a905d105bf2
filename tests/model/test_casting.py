import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exp2nwb import ConversionError
from exp2nwb.model.casting import as_array, exact_cast
from exp2nwb.model.columns import as_column, stack_columns

NUMBERS = st.one_of(st.integers(-(2**70), 2**70), st.floats(allow_nan=False), st.none())


def test_a_list_takes_its_type_from_all_items():
    assert as_array([1, 2.5, 3.7]).tolist() == [1, 2.5, 3.7]
    assert as_array([1, "a", None]).tolist() == ["1", "a", ""]
    assert as_array([np.float32(0.5), 0.1]).tolist() == [0.5, 0.1]
    assert as_array([2**63 + 1, 5]).dtype == np.uint64


@given(st.lists(NUMBERS, min_size=1, max_size=6))
def test_no_digit_is_lost(items):
    for stored, item in zip(as_array(items).tolist(), items, strict=True):
        if item is None:
            assert stored == "" or np.isnan(stored)
        else:
            assert (type(item)(stored) if isinstance(stored, str) else stored) == item


@pytest.mark.parametrize(
    ("value", "dtype"), [(2**53 + 1, "f8"), (-1, "u8"), (0.5, "i4"), (np.nan, "i8"), (0.1, "f4")]
)
def test_a_cast_that_would_change_a_value_is_refused(value, dtype):
    with pytest.raises(ConversionError, match="without changing it"):
        exact_cast(np.array([value]), dtype)


@given(
    st.lists(
        st.one_of(st.integers(0, 3), st.lists(st.lists(st.integers(0, 9), max_size=3))), min_size=1
    )
)
def test_stacked_ragged_columns_keep_their_rows(tables):
    tables = [[[1]], *tables]
    columns = [None if isinstance(rows, int) else as_column(rows, 1) for rows in tables]
    expected = [row for rows in tables for row in ([[]] * rows if isinstance(rows, int) else rows)]
    stacked = stack_columns(columns, [r if isinstance(r, int) else len(r) for r in tables])
    assert [row.tolist() for row in np.split(stacked.values, stacked.ends[0][:-1])] == expected


def test_a_gap_in_stacked_integers_is_marked_and_large_ones_keep_their_digits():
    small = stack_columns([as_column([1, 2]), None], [2, 1]).values
    np.testing.assert_array_equal(small, [1, 2, np.nan])
    large = stack_columns([as_column([2**60 + 1]), None], [1, 1]).values
    assert large.tolist() == [str(2**60 + 1), ""]
