"""Turning lists into arrays and one number type into another, without losing a digit."""

import re
from collections.abc import Callable
from datetime import date
from decimal import Decimal
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.numbers import parse_number as parse_number
from exp2nwb.model.values import Link, Typed

_TRUTH = {"true": True, "false": False}
_NUMBERS = (int, float, np.integer, np.floating, np.bool_)


def guess(value: Any) -> Any:
    """What typed text means where no schema says. A leading zero keeps it text, as in 007."""
    if isinstance(value, dict):
        return {str(key): guess(item) for key, item in value.items()}
    if isinstance(value, list):
        return [guess(item) for item in value]
    if not isinstance(value, Typed):
        return value
    if value.quoted or re.match(r"[+-]?0[0-9]", value):
        return str(value)
    number = parse_number(value)
    return _TRUTH.get(value.lower(), str(value)) if number is None else number


def exact_cast(array: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """The array in another number type, or an error if any value would change."""
    target = np.dtype(dtype)
    if array.dtype == target:
        return array
    if array.dtype.kind == target.kind and np.can_cast(array.dtype, target):
        return array.astype(target, copy=False)
    if array.dtype.kind not in "biuf" or target.kind not in "biuf":
        raise ConversionError(f"expected values of type {target}, found {array.dtype}.")
    with np.errstate(all="ignore"):
        cast = array.astype(target)
        same = (cast.astype(array.dtype) == array) & ((cast < 0) == (array < 0))
    same |= (array != array) & (cast != cast)
    if not same.all():
        raise ConversionError(
            f"the value {np.ravel(array)[~np.ravel(same)][0]} cannot be stored as {target} "
            "without changing it. Give values that fit this type."
        )
    return cast


def as_text(item: Any) -> str:
    if isinstance(item, bytes):
        try:
            item = item.decode()
        except UnicodeDecodeError:
            raise ConversionError(f"{item[:40]!r} is not UTF-8. Decode it to text.") from None
    elif isinstance(item, date):
        item = item.isoformat()
    elif item is None:
        item = ""
    elif not isinstance(item, (str, PurePath, Decimal, *_NUMBERS)):
        raise ConversionError(
            f"a value of type {type(item).__name__} cannot be stored here. "
            "Give text, a number, a date, a list or an array."
        )
    text = str(item)
    if re.search(r"[\x00\ud800-\udfff]", text):
        raise ConversionError(f"the text {text[:40]!a} has a NUL or a broken character. Remove it.")
    return text


def each(change: Callable[[Any], Any], array: np.ndarray) -> np.ndarray:
    """An object array of the same shape, with `change` applied to each item."""
    result = np.empty(array.size, object)
    result[:] = [change(item) for item in array.flat]
    return result.reshape(array.shape)


def as_items(value: Any) -> np.ndarray:
    """Any scalar or nested list as an object array, so that no item is cast yet."""
    if isinstance(value, np.ndarray):
        return value
    try:
        items = np.array(value, dtype=object)
    except ValueError:
        items = None
    if items is None or any(isinstance(item, list | tuple | np.ndarray) for item in items.flat):
        raise ConversionError("its lists differ in length. Only a Table column can be ragged.")
    return items


def as_array(value: Any) -> np.ndarray:
    """A number array, or an object array of text or Links. The type comes from all items."""
    if isinstance(value, np.ma.MaskedArray):
        value = value.tolist() if np.ma.is_masked(value) else value.data
    if isinstance(value, np.generic):
        value = np.asarray(value)
    if isinstance(value, list | tuple) and _are_alike_arrays(value):
        value = np.stack(value)
    array = as_items(value)
    if array.dtype.kind in "biufV":
        return array
    if array.dtype.kind == "M":
        return each(as_text, np.datetime_as_string(array))
    if array.dtype.kind in "cm":
        raise ConversionError(f"NWB has no type for {array.dtype}. Give real numbers.")
    if array.dtype == object and set(map(type, array.flat)) == {str}:
        for text in set(array.flat):  # a long column has few labels
            as_text(text)
        return array.copy()
    items = [item for item in array.flat if item is not None]
    if items and all(isinstance(item, Link) for item in array.flat):
        return array
    meant = [guess(item) for item in items]
    if all(isinstance(item, _NUMBERS) for item in meant):
        return _numbers([guess(item) for item in array.flat]).reshape(array.shape)
    return each(as_text, array)


def _are_alike_arrays(items: Any) -> bool:
    kinds = {(item.shape, item.dtype) if isinstance(item, np.ndarray) else None for item in items}
    return len(kinds) == 1 and None not in kinds


def _numbers(items: list[Any]) -> np.ndarray:
    """Gaps become NaN. Integers that no number type holds exactly become text."""
    kinds = {type(item) for item in items}
    if len(kinds) == 1 and issubclass(next(iter(kinds)), bool | float | np.generic):
        return np.array(items)
    plain = [item.item() if isinstance(item, np.generic) else item for item in items]
    integers = [item for item in plain if isinstance(item, int)]
    low, high = min(integers, default=0), max(integers, default=0)
    if plain and len(integers) == len(plain):
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
                return np.array(plain, dtype)
    elif max(-low, high) <= 2**53:
        return np.array([np.nan if item is None else item for item in plain], np.float64)
    return each(lambda item: "" if item != item else as_text(item), np.array(plain, object))


def holds_links(array: Any) -> bool:
    is_objects = isinstance(array, np.ndarray) and array.dtype == object and array.size > 0
    return is_objects and isinstance(array.flat[0], Link)
