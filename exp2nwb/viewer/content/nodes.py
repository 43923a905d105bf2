"""An NWB file or a folder of parts as one lazy tree, in which no link leads out."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

import h5py
import numpy as np

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.keys import key_of_path, natural_order
from exp2nwb.schema.spec import Schema, schema_of_file, schema_with
from exp2nwb.storage.checksums import reference_text
from exp2nwb.storage.hdf5 import TYPE
from exp2nwb.storage.nwb_files import cached_documents, open_nwb
from exp2nwb.storage.parts import MANIFEST, Manifest, read_manifest
from exp2nwb.storage.trees import link_target

T = TypeVar("T")

_MOST_HOPS = 32
_CACHE_BYTES = 200_000_000
_LARGEST_SMALL = 100_000  # values that `Node.value` reads at once
_HIDDEN_ATTRIBUTES = (".specloc", "exp2nwb", MANIFEST)


@dataclass(frozen=True)
class Reference:
    """A link held as a value. `row` is set where it means one row of a table."""

    path: str
    row: int | None = None


@dataclass(frozen=True)
class _Piece:
    """What one file holds of a node. A group may have a piece in each of several parts."""

    item: Any
    manifest: Manifest | None


class Node:
    """A group, a dataset or a link. If it cannot be read, `error` says why."""

    def __init__(self, content: "Content", path: str) -> None:
        self.content, self.path, self.name = content, path, path.rpartition("/")[2]
        self.target: str | None = None
        self.error: str | None = None
        self._pieces: list[_Piece] = []

    def __repr__(self) -> str:
        return f"<{self.type or 'node'} {self.path}>"

    @property
    def is_group(self) -> bool:
        return bool(self._pieces) and isinstance(self._pieces[0].item, h5py.Group)

    @property
    def is_dataset(self) -> bool:
        return bool(self._pieces) and isinstance(self._pieces[0].item, h5py.Dataset)

    @property
    def dataset(self) -> h5py.Dataset:
        if not self.is_dataset:
            raise ConversionError(f"{self.path}: {self.error or 'this is not a dataset.'}")
        return self._pieces[0].item

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self.dataset.shape or ()

    @cached_property
    def dtype(self) -> np.dtype:
        return self.dataset.dtype

    @property
    def parts(self) -> list[str]:
        """The p-strings of the parts that hold some of it; none in a finished file."""
        return [piece.manifest.pstring for piece in self._pieces if piece.manifest]

    @cached_property
    def type(self) -> str | None:
        found = "NWBFile" if self.path == "/" else self.attribute(TYPE)
        return found if isinstance(found, str) else None

    def is_a(self, *types: str) -> bool:
        return self.type is not None and any(
            self.type == name or self.content.schema.is_a(self.type, name) for name in types
        )

    def attribute(self, name: str, default: Any = None) -> Any:
        for piece in self._pieces:
            if name in piece.item.attrs:
                marked = piece.manifest and piece.manifest.attribute_references.get(self.path, {})
                value = self.plain(piece.item.attrs[name])
                is_link = name in (marked or ()) and isinstance(value, str)
                return Reference(value) if is_link else value
        return default

    @property
    def attribute_names(self) -> list[str]:
        names = dict.fromkeys(name for piece in self._pieces for name in piece.item.attrs)
        return [name for name in names if name not in _HIDDEN_ATTRIBUTES]

    def plain(self, value: Any) -> Any:
        """Bytes as text, references as `Reference`, and arrays of either as lists."""
        if isinstance(value, h5py.Reference):
            text = reference_text(value, self._pieces[0].item.file, self.content.reference_names)
            return Reference(text.partition("\t")[0]) if text else None
        if isinstance(value, bytes):
            return value.decode(errors="replace")
        if isinstance(value, str):
            return value.encode(errors="replace").decode()  # h5py keeps bad bytes as surrogates
        if isinstance(value, np.void) and value.dtype.names:
            return tuple(self.plain(value[name]) for name in value.dtype.names)
        if isinstance(value, np.ndarray) and (value.dtype.kind in "OSU" or value.dtype.names):
            return [self.plain(item) for item in value] if value.ndim else self.plain(value[()])
        return None if isinstance(value, h5py.Empty) else value

    def read(self, index: Any = ()) -> Any:
        """A slice of the dataset, made `plain`."""
        values = self.plain(self.dataset[index])
        manifest = self._pieces[0].manifest
        fields = manifest.dataset_references.get(self.path) if manifest else None
        return _as_references(values, fields, self.dtype.names) if fields else values

    @cached_property
    def children(self) -> dict[str, "Node"]:
        found: dict[str, Node] = {}
        for piece in self._pieces if self.is_group else ():
            try:
                for name in piece.item:
                    if isinstance(name, str):
                        path = f"{self.path.rstrip('/')}/{name}"
                        found.setdefault(name, Node(self.content, path))._take(piece, self)
            except Exception as error:
                self.error = f"its members cannot be listed ({describe(error)})."
        return {name: found[name] for name in sorted(found, key=natural_order)}

    def _take(self, holder: _Piece, parent: "Node") -> None:
        try:
            link = holder.item.get(self.name, getlink=True)
            if isinstance(link, h5py.ExternalLink):
                raise ConversionError(f"it links to another file, {link.filename}, not followed.")
            if isinstance(link, h5py.SoftLink):
                self.target = link_target(parent.path, link)
                return
            item = holder.item[self.name]
            if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
                raise ConversionError("its values are stored in another file, which is not read.")
            if holder.manifest and self.path in holder.manifest.links:
                self.target = str(self.plain(item[()]))
            elif not isinstance(item, h5py.Group | h5py.Dataset):
                raise ConversionError("it is a named type, which NWB does not use.")
            elif (home := self.content.home_of(item, self.path)) != self.path:
                self.target = home
            else:
                self._pieces.append(_Piece(item, holder.manifest))
        except ConversionError as error:
            self.error = str(error)
        except Exception as error:
            self.error = f"it cannot be read ({describe(error)})."

    def get(self, path: str) -> "Node | None":
        """What lies at a path below, with links followed; None if nothing does."""
        return self.content.find(f"{self.path}/{path}")

    def __getitem__(self, path: str) -> "Node":
        return self.content[f"{self.path.rstrip('/')}/{path}"]

    def value(self, path: str, default: Any = None) -> Any:
        """The whole of a small dataset below, or else `default`."""
        node = self.get(path)
        is_small = node and node.is_dataset and (node.dataset.size or 0) <= _LARGEST_SMALL
        return node.read() if node and is_small else default

    def walk(self) -> Iterator["Node"]:
        """Itself and all below it, without following links or entering the cached schema."""
        yield self
        for child in self.children.values():
            if child.path != "/specifications":
                yield from child.walk()


def _as_references(values: Any, fields: list[str], names: tuple[str, ...] | None) -> Any:
    if isinstance(values, list):
        return [_as_references(value, fields, names) for value in values]
    if names:
        pairs = zip(names, values, strict=True)
        return tuple(Reference(value) if name in fields else value for name, value in pairs)
    return Reference(values) if values else None


class Content:
    """An open NWB file or folder of parts. It may be read from several threads.

    No other file is read unless it lies in `boundary`: by default the folder of parts, or the
    folder that holds the file.
    """

    def __init__(self, path: Path, boundary: Path | None = None) -> None:
        self.path, self.is_parts = path, path.is_dir()
        self.folder = path.resolve() if self.is_parts else path.resolve().parent
        self.boundary = (boundary or self.folder).resolve()
        self.problems: list[str] = []  # parts that were left out
        self.manifests: list[Manifest] = []
        self.reference_names: dict[Any, str] = {}
        self.root = Node(self, "/")
        self._homes: dict[Any, str] = {}
        self._cache: OrderedDict[Hashable, Any] = OrderedDict()
        self._lock = threading.Lock()
        self._files: list[h5py.File] = []
        if self.is_parts:
            self._open_parts()
        else:
            self._add(open_nwb(path), None)

    def _add(self, file: h5py.File, manifest: Manifest | None) -> None:
        self._files.append(file)
        self._homes[file["/"].id] = "/"
        self.root._pieces.append(_Piece(file["/"], manifest))

    def _open_parts(self) -> None:
        for file in sorted(f for f in self.path.glob("*.h5") if not f.name.startswith(".")):
            try:
                if not self.allows(file):
                    raise ConversionError(f"{file.name}: it links out of the folder.")
                if (manifest := read_manifest(file)) is None:
                    raise ConversionError(f"{file.name}: it is damaged, or is not a part.")
                self._add(h5py.File(file, "r", locking=False), manifest)
                self.manifests.append(manifest)
            except (ConversionError, OSError) as error:
                self.problems.append(f"{describe(error)} It is left out.")
        if not self._files:
            advice = f"{self.path}: this folder has no parts. Give an NWB file or a project."
            raise ConversionError(advice, *self.problems)

    def allows(self, file: Path) -> bool:
        return file.resolve().is_relative_to(self.boundary)

    def home_of(self, item: Any, path: str) -> str:
        """Where a group was first met, so that hard links cannot make the tree endless."""
        return self._homes.setdefault(item.id, path) if isinstance(item, h5py.Group) else path

    @cached_property
    def schema(self) -> Schema:
        if self.is_parts:
            return schema_with({n: d for m in self.manifests for n, d in m.extensions.items()})
        try:
            return schema_of_file(cached_documents(self._files[0]))
        except (AttributeError, TypeError):  # what the file carries is no schema
            return schema_with({})

    def find(self, path: str, hops: int = _MOST_HOPS) -> Node | None:
        """The node at an HDF5 path, with links followed; None if there is none."""
        node: Node | None = self.root
        for name in key_of_path(path):
            node = node.children.get(name) if node else None
            if node and node.target:
                node = self.find(node.target, hops - 1) if hops else None
        return node

    def __getitem__(self, path: str) -> Node:
        if node := self.find(path):
            return node
        where = "in none of these parts" if self.is_parts else "not in this file"
        raise ConversionError(f"{path}: it is {where}, or is a link that leads nowhere.")

    def remember(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` returns, kept until the `nbytes` of newer results crowd it out."""
        with self._lock:
            if key in self._cache:
                self._cache.move_to_end(key)
                return self._cache[key]
        made = make()
        with self._lock:
            made = self._cache.setdefault(key, made)
            held = sum(getattr(value, "nbytes", 0) for value in self._cache.values())
            while held > _CACHE_BYTES and len(self._cache) > 1:
                held -= getattr(self._cache.popitem(last=False)[1], "nbytes", 0)
        return made

    def close(self) -> None:
        self._cache.clear()
        for file in self._files:
            file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
