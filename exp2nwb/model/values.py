"""The values that a dictionary may hold beside text, numbers, dates and arrays."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, dotted, key_of_path, split_key


@dataclass(frozen=True, repr=False)
class Link:
    """A link or object reference to another place in the file."""

    target: str

    @property
    def key(self) -> Key:
        return key_of_path(self.target) if self.target[:1] == "/" else split_key(self.target)

    def __repr__(self) -> str:
        return f"Link({self.target!r})"


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of a table, counted from 0 in this source's own rows. Nested lists are ragged."""

    table: str
    rows: Any

    @property
    def key(self) -> Key:
        return split_key(self.table)


@dataclass(frozen=True, eq=False)
class Ragged:
    """A ragged column too large for nested lists: row i is `values[ends[i - 1]:ends[i]]`."""

    values: Any
    ends: Any


class Table:
    """A table, by whole columns. Nested lists are ragged, and a column `id` holds the row ids.

    `times` names the columns, beyond the standard ones, that hold moments on the source's clock.
    """

    def __init__(
        self,
        columns: Mapping[str, Any],
        descriptions: Mapping[str, str] | None = None,
        *,
        times: Sequence[str] | None = None,
    ) -> None:
        self.columns = dict(columns)
        self.descriptions = dict(descriptions or {})
        self.times = None if times is None else tuple(times)

    def __repr__(self) -> str:
        return f"Table({list(self.columns)})"


class Stream:
    """Array blocks that follow each other along the first axis; the length may be unknown.

    `identity` says what the blocks are made from, as on `LazyArray`.
    """

    def __init__(self, blocks: Iterable[Any], *, identity: Any = None) -> None:
        self.blocks = blocks
        self.identity = identity
        self._spent = False

    def __iter__(self) -> Iterator[np.ndarray]:
        blocks = iter(self.blocks)
        if blocks is self.blocks:
            # A second pass over a generator would quietly give nothing.
            if self._spent:
                raise ConversionError("this Stream was read already. Make one for each key.")
            self._spent = True
        return (np.atleast_1d(np.asarray(block)) for block in blocks)


SPECIFICATIONS = "specifications"


@dataclass(frozen=True, repr=False)
class Specifications:
    """The schema of the file that a dictionary was read from."""

    documents: dict[str, dict[str, Any]]


class Typed(str):
    """Text as a user typed it. It becomes a number or a date only where the schema asks."""

    quoted: bool = False

    @classmethod
    def of(cls, text: str, quoted: bool = False) -> "Typed":
        typed = cls(text)
        typed.quoted = quoted
        return typed


@dataclass(frozen=True)
class Entry:
    """A value, who gave it, and the p-string of the part that stores it."""

    value: Any
    origin: str
    part: str = ""
    lenient: bool = False  # from an old format: if it does not fit its place, keep it elsewhere
    as_is: bool = False  # from an NWB 2 file: even what is deprecated or unknown stays in place
    loose: bool = False  # known to have no place in NWB

    def place(self, key: Key) -> str:
        return f"{self.origin}: {dotted(key)}"


Entries = dict[Key, Entry]
