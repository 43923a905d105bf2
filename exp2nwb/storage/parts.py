"""The part format: HDF5 with content at its final paths, and a manifest in one attribute."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.model.arrays import LazyArray
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.keys import Key, hdf5_path, key_of_path
from exp2nwb.model.tree import Dataset, Group, Node, SoftLink, text
from exp2nwb.model.values import Link
from exp2nwb.storage.hdf5 import NAMESPACE, TYPE, decoded, put_attribute, put_dataset, put_type

PART_FORMAT = 1
MANIFEST = "exp2nwb_part"


@dataclass
class Manifest:
    pstring: str
    format: int = PART_FORMAT
    fingerprint: str = ""
    time_zero: str | None = None  # the instant that this part's times count from, if it has any
    stub: bool = False
    extensions: dict[str, Any] = field(default_factory=dict)
    # Which texts stand for links until assembly.
    links: list[str] = field(default_factory=list)
    attribute_references: dict[str, list[str]] = field(default_factory=dict)
    dataset_references: dict[str, list[str]] = field(default_factory=dict)
    local_paths: list[str] = field(default_factory=list)

    def store(self, file: h5py.File) -> None:
        file.attrs[MANIFEST] = json.dumps(asdict(self), separators=(",", ":"))


def part_file(project: Path, pstring: str) -> Path:
    return project / f"{pstring}.h5"


def read_manifest(path: Path) -> Manifest | None:
    """None if the file is not a part that exp2nwb wrote."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            fields = json.loads(file.attrs[MANIFEST])
        is_newer = fields["format"] > PART_FORMAT
        manifest = None if is_newer else Manifest(**fields)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        return None
    if is_newer:
        raise ConversionError(f"{path}: a newer exp2nwb wrote this part. Upgrade exp2nwb.")
    return manifest


def find_parts(project: Path) -> dict[Path, Manifest]:
    files = sorted(file for file in project.glob("*.h5") if not file.name.startswith("."))
    return {file: manifest for file in files if (manifest := read_manifest(file))}


def put_tree(
    file: h5py.File,
    root: Group,
    manifest: Manifest,
    put_large: Callable[[h5py.Group, Key, Dataset], h5py.Dataset | None],
) -> None:
    """Write a part's content. `put_large` returns None for a dataset that it leaves to us."""
    for key, node in root.walk():
        path = hdf5_path(key)
        if isinstance(node, SoftLink):
            put_dataset(file, path, text(hdf5_path(node.target)))
            manifest.links.append(path)
            continue
        if isinstance(node, Dataset):
            target = put_large(file[hdf5_path(key[:-1])], key, node)
            if target is None:
                target = put_dataset(file, path, node.value)
            if node.references:
                manifest.dataset_references[path] = list(node.references)
            manifest.local_paths += [path] * node.local_paths
        else:
            target = file.require_group(path)
        if key:
            put_type(target, node)
        for name, value in node.attrs.items():
            if isinstance(value, Link):
                manifest.attribute_references.setdefault(path, []).append(name)
                value = hdf5_path(value.key)
            put_attribute(target, name, value)


class StoredArray(LazyArray):
    """A dataset in a file that is opened only while it is read."""

    def __init__(self, file: Path, dataset: h5py.Dataset) -> None:
        self.file, self.name = file, dataset.name
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self.identity = (file, self.name)

    def read(self, start: int, stop: int) -> np.ndarray:
        with h5py.File(self.file, "r", locking=False) as file:
            return decoded(file[self.name][start:stop])


def read_tree(path: Path, manifest: Manifest) -> Group:
    """A part's structure. Arrays stay on disk."""

    def read(item: h5py.HLObject) -> Node:
        node: Node
        if item.name in manifest.links:
            node = SoftLink(target=key_of_path(item.asstr()[()]))
        elif isinstance(item, h5py.Group):
            node = Group(children={name: read(item[name]) for name in _own_members(item)})
        else:
            references = tuple(manifest.dataset_references.get(item.name, ()))
            are_local = item.name in manifest.local_paths
            is_small = references or are_local or not item.shape
            value = decoded(item[()]) if is_small else StoredArray(path, item)
            node = Dataset(value=value, references=references, local_paths=are_local)
        attrs = dict(item.attrs)
        attrs.pop(MANIFEST, None)
        node.type, node.namespace = attrs.pop(TYPE, None), attrs.pop(NAMESPACE, None)
        links = manifest.attribute_references.get(item.name, ())
        node.attrs = {n: Link(v) if n in links else decoded(v) for n, v in attrs.items()}
        node.origin, node.part = str(path), manifest.pstring
        return node

    try:
        with h5py.File(path, "r", locking=False) as file:
            root = read(file)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ConversionError(
            f"{path}: this part is damaged ({describe(error)[:200]}). Delete it and write it again."
        ) from error
    assert isinstance(root, Group)
    return root


def _own_members(group: h5py.Group) -> list[str]:
    for name in group:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{group.name}/{name} is a link that exp2nwb did not write")
    return list(group)
