"""Writing the merged tree as an NWB file. Stored chunks are copied as they are."""

import json
from collections import defaultdict
from pathlib import Path

import h5py
import numpy as np

from exp2nwb.model.casting import each
from exp2nwb.model.keys import hdf5_path
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import WHOLE, Dataset, Group, SoftLink, text
from exp2nwb.model.values import Link
from exp2nwb.schema.documents import Documents
from exp2nwb.storage.chunk_copy import copy_dataset
from exp2nwb.storage.hdf5 import put_attribute, put_dataset, put_type, text_dtype
from exp2nwb.storage.parts import MANIFEST, StoredArray


def write_content(out: h5py.File, root: Group, base: Path | None, progress: Progress) -> None:
    """`base` is the part that `out` began as, whose arrays are in place already."""
    out.attrs.pop(MANIFEST, None)
    nodes = {hdf5_path(key): node for key, node in root.walk()}
    stored: dict[Path, list[str]] = defaultdict(list)
    for path, node in nodes.items():
        if isinstance(node, Group):
            out.require_group(path)
        elif isinstance(node, Dataset) and isinstance(node.value, StoredArray):
            stored[node.value.file].append(path)
        else:
            if out.get(path, getlink=True) is not None:
                del out[path]
            if isinstance(node, SoftLink):
                out[path] = h5py.SoftLink(hdf5_path(node.target))
            elif isinstance(node, Dataset) and node.references:
                out.create_dataset(path, node.shape, _reference_dtype(node))
            elif isinstance(node, Dataset):
                put_dataset(out, path, node.value)
    for file, paths in stored.items():
        if file != base:
            with h5py.File(file, "r", locking=False) as part:
                for path in paths:
                    copy_dataset(part[path], out, path, progress.advance)
    for path, node in nodes.items():
        if isinstance(node, SoftLink):
            continue
        target = out[path]
        put_type(target, node)
        for name, value in node.attrs.items():
            is_link = isinstance(value, Link)
            put_attribute(target, name, out[hdf5_path(value.key)].ref if is_link else value)
        if isinstance(node, Dataset) and node.references and node.value.size:
            target[...] = _resolved(node, out)


def _reference_dtype(dataset: Dataset) -> np.dtype:
    if WHOLE in dataset.references:
        return h5py.ref_dtype
    own = text_dtype(dataset.value.dtype)
    fields = own.names or ()
    return np.dtype([(n, h5py.ref_dtype if n in dataset.references else own[n]) for n in fields])


def _resolved(dataset: Dataset, out: h5py.File) -> np.ndarray:
    def references(paths: np.ndarray) -> np.ndarray:
        found = {path: out[path].ref for path in set(paths.flat)}
        return each(found.__getitem__, paths)

    resolved = dataset.value.astype(_reference_dtype(dataset))
    if WHOLE in dataset.references:
        resolved[...] = references(dataset.value)
        return resolved
    for name in dataset.references:
        resolved[name] = references(dataset.value[name])
    return resolved


def write_specifications(out: h5py.File, documents: Documents) -> None:
    """Cache the schema inside the file, where pynwb and MatNWB look for it."""
    for namespace, files in documents.items():
        version = files["namespace"]["namespaces"][0]["version"]
        group = out.require_group(f"specifications/{namespace}/{version}")
        for name, document in files.items():
            put_dataset(group, name, text(json.dumps(document, separators=(",", ":"))))
    out.attrs[".specloc"] = out["specifications"].ref
