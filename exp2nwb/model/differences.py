"""Finding the first place where two arrays differ."""

import numpy as np

from exp2nwb.model.casting import exact_cast
from exp2nwb.model.errors import ConversionError


def _unequal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.dtype.names or b.dtype.names:
        if a.dtype.names != b.dtype.names:
            return np.ones(a.shape, bool)
        fields = [
            _unequal(a[name], b[name]).reshape(*a.shape, -1).any(-1) for name in a.dtype.names or ()
        ]
        return np.logical_or.reduce(fields)
    if a.dtype != b.dtype:
        try:
            b = exact_cast(b, a.dtype)
        except ConversionError:  # Python's numbers compare exactly, whatever their types
            a, b = a.astype(object), b.astype(object)
    return np.asarray((a != b) & ((a == a) | (b == b)))


def first_difference(a: np.ndarray, b: np.ndarray, first_row: int = 0) -> str | None:
    """In words; None if all values are equal. NaN equals NaN, and 1 equals 1.0."""
    if a.shape != b.shape:
        if a.size < 5 and b.size < 5:
            return f"{a.tolist()!r:.80} against {b.tolist()!r:.80}"
        return f"the shape is {a.shape} against {b.shape}"
    unequal = _unequal(a, b) if a.size else np.empty(0, bool)
    if not unequal.any():
        return None
    index = np.unravel_index(unequal.argmax(), a.shape)
    place = [int(index[0]) + first_row, *map(int, index[1:])] if index else ""
    values = [np.asarray(array[index]).tolist() for array in (a, b)]
    return f"{f'at {place}, ' if place else ''}{values[0]!r:.80} against {values[1]!r:.80}"
