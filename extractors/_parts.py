"""Names for objects, and dictionaries as the functions that `parts` returns."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from exp2nwb import ConversionError

Dictionary = dict[str, Any]
Parts = dict[str, Callable[[], Dictionary]]


def as_parts(dictionaries: Mapping[str, Dictionary]) -> Parts:
    return {pstring: dictionary.copy for pstring, dictionary in dictionaries.items()}


def objects(fields: Mapping[str, Dictionary]) -> dict[str, Dictionary]:
    """One part for each object, from the object's path and its fields."""
    return {
        path: {f"{path}.{name}" if name else path: value for name, value in own.items()}
        for path, own in fields.items()
    }


def safe_name(*pieces: object) -> str:
    """A name that can stand in a key and in a file name."""
    joined = "_".join(str(piece) for piece in pieces if piece not in (None, ""))
    return re.sub(r"_+", "_", re.sub(r"[^\w-]", "_", joined)).strip("_-")


def varying(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Of each row's labels, only those that differ somewhere between the rows."""
    differs = [len(set(column)) > 1 for column in zip(*rows, strict=True)]
    return [[label for label, keep in zip(row, differs, strict=True) if keep] for row in rows]


class Faults:
    """Lets an extractor go on to its other files, and report every fault at the end."""

    def __init__(self) -> None:
        self._problems: list[str] = []

    @contextmanager
    def collect(self) -> Iterator[None]:
        try:
            yield
        except ConversionError as error:
            self._problems += error.problems

    def raise_all(self) -> None:
        if self._problems:
            raise ConversionError(*self._problems)
