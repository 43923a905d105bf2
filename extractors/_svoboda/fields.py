"""A place in a MATLAB struct, which knows its own name for messages."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._svoboda.matfile import EMPTY, load

from exp2nwb import ConversionError


@dataclass(frozen=True, eq=False)
class Field:
    value: Any
    file: Path
    name: str = ""

    @classmethod
    def of_file(cls, path: Path) -> "Field":
        return cls(load(path), path)

    def error(self, cause: str) -> ConversionError:
        return ConversionError(f"{self.file}: {self.name or 'its top struct'} {cause}")

    def _inner(self, value: Any, suffix: str) -> "Field":
        return Field(value, self.file, f"{self.name}{suffix}".lstrip("."))

    def __bool__(self) -> bool:
        """False for MATLAB's [], '' and {}."""
        return bool(self.value.size if isinstance(self.value, np.ndarray) else self.value)

    def __getitem__(self, name: str) -> "Field":
        if not isinstance(self.value, dict) or name not in self.value:
            found = ", ".join(self.value) if isinstance(self.value, dict) else "no fields"
            raise self.error(
                f"has no field {name} (it has {found}). Check that the file is a whole session of "
                "this kind; -t chooses the kind."
            )
        return self._inner(self.value[name], f".{name}")

    def get(self, name: str) -> "Field":
        """An optional field; empty if it is absent."""
        value = self.value.get(name, EMPTY) if isinstance(self.value, dict) else EMPTY
        return self._inner(value, f".{name}")

    def __iter__(self) -> Iterator["Field"]:
        """The entries of a cell or struct array, even of one."""
        items = self.value if isinstance(self.value, list) else [self.value] * bool(self)
        return (self._inner(item, f"{{{number}}}") for number, item in enumerate(items, 1))

    def entries(self, count: int) -> list["Field"]:
        """A cell that is known to have `count` entries."""
        if count == 1:
            return [self._inner(self.value, "{1}")]
        # mat2h5 turns a cell of numbers into an array.
        items = list(self.value) if isinstance(self.value, np.ndarray) and self.value.ndim else None
        found = list(self if items is None else self._inner([np.asarray(i) for i in items], ""))
        if len(found) != count:
            raise self.error(f"has {len(found)} entries where {count} are expected. Mend the file.")
        return found

    def hash(self, values: str = "value") -> "Field":
        """A struct of parallel keyNames and values, as a struct of those keys."""
        keys = self["keyNames"].texts() if self else []
        entries = self[values].entries(len(keys)) if keys else []
        return self._inner({key: entry.value for key, entry in zip(keys, entries, strict=True)}, "")

    @property
    def names(self) -> list[str]:
        return list(self.value) if isinstance(self.value, dict) else []

    def numbers(self, count: int | None = None) -> np.ndarray:
        """A vector of floats. MAT files store whole numbers in whichever type is smallest."""
        if not isinstance(self.value, np.ndarray) or self.value.ndim > 1:
            raise self.error("is not a vector of numbers. Mend the file.")
        if count not in (None, self.value.size):
            raise self.error(
                f"has {self.value.size} values where {count} are expected. Mend the file."
            )
        return np.atleast_1d(self.value).astype(np.float64, copy=False)

    def integers(self, count: int | None = None) -> np.ndarray:
        numbers = self.numbers(count)
        if not (numbers == np.round(numbers)).all():
            raise self.error("holds values that are not whole numbers. Mend the file.")
        return numbers.astype(np.int64)

    def matrix(self, rows: int, columns: int) -> np.ndarray:
        """`columns` may be -1 for any number."""
        value = self.value
        if isinstance(value, np.ndarray):
            if value.ndim < 2 and (rows == 1 or (columns == 1 and value.size == rows)):
                value = value.reshape(rows, -1)
            if value.ndim == 2 and len(value) == rows and columns in (-1, value.shape[1]):
                return value.astype(np.float64, copy=False)
        raise self.error(
            f"has the shape {np.shape(value) if isinstance(value, np.ndarray) else 'of a cell'} "
            f"where ({rows}, {'any' if columns < 0 else columns}) is expected. Mend the file."
        )

    def texts(self) -> list[str]:
        return [entry.text() for entry in self]

    def text(self) -> str:
        """Any value in words: a list is joined, and a struct names its fields."""
        if isinstance(self.value, str):
            return self.value.replace("\0", "").strip()
        if isinstance(self.value, dict):
            return "; ".join(
                f"{key}: {self[key].text()}" for key in sorted(self.value) if self[key]
            )
        if isinstance(self.value, list):
            return ", ".join(filter(None, self.texts()))
        numbers = [f"{number:.15g}" for number in np.ravel(self.value).astype(float)]
        return "".join(numbers) if len(numbers) < 2 else f"[{' '.join(numbers)}]"
