"""An HDF5 file as a tree, exactly as it is: for parts, and for NWB files from any writer."""

from collections.abc import Collection
from pathlib import Path
from posixpath import normpath
from typing import Any

import h5py
import numpy as np

from exp2nwb.model.casting import each
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import key_of_path
from exp2nwb.model.tree import WHOLE, Dataset, Group, Node, SoftLink
from exp2nwb.model.values import Link
from exp2nwb.storage.checksums import reference_text
from exp2nwb.storage.hdf5 import NAMESPACE, TYPE, decoded, get_attribute
from exp2nwb.storage.stored_array import StoredArray


def reference_fields(dtype: np.dtype) -> tuple[str, ...]:
    if dtype.names:
        return tuple(name for name in dtype.names if h5py.check_ref_dtype(dtype[name]))
    return (WHOLE,) if h5py.check_ref_dtype(dtype) else ()


def link_target(home: str, link: h5py.SoftLink) -> str:
    return normpath(link.path if link.path.startswith("/") else f"{home.rstrip('/')}/{link.path}")


def outside_error(file: Path, name: str, other: str) -> ConversionError:
    return ConversionError(
        f"{file}: {name} is an external link to another file, {other}, which is never followed "
        "unasked. Copy that data into this file first, with `h5copy -f ext` or pynwb's export."
    )


class TreeReader:
    def __init__(self, path: Path, file: h5py.File, locking: bool | None = False) -> None:
        self.path, self.file, self.locking = path, file, locking
        self._homes: dict[Any, str] = {}  # object -> the path where it was first met
        self._names: dict[Any, str] = {}
        self._doomed: Collection[str] = ()

    def read(self, doomed: Collection[str] = ()) -> Group:
        """External links at the `doomed` paths are about to be removed, so they are no error."""
        self._doomed = doomed
        root = self._node(self.file["/"], "/")
        assert isinstance(root, Group)
        for key, node in root.walk():
            if isinstance(node, SoftLink) and root.is_cycle(key):
                raise ConversionError(
                    f"{self.path}: /{'/'.join(key)} is a link cycle: it leads back to itself or "
                    "to a group that holds it. Remove the link in the program that wrote it."
                )
        return root

    def _node(self, item: h5py.HLObject, name: str) -> Node:
        node: Node
        if isinstance(item, h5py.Group):
            self._homes[item.id] = name
            members = ((member, f"{name.rstrip('/')}/{member}") for member in item)
            node = Group(children={m: self._member(item, m, name, path) for m, path in members})
        elif isinstance(item, h5py.Dataset):
            node = self._dataset(item, name)
        else:
            raise ConversionError(f"{self.path}: {name} is a named type, which NWB does not use.")
        node.attrs = {key: self._attribute(item, key, name) for key in item.attrs}
        node.type, node.namespace = (_text(node.attrs.get(key)) for key in (TYPE, NAMESPACE))
        node.origin, node.verbatim = str(self.path), True
        return node

    def _member(self, group: h5py.Group, member: str, home: str, path: str) -> Node:
        link = group.get(member, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            if path in self._doomed:
                return Group()
            raise outside_error(self.path, path, link.filename)
        if isinstance(link, h5py.SoftLink):
            target, form = link_target(home, link), link.path
        elif (item := group[member]).id in self._homes:
            target, form = self._homes[item.id], SoftLink.HARD
        else:
            return self._node(item, path)
        return SoftLink(target=key_of_path(target), form=form, origin=str(self.path), verbatim=True)

    def _dataset(self, item: h5py.Dataset, name: str) -> Dataset:
        if item.external or item.is_virtual:
            raise outside_error(self.path, name, "raw or virtual storage")
        if h5py.h5o.get_info(item.id).rc > 1:
            self._homes[item.id] = name
        if reference_fields(item.dtype) and item.shape is not None:
            return self._references(item[...], item.dtype)
        return Dataset(value=StoredArray(self.path, item, name, self.locking))

    def _references(self, values: Any, dtype: np.dtype) -> Dataset:
        def texts(references: Any) -> np.ndarray:
            return each(lambda r: reference_text(r, self.file, self._names), np.asarray(references))

        fields = reference_fields(dtype)
        if fields == (WHOLE,):
            return Dataset(value=texts(values), references=fields)
        names = dtype.names or ()
        records = np.empty(
            np.shape(values), [(n, object if n in fields else dtype[n]) for n in names]
        )
        for name in names:
            records[name] = texts(values[name]) if name in fields else values[name]
        return Dataset(value=records, references=fields)

    def _attribute(self, item: h5py.HLObject, key: str, name: str) -> Any:
        value, dtype = get_attribute(item, key)
        if isinstance(value, h5py.Empty):
            return value
        if reference_fields(dtype):
            held = self._references(value, dtype)
            is_plain = held.shape == () and held.references == (WHOLE,)
            text = str(held.value) if is_plain else ""
            return Link(text) if text and "\t" not in text else held
        if dtype.kind == "O" and not h5py.check_string_dtype(dtype):
            raise ConversionError(
                f"{self.path}: the attribute {key} of {name} holds lists of varying length, which "
                "NWB does not use. Remove it in the program that wrote it."
            )
        return np.array(value, dtype)


def _text(value: Any) -> str | None:
    if not isinstance(value, np.ndarray) or value.size != 1:
        return None
    item = decoded(value.astype(object)).item()
    return item if isinstance(item, str) else None
