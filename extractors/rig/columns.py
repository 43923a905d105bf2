"""Whole columns from batches of rows whose fields and types may differ."""

import json
from typing import Any

import numpy as np
from exp2nwb.extractors.rig.log import Batch

_LARGEST_EXACT = 2**53  # a larger integer would lose digits beside a float or a NaN


def merged(batches: list[Batch], order_by: str = "time") -> dict[str, Any]:
    """What a row lacks becomes NaN, empty text or an empty list."""
    sizes = [len(batch[order_by]) for batch in batches]
    columns = {
        name: _column([b.get(name, [None] * n) for b, n in zip(batches, sizes, strict=True)])
        for name in dict.fromkeys(name for batch in batches for name in batch)
    }
    key = columns[order_by]
    if (key[1:] >= key[:-1]).all():
        return columns
    order = np.argsort(key, kind="stable")
    return {
        name: own[order] if isinstance(own, np.ndarray) else [own[row] for row in order]
        for name, own in columns.items()
    }


def _column(pieces: list[Any]) -> Any:
    pieces = [_numbers(piece) if isinstance(piece, list) else piece for piece in pieces]
    if all(isinstance(piece, np.ndarray) for piece in pieces):
        if len(pieces) == 1:
            return pieces[0]
        integers = [piece for piece in pieces if piece.dtype.kind == "i"]
        if len(integers) == len(pieces) or all(_is_exact(piece) for piece in integers):
            return np.concatenate(pieces)
    values = [v for p in pieces for v in (p.tolist() if isinstance(p, np.ndarray) else p)]
    given = [value for value in values if not _is_missing(value)]
    if all(isinstance(value, list) for value in given):
        items = [item for value in given for item in value]
        if all(isinstance(item, str) for item in items) or all(map(_is_number, items)):
            return [[] if _is_missing(value) else value for value in values]
    return [_text(value) for value in values]


def _numbers(values: list[Any]) -> Any:
    if all(value is None or _is_number(value) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    return values


def _is_exact(integers: np.ndarray) -> bool:
    return bool(integers.min() >= -_LARGEST_EXACT and integers.max() <= _LARGEST_EXACT)


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) <= _LARGEST_EXACT)


def _is_missing(value: Any) -> bool:
    return value is None or value != value


def _text(value: Any) -> str:
    if not isinstance(value, str):
        return "" if _is_missing(value) else json.dumps(value)
    if value.isascii() and "\0" not in value:
        return value
    return value.replace("\0", "\\0").encode(errors="backslashreplace").decode()  # HDF5 has neither
