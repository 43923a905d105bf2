"""Table columns in one form, and stacking them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from exp2nwb.model.arrays import Stacked, is_array, is_lazy, load
from exp2nwb.model.casting import as_array, holds_links
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, dotted
from exp2nwb.model.values import Ragged, Rows, Stream


@dataclass(frozen=True, eq=False)
class Column:
    """Flat values, the ends of ragged rows (innermost first), and the table a region counts in."""

    values: Any
    ends: list[np.ndarray] = field(default_factory=list)
    region: Key | None = None
    part: str | None = None  # if it is stored apart from its table

    @property
    def length(self) -> int | None:
        if self.ends:
            return len(self.ends[-1])
        return None if isinstance(self.values, Stream) else _count(self.values)


def _count(values: Any) -> int:
    return values.shape[0] if is_array(values) else len(values)


def is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or is_array(value)


def as_column(value: Any, levels: int | None = None) -> Column:
    """Flatten nested lists. `levels` is the raggedness that the schema asks for, if it says."""
    if isinstance(value, Column):
        return value
    if isinstance(value, Stream):
        return Column(value)
    if isinstance(value, Rows):
        return replace(as_column(value.rows, levels), region=value.key)
    if isinstance(value, Ragged):
        return _with_ends(as_column(value.values, 0), value.ends)
    if hasattr(value, "to_numpy") or (isinstance(value, np.ndarray) and value.dtype == object):
        value = _plain(value)
    if not is_sequence(value):
        raise ConversionError(f"expected one value for each row, found {value!r:.60}. Give a list.")
    if is_array(value) and not levels:
        return Column(value)
    rows = list(load(value) if is_array(value) else value)
    if any(isinstance(row, Rows) for row in rows):
        return _region_column(rows, levels)
    nested = any(isinstance(row, list | range) or is_array(row) for row in rows)
    if levels == 0 or (levels is None and not nested):
        return Column(rows)
    rows = [row if is_sequence(row) else [] if row is None else [row] for row in rows]
    inner = as_column(_concatenate(rows), None if levels is None else levels - 1)
    return _with_ends(inner, np.cumsum([_count(row) for row in rows], dtype=np.int64))


def _plain(value: Any) -> Any:
    """A pandas column or an object array, as an array of numbers or a list."""
    if isinstance(value.dtype, np.dtype) and value.dtype != object:
        return np.asarray(value)
    items = value.tolist()
    if hasattr(value, "isna"):
        items = [None if gap else item for item, gap in zip(items, value.isna(), strict=True)]
    return items


def _concatenate(rows: list[Any]) -> Any:
    filled = [row for row in rows if _count(row)]
    kinds = {(row.dtype, tuple(row.shape[1:])) if is_array(row) else None for row in filled}
    if len(kinds) != 1 or None in kinds:
        return [item for row in filled for item in row]
    if any(map(is_lazy, filled)):
        return Stacked(filled, filled[0].dtype)
    return np.concatenate(filled)


def _with_ends(inner: Column, ends: Any) -> Column:
    ends = np.asarray(ends)
    total = ends[-1] if ends.ndim == 1 and ends.size else 0
    if (
        ends.ndim != 1
        or (ends.size and ends.dtype.kind not in "iu")
        or (np.diff(ends.astype(np.int64), prepend=0) < 0).any()
        or inner.length not in (None, total)
    ):
        raise ConversionError(
            f"the ends of ragged rows must be integers that rise to the count of values, "
            f"{inner.length}."
        )
    return replace(inner, ends=[*inner.ends, ends.astype(np.int64)])


def _region_column(rows: list[Any], levels: int | None) -> Column:
    regions = [row for row in rows if isinstance(row, Rows)]
    others = [row for row in rows if not isinstance(row, Rows) and row not in (None, [], ())]
    if others or len({region.key for region in regions}) > 1:
        raise ConversionError("a column of Rows must hold only Rows of one table.")
    lists: list[Any] = [row.rows if isinstance(row, Rows) else [] for row in rows]
    return replace(as_column(lists, levels), region=regions[0].key)


def stack_columns(columns: Sequence[Column | None], lengths: Sequence[int]) -> Column:
    """One column from those of several tables. Where a table lacks it, the gap is marked."""
    given = [column for column in columns if column is not None]
    regions = {column.region for column in given if column.length}
    if len(regions) > 1:
        names = " and ".join(dotted(region) if region else "none" for region in regions)
        raise ConversionError(f"it refers to rows of different tables: {names}.")
    region = regions.pop() if regions else given[0].region
    has_gaps = any(column is None and rows for column, rows in zip(columns, lengths, strict=True))
    depth = max(len(column.ends) for column in given)
    # A row number or a link has no blank value, but a ragged row can be empty.
    if has_gaps and (region or any(holds_links(_values(column)) for column in given)):
        depth = max(depth, 1)
    if not depth:
        values = [
            rows if c is None else _values(c) for c, rows in zip(columns, lengths, strict=True)
        ]
        return Column(_stack_values(values), [], region, given[0].part)
    ends: list[list[np.ndarray]] = [[] for _ in range(depth)]
    totals = [0] * depth
    for column, rows in zip(columns, lengths, strict=True):
        own = [*column.ends] if column else [np.zeros(0, int)] * (depth - 1) + [np.zeros(rows, int)]
        own += [np.arange(1, rows + 1)] * (depth - len(own))
        for level, level_ends in enumerate(own):
            ends[level].append(level_ends + totals[level])
            totals[level] += int(level_ends[-1]) if len(level_ends) else 0
    values = _stack_values([_values(column) for column in given])
    return Column(values, [np.concatenate(level) for level in ends], region, given[0].part)


def _values(column: Column) -> Any:
    values = column.values
    if isinstance(values, Stream):
        return load(values)
    if isinstance(values, list) and values and all(isinstance(row, tuple) for row in values):
        return values  # rows of a compound type, whose fields only the schema knows
    return values if is_lazy(values) else as_array(values)


def _stack_values(pieces: list[Any]) -> Any:
    """Join arrays; a number among the pieces stands for that many blank rows."""
    pieces = [piece for piece in pieces if (piece if isinstance(piece, int) else _count(piece))]
    arrays = [piece for piece in pieces if not isinstance(piece, int)]
    if not arrays:
        return np.full(sum(pieces), np.nan)
    if any(isinstance(array, list) for array in arrays):
        return [row for piece in pieces for row in _rows(piece, ())]
    widths = {tuple(array.shape[1:]) for array in arrays}
    kinds = {np.dtype(array.dtype).kind for array in arrays}
    if len({len(width) for width in widths}) > 1 or (len(widths) > 1 and not kinds <= set("biuf")):
        raise ConversionError(f"its rows have different shapes: {sorted(widths)}.")
    needs_nan = len(arrays) < len(pieces) or len(widths) > 1
    width = min(widths)
    same_records = kinds == {"V"} and not needs_nan and len({array.dtype for array in arrays}) == 1
    if kinds <= set("biuf") or same_records:
        dtype = np.result_type(*(array.dtype for array in arrays))
        if needs_nan and dtype.kind in "biu":
            dtype = np.dtype(np.float64)
        if dtype.kind != "f" or all(map(_fits_a_float, arrays)):
            blanks = (
                np.broadcast_to(np.array(np.nan, dtype), (piece, *width))
                if isinstance(piece, int)
                else piece
                for piece in pieces
            )
            stacked = Stacked(list(blanks), dtype)
            return stacked if any(map(is_lazy, arrays)) else stacked[:]
    is_text = not kinds <= set("biuf")
    rows = [row for piece in pieces for row in _rows(piece, width)]
    return as_array([None if is_text and row != row else row for row in rows])


def _rows(piece: Any, width: tuple[int, ...]) -> list[Any]:
    if isinstance(piece, int):
        return np.full((piece, *width), None).tolist()
    return piece if isinstance(piece, list) else load(piece).tolist()


def _fits_a_float(array: Any) -> bool:
    if np.dtype(array.dtype).kind not in "iu" or np.dtype(array.dtype).itemsize < 8:
        return True
    values = load(array)
    return max(int(values.max()), -int(values.min())) <= 2**53
