"""Writing the merged tree as an NWB file. Stored chunks are copied as they are."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.model.casting import each
from exp2nwb.model.keys import hdf5_path
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import WHOLE, Dataset, Group, Node, SoftLink, text
from exp2nwb.model.values import Link
from exp2nwb.schema.documents import Documents, core_documents
from exp2nwb.storage.checksums import about_checksum, value_checksum
from exp2nwb.storage.chunk_copy import copy_dataset
from exp2nwb.storage.hdf5 import put_attribute, put_dataset, put_type, text_dtype
from exp2nwb.storage.parts import MANIFEST
from exp2nwb.storage.record import RECORD, UNCHECKED, Record
from exp2nwb.storage.stored_array import StoredArray


def write_content(
    out: h5py.File, root: Group, base: Path | None, progress: Progress
) -> dict[str, str]:
    """`base` is the file that `out` began as, whose arrays are in place already.

    Returns the checksums of the chunks that were copied.
    """
    out.attrs.pop(MANIFEST, None)
    nodes = {hdf5_path(key): node for key, node in root.walk()}
    checksums = {}
    made: dict[str, h5py.HLObject] = {}
    for path, node in nodes.items():
        if isinstance(node, Group):
            made[path] = out.require_group(path) if base or path == "/" else out.create_group(path)
        elif isinstance(node, Dataset) and isinstance(node.value, StoredArray):
            if node.value.file != base or out.get(path, getlink=True) is None:
                with node.value.opened() as source:
                    checksums[path] = copy_dataset(source, out, path, progress.advance)
        else:
            if base and out.get(path, getlink=True) is not None:
                del out[path]
            if isinstance(node, Dataset) and node.references:
                out.create_dataset(path, node.shape, _reference_dtype(node))
            elif isinstance(node, Dataset):
                home, _, name = path.rpartition("/")
                made[path] = put_dataset(made[home or "/"], name, node.value)
    for path, node in nodes.items():
        if isinstance(node, SoftLink):
            target = hdf5_path(node.target)
            out[path] = (
                out[target] if node.form == node.HARD else h5py.SoftLink(node.form or target)
            )
    for path, node in nodes.items():
        if not isinstance(node, SoftLink):
            _write_fields(made.pop(path) if path in made else out[path], node, out)
    return {path: checksum for path, checksum in checksums.items() if checksum}


def _write_fields(target: h5py.HLObject, node: Node, out: h5py.File) -> None:
    put_type(target, node)
    for name, value in node.attrs.items():
        if isinstance(value, Link):
            value = out[hdf5_path(value.key)].ref
        put_attribute(target, name, _resolved(value, out) if isinstance(value, Dataset) else value)
    if isinstance(node, Dataset) and node.references and node.value.size:
        target[...] = _resolved(node, out)


def _reference_dtype(dataset: Dataset) -> np.dtype:
    def kind(paths: np.ndarray) -> np.dtype:
        return h5py.regionref_dtype if any("\t" in path for path in paths.flat) else h5py.ref_dtype

    value = dataset.value
    if WHOLE in dataset.references:
        return kind(value)
    own = text_dtype(value.dtype)
    return np.dtype(
        [(n, kind(value[n]) if n in dataset.references else own[n]) for n in own.names or ()]
    )


def _reference(text: str, out: h5py.File) -> h5py.Reference:
    path, _, region = text.partition("\t")
    if region:
        selection = h5py.h5s.decode(bytes.fromhex(region))
        return h5py.h5r.create(out.id, path.encode(), h5py.h5r.DATASET_REGION, selection)
    return out[path].ref if path else h5py.Reference()


def _resolved(dataset: Dataset, out: h5py.File) -> np.ndarray:
    def references(paths: np.ndarray) -> np.ndarray:
        found = {path: _reference(path, out) for path in set(paths.flat)}
        return each(found.__getitem__, paths)

    resolved = np.empty(dataset.value.shape, _reference_dtype(dataset))
    if WHOLE in dataset.references:
        resolved[...] = references(dataset.value)
    for name in resolved.dtype.names or ():
        column = dataset.value[name]
        resolved[name] = references(column) if name in dataset.references else column
    return resolved


def write_record(out: h5py.File, root: Group, record: Record) -> None:
    """Store the record, with a checksum for whatever has none yet."""
    nodes = {hdf5_path(key): node for key, node in root.walk() if not isinstance(node, SoftLink)}
    for table in (record.arrays, record.values, record.about):
        for path in table.keys() - nodes.keys():
            del table[path]
    for path, node in nodes.items():
        if not path.startswith(UNCHECKED):
            item = out[path]
            if path not in record.about:
                record.about[path] = about_checksum(item, (RECORD,))
            if isinstance(node, Dataset) and path not in record.values:
                record.values[path] = value_checksum(item)
    record.store(out)


def write_specifications(out: h5py.File, documents: Documents) -> None:
    """Cache the schema inside the file, where pynwb and MatNWB look for it."""
    for namespace, files in documents.items():
        version = files["namespace"]["namespaces"][0]["version"]
        group = out.require_group(f"specifications/{namespace}/{version}")
        is_core = files is core_documents().get(namespace)
        for name, content in (_core_texts(namespace) if is_core else _texts(files)).items():
            put_dataset(group, name, text(content))
    out.attrs[".specloc"] = out["specifications"].ref


def _texts(files: dict[str, Any]) -> dict[str, str]:
    return {name: json.dumps(document, separators=(",", ":")) for name, document in files.items()}


@cache
def _core_texts(namespace: str) -> dict[str, str]:
    return _texts(core_documents()[namespace])
