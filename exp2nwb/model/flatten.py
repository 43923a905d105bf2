"""From a dictionary as people write it to one entry for each key."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np

from exp2nwb.model.arrays import is_array
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import ATTRS, Key, check_name, dotted, split_key
from exp2nwb.model.values import (
    SPECIFICATIONS,
    Entries,
    Entry,
    Link,
    Ragged,
    Rows,
    Specifications,
    Stream,
    Table,
)

_STORABLE = (str, bytes, int, float, date, PurePath, list, tuple, range, np.generic, np.ndarray)
_OURS = (Link, Rows, Ragged, Stream, Table, Specifications)
_DEEPEST = 40


def flatten(dictionary: Any, origin: str, part: str, problems: Problems) -> Entries:
    """Nested dictionaries become longer keys. A value of None counts as not given."""
    if not isinstance(dictionary, Mapping):
        problems.error(
            f"{origin}: the part {part} gave {type(dictionary).__name__}, not a dictionary. "
            "Return a dictionary from NWB paths to values."
        )
        return {}
    entries: Entries = {}
    for key, value in _items(dictionary, (), origin, problems):
        if key in entries:
            problems.error(f"{origin}: {dotted(key)} is given twice in the part {part}. Keep one.")
        entries[key] = Entry(value, origin, part)
    return entries


def child_key(prefix: Key, name: Any) -> Key:
    if prefix[-1:] == (ATTRS,):
        check_name(str(name).replace(":", "").replace("/", ""), f"the attribute {name!r}")
        return (*prefix, str(name))
    if len(prefix) > _DEEPEST:
        raise ConversionError(f"{dotted(prefix[:4])} is nested without end. Remove the cycle.")
    return (*prefix, *split_key(name))


def _items(
    mapping: Mapping[Any, Any], prefix: Key, origin: str, problems: Problems
) -> Iterator[tuple[Key, Any]]:
    for name, value in mapping.items():
        with problems.collect(origin):
            key = child_key(prefix, name)
            value = _with_links(value)
            if isinstance(value, Table):
                yield key, checked_value(key, value)
            elif isinstance(value, Mapping):
                yield from _items(value, key, origin, problems)
            elif value is not None:
                yield key, checked_value(key, value)


def _with_links(value: Any) -> Any:
    """An object that `read` reached through a link stands for that link."""
    if getattr(value, "linked", None) is True:
        return Link(value.path)
    if isinstance(value, Table) and isinstance(value, Mapping):
        columns = {name: _with_links(column) for name, column in value.columns.items()}
        return Table(columns, value.descriptions, times=value.times)
    if isinstance(value, Ragged):
        return Ragged(_with_links(value.values), value.ends)
    first = value[0] if isinstance(value, list) and value else None
    if (
        isinstance(value, tuple)
        or isinstance(first, list | tuple | Mapping)
        or hasattr(first, "linked")
    ):
        return type(value)(map(_with_links, value)) if type(value) in (list, tuple) else value
    return value


def from_a_file(parts: Iterable[Entries]) -> bool:
    return any((SPECIFICATIONS,) in entries for entries in parts)


def as_is(entries: Entries) -> Entries:
    return {key: replace(entry, as_is=True) for key, entry in entries.items()}


def checked_value(key: Key, value: Any) -> Any:
    if hasattr(value, "columns") and hasattr(value, "iloc"):
        value = Table({str(name): value[name] for name in value.columns})
    if isinstance(value, Table):
        for name in value.columns:
            check_name(name if isinstance(name, str) else "", f"{dotted(key)}: the column {name!r}")
    if isinstance(value, Link | Rows):
        _ = value.key
    if isinstance(value, _STORABLE + _OURS) or is_array(value):
        return list(value) if isinstance(value, range) else value
    hint = "Wrap it in Stream(...)." if isinstance(value, Iterator) else "Convert it."
    raise ConversionError(
        f"{dotted(key)} is a {type(value).__name__}, which cannot be stored. Values are text, "
        f"numbers, dates, lists, arrays, Stream, Link, Table or Rows. {hint}"
    )
