"""MAT v5, MAT v7.3 and mat2h5's HDF5, all as the same dicts, lists, texts and arrays.

Axes of length 1 are dropped, and a cell or struct array of one is its content.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._extras import require

from exp2nwb import ConversionError

EMPTY = np.empty(0)
_HDF5 = b"\x89HDF"
_COMPRESSED = 15


def field_names(path: Path) -> bytes:
    """The names of the top struct's fields, run together, without reading their values."""
    try:
        with path.open("rb") as file:
            start = file.read(1 << 14)
        if not _is_hdf5(start):
            is_packed = int.from_bytes(start[128:132], "little") == _COMPRESSED
            return zlib.decompressobj().decompress(start[136:], 4096) if is_packed else start[:4096]
        import h5py

        with h5py.File(path, "r") as file:
            tops = [
                _own(file, name) for name in file if start.startswith(b"MATLAB") and name[0] != "#"
            ]
            names = [name for top in tops if isinstance(top, h5py.Group) for name in top]
            return " ".join([*file, *names]).encode()
    except (OSError, ValueError, zlib.error):
        return b""


def _is_hdf5(start: bytes) -> bool:
    return _HDF5 in (start[:4], start[512:516])


def load(path: Path) -> Any:
    """The file's one struct."""
    try:
        with path.open("rb") as file:
            start = file.read(1024)
        if _is_hdf5(start):
            import h5py

            with h5py.File(path, "r") as file:
                if not start.startswith(b"MATLAB"):
                    return _from_mat2h5(file)
                variables = {n: _from_v73(_own(file, n)) for n in file if not n.startswith("#")}
        else:
            loadmat = require("scipy.io", "matlab", path).loadmat
            stored = loadmat(path, squeeze_me=True, struct_as_record=False, appendmat=False)
            variables = {n: _from_v5(v) for n, v in stored.items() if not n.startswith("__")}
    except ConversionError:
        raise
    except Exception as error:  # damaged files make these readers raise errors of many kinds
        raise ConversionError(
            f"{path}: this is not a whole MAT or mat2h5 file ({error}). Copy it again."
        ) from error
    structs = [value for value in variables.values() if isinstance(value, dict)]
    return structs[0] if len(structs) == 1 else variables


def _cell(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else items or EMPTY


def _from_v5(value: Any) -> Any:
    if hasattr(value, "_fieldnames"):
        return {name: _from_v5(getattr(value, name)) for name in value._fieldnames}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return _cell([_from_v5(item) for item in value.ravel(order="F")])
    return str(value) if isinstance(value, str) else np.asarray(value)


def _own(group: Any, name: str) -> Any:
    if type(group.get(name, getlink=True)).__name__ != "HardLink":
        raise ValueError(f"{name} is a link")
    return group[name]


def _from_v73(item: Any) -> Any:
    """The readers on PyPI flatten struct arrays, and misread a cell that holds one cell."""
    if "MATLAB_empty" in item.attrs:
        return EMPTY
    if hasattr(item, "keys"):
        members = {name: _own(item, name) for name in item}
        fields = {name: _from_v73(member) for name, member in members.items() if _has_class(member)}
        if fields or not members:
            return fields
        # A struct array holds, for each field, one reference for each of its elements.
        columns = [
            [_from_v73(item.file[r]) for r in member[()].flat] for member in members.values()
        ]
        return _cell([dict(zip(members, row, strict=True)) for row in zip(*columns, strict=True)])
    values = item[()]
    if values.dtype == object:
        return _cell([_from_v73(item.file[reference]) for reference in values.flat])
    if np.bytes_(item.attrs.get("MATLAB_class", b"")) == b"char":
        rows = np.atleast_2d(values.T)
        return _cell([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in rows])
    return np.squeeze(values.T)


def _has_class(member: Any) -> bool:
    return hasattr(member, "keys") or "MATLAB_class" in member.attrs or member.dtype != object


def _from_mat2h5(group: Any) -> Any:
    """Every field is a group, a leaf is its only dataset, and a cell's entries are numbered."""
    members = {name: _own(group, name) for name in group}
    datasets = [member for member in members.values() if not hasattr(member, "keys")]
    if len(members) == 1 and datasets:
        return _leaf(datasets[0])
    if all(name.isdigit() for name in members):
        return _cell([_member(members[name]) for name in sorted(members, key=int)])
    return {name: _member(member) for name, member in members.items()}


def _member(item: Any) -> Any:
    return _from_mat2h5(item) if hasattr(item, "keys") else _leaf(item)


def _leaf(dataset: Any) -> Any:
    if dataset.dtype.kind in "OS":
        return _cell([item.decode(errors="replace") for item in np.ravel(dataset[()])])
    return np.squeeze(dataset[()])
