"""An HDF5 file's content in plain h5py, sharing no code with the package."""

import h5py
import numpy as np

BOOKKEEPING = ("/file_create_date", "/@exp2nwb", "/general/exp2nwb_provenance", "/@.specloc")


def plain(value, file):
    if isinstance(value, h5py.Reference):
        region = (
            file[file[value].name].regionref.selection(value)
            if isinstance(value, h5py.RegionReference)
            else None
        )
        return ("reference", file[value].name if value else None, region)
    if isinstance(value, np.ndarray | np.void) and value.dtype.hasobject:
        return [
            plain(item, file)
            for item in (value if np.ndim(value) or value.dtype.names else [value[()]])
        ]
    if isinstance(value, np.ndarray | np.generic):
        return (
            value.dtype.str if not value.dtype.names else str(value.dtype),
            value.shape,
            value.tobytes(),
        )
    return value.decode() if isinstance(value, bytes) else value


def content(path, without=BOOKKEEPING):
    found = {}

    def visit(group, name):
        for attribute in group.attrs:
            found[f"{name or '/'}@{attribute}"] = plain(group.attrs[attribute], file)
        if isinstance(group, h5py.Dataset):
            found[name] = plain(group[()], file)
            return
        found[name or "/"] = "group"
        for member in group:
            link = group.get(member, getlink=True)
            if isinstance(link, h5py.HardLink):
                visit(group[member], f"{name}/{member}")
            else:
                found[f"{name}/{member}"] = ("link", getattr(link, "filename", None), link.path)

    with h5py.File(path, "r") as file:
        visit(file, "")
    return {key: value for key, value in found.items() if not key.startswith(tuple(without))}


def differences(a, b, without=BOOKKEEPING):
    first, second = content(a, without), content(b, without)
    return sorted(key for key in first.keys() | second.keys() if first.get(key) != second.get(key))
