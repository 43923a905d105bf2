"""Refusing, at the call, what could be logged but never converted."""

import re
from collections.abc import Iterable
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError

PLAIN = frozenset({bool, int, float, str, type(None)})
# NWB or pynwb gives these a meaning of their own.
_RESERVED = {"id", "name", "description", "colnames", "columns", "parent", "attrs", "timeseries"}
_RESERVED |= {"timestamp", "start_time", "stop_time", "neurodata_type", "unfinished"}


def check_name(name: object) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"\w([\w -]{0,78}\w)?", name):
        raise ConversionError(
            f"{name!r} cannot name a channel or a column. Use up to 80 letters, digits, spaces, "
            "hyphens and underscores."
        )


def check_columns(channel: str, names: Iterable[str]) -> None:
    for name in names:
        check_name(name)
        if name in _RESERVED or name.endswith("_index"):
            raise ConversionError(
                f"{channel}: NWB has its own use for a column named {name}. Choose another name."
            )


def plain(channel: str, value: Any) -> Any:
    """A copy that is made of Python's own types."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if type(value) in PLAIN:
        return value
    for kind in (str, int, float):  # such as the members of an enum
        if isinstance(value, kind):
            return str.__str__(value) if isinstance(value, str) else kind(value)
    if isinstance(value, list | tuple):
        return [plain(channel, item) for item in value]
    raise ConversionError(
        f"{channel}: a {type(value).__name__} cannot be logged. Give a number, text or a list."
    )


def finite(channel: str, what: str, value: Any) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not isfinite(value):
        raise ConversionError(f"{channel}: its {what} is {value!r}. Give a finite number.")
    return float(value)


def sample_block(channel: str, block: Any) -> np.ndarray:
    """A copy, as the caller may fill its buffer again before the block is written."""
    try:
        array = np.array(block, order="C")
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not 1 <= array.ndim <= 4 or 0 in array.shape[1:]:
        raise ConversionError(
            f"{channel}: a block must be an array of numbers with time on its first axis. For "
            "one number, use `sample`."
        )
    return array.astype("u1" if array.dtype == bool else array.dtype.newbyteorder("<"), copy=False)
