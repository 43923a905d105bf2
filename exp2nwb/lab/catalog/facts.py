"""Reading every small value of an NWB file. This runs in a worker process."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.lab.catalog.store import OBJECTS, SUMMARY, Facts, as_list
from exp2nwb.lab.catalog.summary import summarize
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.keys import Key, alias
from exp2nwb.schema.spec import schema_of_file
from exp2nwb.storage.hdf5 import TYPE
from exp2nwb.storage.nwb_files import SPECIFICATIONS, cached_documents, journal_file, open_nwb
from exp2nwb.storage.record import PROVENANCE, RECORD

_MOST_ITEMS, _MOST_DISTINCT, _MOST_SAMPLES, _LONGEST_TEXT = 10_000, 2_000, 100, 100_000
_SAMPLES = ("data", "timestamps")
_NOT_FIELDS = {(SPECIFICATIONS,), (RECORD,), (".specloc",), PROVENANCE}
# Always seconds, which would pass for the unit of every series.
_FIXED = {("starting_time", "unit"), ("timestamps", "unit")}


def read_facts(name: str) -> dict[str, Any]:
    """`facts`, or a `problem` and whether it `lasts` for as long as the file is unchanged."""
    path = Path(name)
    try:
        with _open(path) as file:
            return {"facts": _Reader(file).read()}
    except ConversionError as error:
        problem = str(error).removeprefix(f"{path}: ")
        return {"problem": problem, "lasts": not is_passing_fault(error, path)}
    except Exception as error:
        return {
            "problem": f"it is damaged ({describe(error)[:200]}). Copy or convert it again.",
            "lasts": not getattr(error, "errno", None),
        }


def is_passing_fault(error: ConversionError, path: Path) -> bool:
    """A lock, a lost drive or an edit under way, as opposed to what the file holds."""
    return bool(getattr(error.__cause__, "errno", None)) or journal_file(path.resolve()).exists()


def _open(path: Path) -> h5py.File:
    try:
        return open_nwb(path)
    except ConversionError as error:
        if "this is NWB 1" not in str(error):
            raise
    return h5py.File(path, "r")


class _Reader:
    def __init__(self, file: h5py.File) -> None:
        self.file = file
        self.schema = schema_of_file(cached_documents(file))
        self.names: dict[Any, str] = {}  # by object id; HDF5 would search the file for each
        self.fields: dict[str, dict[str, Any]] = defaultdict(dict)
        self.objects: dict[str, list[str]] = {}
        self.lengths: dict[str, int] = {}  # of the tables

    def read(self) -> Facts:
        for key, item in list(self._walk(self.file["/"], ())):
            if isinstance(item, str):
                self._put(key, item)
                continue
            attributes = {name: item.attrs[name] for name in item.attrs}
            if TYPE in attributes:
                self.objects["/".join(key)] = self._ancestry(attributes)
            if "VectorIndex" in self.objects.get("/".join(key), ()):
                continue
            for name, value in attributes.items():
                if (*key, name) not in _NOT_FIELDS and (*key[-1:], name) not in _FIXED:
                    self._put_values(alias((*key, _text(name))), value)
            if isinstance(item, h5py.Dataset):
                self._put_dataset(key, item)
        summary = summarize(self.fields, self.objects, self.lengths)
        objects = {path: "/".join(line) for path, line in self.objects.items()}
        return {**self.fields, OBJECTS: objects, SUMMARY: summary}

    def _walk(self, group: h5py.Group, key: Key) -> Iterator[tuple[Key, Any]]:
        """Groups and datasets, and for a link its target's name. No link is followed."""
        if not key:
            self.names[group.id] = ""
            yield key, group
        for name in group:
            inner, link = (*key, _text(name)), group.get(name, getlink=True)
            if inner in _NOT_FIELDS:
                continue
            if not isinstance(link, h5py.HardLink):
                yield inner, _text(link.path).rpartition("/")[2]
            elif (item := group[name]).id in self.names:
                yield inner, item if isinstance(item, h5py.Dataset) else self.names[item.id]
            else:
                self.names[item.id] = inner[-1]
                yield inner, item
                if isinstance(item, h5py.Group):
                    yield from self._walk(item, inner)

    def _ancestry(self, attributes: dict[str, Any]) -> list[str]:
        name = "".join(map(_text, np.ravel(attributes[TYPE])))
        if "ancestry" in attributes and "nwb_version" not in self.file.attrs:  # NWB 1
            return [*map(_text, reversed(np.ravel(attributes["ancestry"])))] or [name]
        return self.schema.ancestry(name) or [name]

    def _put(self, key: Key, value: Any) -> None:
        holders, holder = self.fields[key[-1].casefold()], "/".join(key[:-1])
        if holder in holders:  # such as Gain beside gain
            both = holders[holder], value
            value = None if None in both else [*dict.fromkeys(chain(*map(as_list, both)))]
        holders[holder] = value

    def _put_dataset(self, key: Key, dataset: h5py.Dataset) -> None:
        shape = dataset.shape or ()
        counts = {"data": ("samples", "channels"), "id": ("rows",)}.get(key[-1], ())
        for name, count in zip(counts, shape, strict=False):
            self._put((*key[:-1], name), count)
        if key[-1] == "id" and shape:
            self.lengths["/".join(key[:-1])] = shape[0]
        most = _MOST_SAMPLES if key[-1] in _SAMPLES else _MOST_ITEMS
        if (dataset.size or 0) > most or not _is_readable(dataset):
            self._put(key, None)
        else:
            self._put_values(key, dataset[()])

    def _put_values(self, key: Key, value: Any) -> None:
        array = np.asarray([] if isinstance(value, h5py.Empty) else value)
        if array.dtype.names:
            for name in array.dtype.names:
                self._put_values((*key, name), array[name])
            return
        items = list(dict.fromkeys(self._items(array)))
        length = sum(len(item) for item in items if isinstance(item, str))
        is_small = len(items) <= _MOST_DISTINCT and length <= _LONGEST_TEXT
        self._put(key, None if not is_small else items[0] if len(items) == 1 else items)

    def _items(self, array: np.ndarray) -> list[Any]:
        """Plain values, without the blanks."""
        flat = array.ravel()
        if flat.dtype.kind == "f":
            flat = flat[~np.isnan(flat)]
            # A rate of 8.138 in single precision should equal 8.138, not 8.1379995.
            return (flat if flat.itemsize == 8 else flat.astype(str).astype(float)).tolist()
        if flat.dtype.kind in "biu":
            return flat.tolist()
        items: list[Any] = []
        for item in flat.tolist():
            if isinstance(item, h5py.Reference):
                target = h5py.h5r.dereference(item, self.file.id) if item else None
                items += [self.names[target]] if target in self.names else []
            elif isinstance(item, np.ndarray):
                items += self._items(item)
            else:
                items.append(_text(item))
        return items


def _is_readable(dataset: h5py.Dataset) -> bool:
    """Not if its values lie in other files, or need a compression plugin."""
    layout = dataset.id.get_create_plist()
    filters = (layout.get_filter(index)[0] for index in range(layout.get_nfilters()))
    is_outside = layout.get_external_count() or layout.get_layout() == h5py.h5d.VIRTUAL
    return not is_outside and all(map(h5py.h5z.filter_avail, filters))


def _text(value: Any) -> str:
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    try:
        return raw.decode()
    except UnicodeDecodeError:  # MATLAB on Windows writes its own code page
        return raw.decode("cp1252", "replace")
