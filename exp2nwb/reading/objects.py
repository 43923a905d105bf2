"""Groups of an open file, as mappings with the writer's keys."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import ATTRS, SERIES_SHORTHAND, Key, dotted, hdf5_path, key_of_path
from exp2nwb.model.values import Link, Table
from exp2nwb.reading.arrays import Array, Physical, RaggedColumn, Region, RegularTimes
from exp2nwb.reading.source import OpenFile
from exp2nwb.storage.checksums import comparable, reference_text
from exp2nwb.storage.hdf5 import TYPE
from exp2nwb.storage.trees import reference_fields

_DATES = ("session_start_time", "timestamps_reference_time", "date_of_birth")
# The writer works these out, or they describe the file rather than the session.
_NOT_KEYS = {".specloc", "exp2nwb", "nwb_version", "colnames", "namespace", "exp2nwb_provenance"}
_ABSENT = object()


def _split(key: object) -> Key:
    if not isinstance(key, str):
        raise KeyError(key)
    return key_of_path(key) if "/" in key else tuple(key.split("."))


def _is_index(item: Any) -> bool:
    return (
        isinstance(item, h5py.Dataset)
        and comparable(item.attrs.get(TYPE), item.file) == "VectorIndex"
    )


class Object(Mapping[str, Any]):
    """A group. Any key beneath it may be looked up; iterating gives the keys that rewrite it."""

    def __init__(self, source: OpenFile, group: h5py.Group, key: Key, linked: bool = False) -> None:
        self._source, self._group, self._key, self.linked = source, group, key, linked

    @property
    def path(self) -> str:
        return dotted(self._key)

    @property
    def name(self) -> str:
        return self._key[-1] if self._key else ""

    @property
    def type(self) -> str | None:
        return comparable(self._group.attrs.get(TYPE), self._source.file)

    @property
    def attrs(self) -> dict[str, Any]:
        return self._attributes(self._group)

    def is_a(self, type_name: str) -> bool:
        """By the file's own schema, so that types of extensions count too."""
        return self.type == type_name or self._source.schema.is_a(self.type, type_name)

    def find(self, type: str | None = None, where: str | None = None) -> list[Any]:
        """The objects beneath that are of a type or its subtypes, and fit a condition."""
        from exp2nwb.reading.finding import find_in

        return find_in(self, type, where)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Object) and (self._source, self._key) == (
            other._source,
            other._key,
        )

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        from exp2nwb.reading.outline import outline

        return "\n".join(line.text for line in outline(self))

    def _repr_html_(self) -> str:
        from exp2nwb.reading.outline import as_html

        return as_html(self)

    # Looking up

    def __getitem__(self, key: str) -> Any:
        value = self._lookup((*self._key, *_split(key)))
        if value is _ABSENT:
            raise KeyError(f"{self._source.path} has no {dotted((*self._key, *_split(key)))}")
        return value

    def _lookup(self, key: Key) -> Any:
        item, home = self._source.locate(key)
        if item is not None:
            parent_home = self._source.locate(key[:-1])[1]
            return self._wrap(item, home, linked=bool(key) and home != (*parent_home, key[-1]))
        is_attribute = key[-2:-1] == (ATTRS,)
        holder, home = self._source.locate(key[:-2] if is_attribute else key[:-1])
        if holder is None:
            return _ABSENT
        if key[-1] == ATTRS and not is_attribute:
            return self._attributes(holder)
        if key[-1] not in holder.attrs and key[-1] in SERIES_SHORTHAND and not is_attribute:
            holder = self._source.locate((*home, SERIES_SHORTHAND[key[-1]]))[0]
        if holder is None or key[-1] not in holder.attrs:
            return _ABSENT
        return self._plain(holder.attrs[key[-1]])

    def _attributes(self, item: Any) -> dict[str, Any]:
        return {
            name: self._plain(item.attrs[name])
            for name in item.attrs
            if name not in (".specloc", "exp2nwb")
        }

    def _plain(self, value: Any) -> Any:
        """Text, numbers and small arrays as they are, and references as their objects."""
        if isinstance(value, h5py.Reference):
            path = reference_text(value, self._source.file, self._source.names).partition("\t")[0]
            item, home = self._source.locate(key_of_path(path))
            return self._wrap(item, home, linked=True) if path else None
        if isinstance(value, np.ndarray | np.void) and (
            value.dtype.hasobject or value.dtype.kind == "S"
        ):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return type(value)(map(self._plain, value))
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        return (
            None
            if isinstance(value, h5py.Empty)
            else value.item()
            if isinstance(value, np.generic)
            else value
        )

    def _wrap(self, item: Any, home: Key, linked: bool = False) -> Any:
        if isinstance(item, h5py.Group):
            if "colnames" in item.attrs:
                return TableObject(self._source, item, home, linked)
            names = set(item)
            is_series = "data" in names and bool(names & {"timestamps", "starting_time"})
            return (Series if is_series else Object)(self._source, item, home, linked)
        value = self._values(item, home, linked)
        while not linked and _is_index(
            index := self._source.locate((*home[:-1], f"{home[-1]}_index"))[0]
        ):
            home = (*home[:-1], f"{home[-1]}_index")
            value = RaggedColumn(value, index[...])
        return value

    def _values(self, item: h5py.Dataset, home: Key, linked: bool) -> Any:
        if not item.shape or reference_fields(item.dtype):
            value = self._plain(item[()])
            with suppress(ValueError, TypeError):
                return datetime.fromisoformat(value) if home[-1] in _DATES else value
            return value
        file = self._source.path if item.file == self._source.file else item.file.filename
        array = Array(
            Path(file),
            item,
            item.name if file != self._source.path else hdf5_path(home),
            None,
        )
        array.path, array.linked = dotted(home), linked
        array.attrs = {
            n: comparable(v, item.file, self._source.names) for n, v in item.attrs.items()
        }
        array.type = array.attrs.get(TYPE)
        if isinstance(item.attrs.get("table"), h5py.Reference) and not linked:
            return Region.of(array.attrs["table"], array, lambda: self._plain(item.attrs["table"]))
        return array

    # Iterating

    def __iter__(self) -> Iterator[str]:
        return (dotted(key) for key in self._keys(self._group, (), [self._group]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _keys(self, group: h5py.Group, prefix: Key, parents: list[h5py.Group]) -> Iterator[Key]:
        is_table, members = "colnames" in group.attrs, list(group)
        if is_table and prefix:
            yield prefix
        for name in group.attrs:
            if name not in _NOT_KEYS and (self._key or prefix or name != TYPE):
                yield (
                    (*prefix, ATTRS, name)
                    if name in (*members, *SERIES_SHORTHAND)
                    else (*prefix, name)
                )
        for name in members:
            key = (*prefix, name)
            if name in _NOT_KEYS or (*self._key, *key) == ("specifications",):
                continue
            item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
            if item is None:
                yield key
            elif isinstance(item, h5py.Dataset):
                yield from self._dataset_keys(item, key, is_table)
            elif item in parents:
                raise ConversionError(
                    f"{self._source.path}: {item.name} holds itself, in a link cycle."
                )
            else:
                yield from self._keys(item, key, [*parents, item])

    def _dataset_keys(self, item: h5py.Dataset, key: Key, is_column: bool) -> Iterator[Key]:
        if is_column and _is_index(item):
            return
        if not is_column:
            yield key
        for name in item.attrs:
            if name not in _NOT_KEYS and name != "table":
                is_short = SERIES_SHORTHAND.get(name) == key[-1] and "comments" in item.parent.attrs
                yield (*key[:-1], name) if is_short and name not in item.parent else (*key, name)

    def as_link(self) -> Link | None:
        """The writer stores an object that was reached through a link as that link."""
        return Link(hdf5_path(self._key)) if self.linked else None


class Series(Object):
    @property
    def data(self) -> Any:
        return self["data"]

    @property
    def unit(self) -> str | None:
        return self.get("unit")

    @property
    def rate(self) -> float | None:
        return self.get("rate")

    @property
    def times(self) -> Any:
        """Each sample's time in seconds, lazily, whether it is stored or follows from the rate."""
        if "timestamps" in self._group:
            return self["timestamps"]
        count = len(self.data) or self.get("num_samples", 0)
        return RegularTimes(float(self["starting_time"]), float(self["rate"]), int(count))

    @property
    def physical(self) -> Physical:
        """The samples in `unit`, lazily."""
        scales = self.get("channel_conversion")
        scale, offset = float(self.get("conversion", 1)), float(self.get("offset", 0))
        return Physical(self.data, scale, None if scales is None else scales[:], offset)

    def between(self, start: float, stop: float) -> tuple[np.ndarray, np.ndarray]:
        """The times, and the values in `unit`, of the samples from `start` up to `stop` seconds."""
        times = self.times
        rows = slice(bisect_left(times, start), bisect_left(times, stop))
        return times[rows], self.physical[rows]


class TableObject(Object, Table):
    @property
    def colnames(self) -> list[str]:
        return [
            name
            for name in np.ravel(self._plain(self._group.attrs["colnames"])).tolist()
            if name in self._group
        ]

    @property
    def rows(self) -> int:
        return len(self["id"])

    @cached_property
    def columns(self) -> dict[str, Any]:  # type: ignore[override]
        """By name, with `id` first."""
        others = [
            n
            for n in self._group
            if isinstance(item := self._source.locate((*self._key, n))[0], h5py.Dataset)
            and not _is_index(item)
        ]
        names = dict.fromkeys([*["id"] * ("id" in others), *self.colnames, *others])
        return {name: self[f"/{name}"] for name in names}

    @cached_property
    def descriptions(self) -> dict[str, str]:  # type: ignore[override]
        found = {name: self.get(f"/{name}/description") for name in self.columns}
        return {name: text for name, text in found.items() if isinstance(text, str)}

    @property
    def times(self) -> tuple[str, ...] | None:  # type: ignore[override]
        """The custom columns of moments; None if a column's values leave that in doubt."""
        names = [
            n
            for n in self.colnames
            if n.lower().endswith(("_time", "_times"))
            and n not in ("start_time", "stop_time", "spike_times")
        ]
        if not names or not {"start_time", "stop_time"} <= set(self.colnames):
            return None if names else ()
        starts, stops, moments = self["start_time"][:], self["stop_time"][:], []
        slack = 2 * np.nanmax(stops - starts, initial=0)
        for name in names:
            column = self[f"/{name}"]
            values, rows = (
                (column.values, np.diff(column.ends, prepend=0))
                if isinstance(column, RaggedColumn)
                else (column, 1)
            )
            if not isinstance(values, Array) or values.dtype.kind not in "fiu" or values.ndim > 1:
                continue
            values = values[:]
            lags = (values - np.repeat(starts, rows))[np.isfinite(values)]
            is_near, is_short = (
                (np.abs(lags) <= slack).all(),
                (np.abs(values[np.isfinite(values)]) <= slack).all(),
            )
            if lags.size and is_near == is_short:
                return None
            moments += [name] * bool(is_near)
        return tuple(moments)

    def to_dataframe(self) -> Any:
        import pandas

        def cells(column: Any) -> Any:
            values = column[:]
            return (
                list(values)
                if isinstance(values, np.ndarray) and (values.ndim > 1 or values.dtype.names)
                else values
            )

        columns = {name: pandas.Series(cells(column)) for name, column in self.columns.items()}
        frame = pandas.DataFrame(columns)
        return frame.set_index("id") if "id" in columns else frame

    def __getitem__(self, key: str) -> Any:
        is_column = isinstance(key, str) and "." in key and "/" not in key and key in self._group
        return super().__getitem__(f"/{key}" if is_column else key)
