"""Small values in and out of HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.model.tree import Node

TEXT = h5py.string_dtype()
TYPE, NAMESPACE = "neurodata_type", "namespace"

# A file has hundreds of small texts, and h5py would work these out again for each.
_STORED_TEXT = h5py.h5t.py_create(TEXT, logical=True)
_PYTHON_TEXT = h5py.h5t.py_create(TEXT)
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)


def text_dtype(dtype: np.dtype) -> np.dtype:
    """The same type, with its objects declared to HDF5 as text."""
    if dtype.names:
        return np.dtype([(name, text_dtype(dtype[name])) for name in dtype.names])
    return TEXT if dtype.kind == "O" and not dtype.metadata else dtype


def put_dataset(parent: h5py.Group, name: str, value: np.ndarray) -> h5py.Dataset:
    dtype = text_dtype(value.dtype)
    is_plain = dtype.kind in "iuf" or dtype.metadata == TEXT.metadata
    if is_plain and value.size and name.isascii() and "/" not in name:  # h5py's way is slow
        space = h5py.h5s.create_simple(value.shape)
        kind = h5py.h5t.py_create(dtype, logical=True)
        made = h5py.h5d.create(parent.id, name.encode(), kind, space, _undated())
        made.write(h5py.h5s.ALL, h5py.h5s.ALL, np.asarray(value, dtype, order="C"))
        return h5py.Dataset(made)
    return parent.create_dataset(name, data=value.astype(dtype, copy=False), dtype=dtype)


@cache
def _undated() -> h5py.h5p.PropDCID:
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_obj_track_times(False)
    return settings


def put_attribute(target: h5py.HLObject, name: str, value: Any) -> None:
    is_array = isinstance(value, np.ndarray)
    is_texts = is_array and value.dtype == TEXT and value.dtype.metadata in (None, TEXT.metadata)
    item = value[()] if is_texts else value
    if type(item) is str and "\0" not in item and not h5py.h5a.exists(target.id, name.encode()):
        attribute = h5py.h5a.create(target.id, name.encode(), _STORED_TEXT, _SCALAR)
        attribute.write(np.array(item, TEXT), mtype=_PYTHON_TEXT)
    elif is_array:
        target.attrs.create(name, value, dtype=text_dtype(value.dtype))
    else:
        target.attrs[name] = value


def get_attribute(item: h5py.HLObject, name: str) -> tuple[Any, np.dtype]:
    """Its value as h5py gives it, and its type."""
    attributes = item.attrs
    attribute = attributes.get_id(name)
    if (kind := attribute.get_type()) == _STORED_TEXT and attribute.shape == ():
        held = np.empty((), TEXT)
        attribute.read(held, mtype=_PYTHON_TEXT)
        dtype = TEXT if kind.get_cset() == h5py.h5t.CSET_UTF8 else attribute.dtype
        return held.item().decode(errors="surrogateescape"), dtype
    return attributes[name], attribute.dtype


def put_type(target: h5py.HLObject, node: Node) -> None:
    if node.type:
        put_attribute(target, TYPE, node.type)
    if node.namespace:
        put_attribute(target, NAMESPACE, node.namespace)


def decoded(value: Any) -> np.ndarray:
    """A value read from HDF5 as the tree holds it: text as objects."""
    array = np.array(value, dtype=object) if isinstance(value, str | bytes) else np.asarray(value)
    if array.dtype.names and array.dtype.hasobject:
        array = array.copy()
        for name in array.dtype.names or ():
            array[name] = decoded(array[name]) if array.dtype[name].hasobject else array[name]
    elif array.dtype.kind in "OS":
        items = [i.decode(errors="replace") if isinstance(i, bytes) else i for i in array.flat]
        shape, array = array.shape, np.empty(len(items), object)
        array[:] = items
        array = array.reshape(shape)
    return array


@contextmanager
def writing(path: Path, mode: str = "w", locking: bool | None = False) -> Iterator[h5py.File]:
    """For a file that only we know of, HDF5's own lock would only trouble network drives."""
    file = h5py.File(path, mode, locking=locking)
    try:
        yield file
    except BaseException:
        with suppress(Exception):  # closing fails too on a full disk, and says less
            file.close()
        raise
    file.close()
