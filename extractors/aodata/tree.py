"""An AOData file as plain values. Links are noted but never followed, so no other file is read."""

import posixpath
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import h5py
import numpy as np

from exp2nwb import ConversionError, LazyArray, Session

ROOT = "/Experiment"
_DATE_FIELDS = ("Year", "Month", "Day", "Hour", "Minute")
_MOST_HOPS = 16


class Stored(LazyArray):
    """A dataset of numbers; `turned` reverses its axes, which gives MATLAB's order."""

    def __init__(self, file: Path, name: str, shape: Any, dtype: Any, turned: bool = False) -> None:
        self.file, self.name, self.turned = file, name, turned
        self.shape, self.dtype = tuple(shape[::-1] if turned else shape), np.dtype(dtype)
        self.identity = (file, name, turned)

    def read(self, start: int, stop: int) -> np.ndarray:
        try:
            with h5py.File(self.file) as file:
                dataset = file[self.name]
                return dataset[..., start:stop].T if self.turned else dataset[start:stop]
        except OSError as error:
            raise ConversionError(
                f"{self.file}: {self.name} cannot be read ({error}). Copy the file again."
            ) from error


@dataclass
class Item:
    """A group or a dataset. A dataset's `value` is `Stored`, a dict of columns, or plain."""

    path: str
    attrs: dict[str, Any]
    is_group: bool
    value: Any = None

    @property
    def kind(self) -> str:
        return str(self.attrs.get("EntityType") or "").upper() if self.is_group else ""


class Tree:
    def __init__(self, session: Session, path: Path) -> None:
        self.session, self.path = session, path
        self.items: dict[str, Item] = {}
        self.links: dict[str, str] = {}
        self.outside: dict[str, str] = {}  # links to other files
        try:
            with h5py.File(path) as file:
                self._add(file, {})
        except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
            raise ConversionError(
                f"{path}: it is cut off or damaged ({error}). Copy it again."
            ) from error
        for name, target in self.outside.items():
            session.warn(
                f"{path}: {name} lies in another file ({target}), which is never opened. Only the "
                "link is kept. Copy the data into this file to convert it."
            )

    def _add(self, node: Any, seen: dict[Any, str]) -> None:
        seen[node.id] = name = node.name
        attrs = {key: plain(node.attrs[key], node.file) for key in node.attrs}
        item = self.items[name] = Item(name, attrs, isinstance(node, h5py.Group))
        if isinstance(node, h5py.Dataset):
            item.value = self._value(node)
        for key in node if item.is_group else ():
            link, path = node.get(key, getlink=True), posixpath.join(name, key)
            if isinstance(link, h5py.ExternalLink):
                self.outside[path] = f"{link.filename}:{link.path}"
            elif isinstance(link, h5py.SoftLink):
                self.links[path] = posixpath.normpath(posixpath.join(name, link.path))
            elif node[key].id in seen:
                self.links[path] = seen[node[key].id]
            else:
                self._add(node[key], seen)

    def _value(self, dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            self.outside[dataset.name] = "external storage"
            return None
        if dataset.shape is None or not dataset.size:
            return None
        if dataset.dtype.names:
            rows = np.asarray(dataset[()]).ravel()
            return {name: _rows(rows[name], dataset.file) for name in rows.dtype.names or ()}
        if dataset.dtype.kind != "b" and (names := h5py.check_enum_dtype(dataset.dtype)):
            words = np.vectorize({code: name for name, code in names.items()}.get, [object])
            return plain(words(dataset[()]), dataset.file)
        if dataset.dtype.kind in "biuf" and dataset.size > 1:
            return Stored(self.path, dataset.name, dataset.shape, dataset.dtype)
        return plain(dataset[()], dataset.file)

    def find(self, path: str) -> Item | None:
        for _ in range(_MOST_HOPS):
            path = self.links.get(path, path)
        return self.items.get(path)

    def value(self, entity: Item, name: str) -> Any:
        """A property or a parameter: AOData has moved several from one to the other."""
        item = self.find(f"{entity.path}/{name}")
        if item is None:
            return entity.attrs.get(name)
        return (moment_of(item) or item.value) if not item.is_group else None

    def entities(self, kind: str | None = None) -> list[Item]:
        return [item for item in self.items.values() if item.kind and kind in (None, item.kind)]

    def owner(self, path: str) -> Item | None:
        """The nearest entity above the path."""
        while (path := posixpath.dirname(path)) != "/":
            if self.items[path].kind:
                return self.items[path]
        return None


def plain(value: Any, file: Any) -> Any:
    """Python's own types. MATLAB's 1 by 1 arrays become their one value."""
    if isinstance(value, h5py.Empty):
        return None
    if isinstance(value, np.ndarray):
        value = value.item() if value.size == 1 else np.squeeze(value).tolist()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, list | tuple):
        return [plain(item, file) for item in value]
    if isinstance(value, h5py.Reference):
        return file[value].name if value else None
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        try:
            return value.decode().replace("\0", "")
        except UnicodeDecodeError:
            return value.decode("cp1252", "replace").replace("\0", "")
    return str(value) if isinstance(value, complex) else value


def _rows(column: np.ndarray, file: Any) -> Any:
    return column if column.dtype.kind in "biuf" else [plain(row, file) for row in column]


def moment_of(item: Item) -> datetime | None:
    """A MATLAB datetime, which is saved as its fields or as text."""
    if item.attrs.get("Class") != "datetime":
        return None
    attrs = item.attrs
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        year, month, day, hour, minute = (int(attrs[name]) for name in _DATE_FIELDS)
        moment = datetime(year, month, day, hour, minute) + timedelta(seconds=attrs["Second"])
        return _zoned(moment, attrs.get("TimeZone"))
    moment_or_none = parse_date(item.value)
    return moment_or_none and _zoned(moment_or_none, attrs.get("TimeZone"))


def _zoned(moment: datetime, zone: Any) -> datetime:
    with suppress(KeyError, ValueError, TypeError, OSError):
        return moment.replace(tzinfo=ZoneInfo(zone))
    with suppress(ValueError, TypeError):
        return moment.replace(tzinfo=datetime.strptime(zone, "%z").tzinfo)
    return moment


def parse_date(value: Any) -> datetime | None:
    if isinstance(value, datetime):
        return value
    for form in ("%d-%b-%Y %H:%M:%S", "%d-%b-%Y", "%Y-%m-%d %H:%M:%S", "%Y-%m-%d", "%Y%m%d"):
        with suppress(ValueError, TypeError):
            return datetime.strptime(value, form)
    return None
