"""Comparing the content of two files, whatever their layout."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.model.arrays import rows_per_block
from exp2nwb.model.differences import first_difference
from exp2nwb.model.errors import describe
from exp2nwb.model.keys import Key, dotted, hdf5_path
from exp2nwb.storage.checksums import comparable, stored_alike
from exp2nwb.storage.nwb_files import open_nwb
from exp2nwb.storage.record import PROVENANCE, RECORD
from exp2nwb.storage.trees import link_target, outside_error

# These say when and by what a file was written, not what it holds.
_IGNORED = (("file_create_date",), ("specifications",), ("general", "was_generated_by"), PROVENANCE)
_IGNORED_ATTRIBUTES = ("object_id", ".specloc", RECORD)
_MOMENTS = (("session_start_time",), ("timestamps_reference_time",))


@dataclass(frozen=True)
class Difference:
    path: str
    detail: str

    def __str__(self) -> str:
        return f"{self.path}: {self.detail}"


def differences(first: Path, second: Path) -> list[Difference]:
    with open_nwb(first) as a, open_nwb(second) as b:
        return list(_Comparison(first, second).items(a["/"], b["/"], (), ()))


@dataclass
class _Comparison:
    first: Path
    second: Path

    def items(self, a: Any, b: Any, key: Key, parents: tuple[Any, ...]) -> Iterator[Difference]:
        for name in sorted({*a.attrs, *b.attrs} - set(_IGNORED_ATTRIBUTES)):
            if name not in a.attrs or name not in b.attrs:
                yield self._only((*key, name), name in a.attrs)
            elif found := first_difference(_plain(a.attrs[name], a), _plain(b.attrs[name], b)):
                yield Difference(dotted((*key, name)), found)
        if isinstance(a, h5py.Dataset):
            if found := self._values(a, b, key):
                yield Difference(dotted(key), found)
            return
        for name in sorted({*a, *b}):
            if (*key, name) not in _IGNORED:
                yield from self._member(a, b, (*key, name), (*parents, a))

    def _member(self, a: Any, b: Any, key: Key, parents: tuple[Any, ...]) -> Iterator[Difference]:
        kinds = [_kind(group, key) for group in (a, b)]
        if None in kinds:
            yield self._only(key, kinds[0] is not None)
        elif kinds[0] != kinds[1]:
            yield Difference(dotted(key), f"{kinds[0]} against {kinds[1]}")
        elif kinds[0] in ("a group", "a dataset") and a[key[-1]] not in parents:
            yield from self.items(a[key[-1]], b[key[-1]], key, parents)

    def _only(self, key: Key, in_first: bool) -> Difference:
        return Difference(dotted(key), f"only in {self.first if in_first else self.second}")

    def _values(self, a: h5py.Dataset, b: h5py.Dataset, key: Key) -> str | None:
        for file, dataset in ((self.first, a), (self.second, b)):
            if dataset.external or dataset.is_virtual:
                raise outside_error(file, dataset.name, "raw or virtual storage")
        try:
            if not a.shape or not b.shape or (a.shape != b.shape and max(a.size, b.size) < 5):
                found = first_difference(_plain(a[()], a), _plain(b[()], b))
                return None if found and key in _MOMENTS and _same_instant(a, b) else found
            if a.shape != b.shape:
                return f"the shape is {a.shape} against {b.shape}"
            if stored_alike(a, b):
                return None
            rows = a.chunks[0] if a.chunks else 1
            step = rows * max(1, rows_per_block(a) // rows)
            for start in range(0, len(a), step):
                blocks = [_plain(dataset[start : start + step], dataset) for dataset in (a, b)]
                if found := first_difference(blocks[0], blocks[1], start):
                    return found
        except OSError as error:
            return f"one of them cannot be read ({describe(error)})"
        return None


def _kind(group: h5py.Group, key: Key) -> str | None:
    link = group.get(key[-1], getlink=True)
    if isinstance(link, h5py.ExternalLink):
        return f"a link to {link.path} in {link.filename}"
    if isinstance(link, h5py.SoftLink):
        return f"a link to {link_target(hdf5_path(key[:-1]), link)}"
    return link and ("a group" if isinstance(group[key[-1]], h5py.Group) else "a dataset")


def _plain(value: Any, holder: Any) -> np.ndarray:
    array = np.asarray(value)
    if array.dtype.kind in "biufc" or (array.dtype.names and not array.dtype.hasobject):
        return array
    items, names = np.empty(array.size, object), {}  # type: ignore[var-annotated]
    for index, item in enumerate(array.flat):
        plain = comparable(item, holder.file, names)
        items[index] = repr(plain) if isinstance(plain, list) else plain
    return items.reshape(array.shape)


def _same_instant(a: h5py.Dataset, b: h5py.Dataset) -> bool:
    try:
        return len({datetime.fromisoformat(comparable(d[()], d.file)) for d in (a, b)}) == 1
    except (ValueError, TypeError):
        return False
