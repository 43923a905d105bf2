"""The part format: HDF5 with content at its final paths, and a manifest in one attribute."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.keys import Key, hdf5_path, key_of_path
from exp2nwb.model.tree import Dataset, Group, SoftLink, text
from exp2nwb.model.values import Link
from exp2nwb.storage.hdf5 import NAMESPACE, TYPE, decoded, put_attribute, put_dataset, put_type
from exp2nwb.storage.trees import TreeReader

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
    links: dict[str, str | None] = field(default_factory=dict)  # path -> its form, if not usual
    attribute_references: dict[str, dict[str, list[str] | None]] = field(default_factory=dict)
    dataset_references: dict[str, list[str]] = field(default_factory=dict)
    local_paths: list[str] = field(default_factory=list)
    # Of each large array, by path.
    arrays: dict[str, str] = field(default_factory=dict)
    checksums: dict[str, str] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)
    source_checksums: dict[str, str] = field(default_factory=dict)
    # For a part split from a file: it is assembled exactly as it is, with the faults that it had.
    verbatim: bool = False
    known_faults: list[str] = field(default_factory=list)

    def store(self, file: h5py.File) -> None:
        file.attrs[MANIFEST] = json.dumps(vars(self), separators=(",", ":"))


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
    groups: dict[Key, h5py.Group] = {}
    for key, node in root.walk():
        path = hdf5_path(key)
        if isinstance(node, SoftLink):
            put_dataset(file, path, text(hdf5_path(node.target)))
            manifest.links[path] = node.form
            continue
        if isinstance(node, Dataset):
            target = put_large(groups[key[:-1]], key, node)
            if target is None:
                target = put_dataset(groups[key[:-1]], key[-1], node.value)
            if node.references:
                manifest.dataset_references[path] = list(node.references)
            manifest.local_paths += [path] * node.local_paths
        else:
            target = groups[key] = file.require_group(path)
        if key and not node.verbatim:
            put_type(target, node)
        for name, value in node.attrs.items():
            if isinstance(value, Link | Dataset):
                fields = list(value.references) if isinstance(value, Dataset) else None
                manifest.attribute_references.setdefault(path, {})[name] = fields
                value = value.value if isinstance(value, Dataset) else hdf5_path(value.key)
            put_attribute(target, name, value)


def read_tree(path: Path, manifest: Manifest) -> Group:
    """A part's structure, with its texts turned back into links. Arrays stay on disk."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            root = TreeReader(path, file).read()
            root.attrs.pop(MANIFEST, None)
            for key, node in list(root.walk()):
                _restore(root, key, node, manifest)
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise ConversionError(
            f"{path}: this part is damaged ({describe(error)[:200]}). Delete it and write it again."
        ) from error
    return root


def _restore(root: Group, key: Key, node: Any, manifest: Manifest) -> None:
    path = hdf5_path(key)
    if path in manifest.links:
        parent = root.find(key[:-1])
        assert isinstance(parent, Group)
        link = SoftLink(
            target=key_of_path(node.value[()]), form=manifest.links[path], origin=node.origin
        )
        node = parent.children[key[-1]] = link
    elif isinstance(node, Dataset):
        node.references = tuple(manifest.dataset_references.get(path, ()))
        node.local_paths = path in manifest.local_paths
        if node.references or node.local_paths or (node.shape == () and not manifest.verbatim):
            with node.value.opened() as dataset:
                node.value = decoded(dataset[...])
    node.part, node.verbatim = manifest.pstring, manifest.verbatim
    if not manifest.verbatim:
        node.attrs = {n: v for n, v in node.attrs.items() if n not in (TYPE, NAMESPACE)}
    for name, fields in manifest.attribute_references.get(path, {}).items():
        value = decoded(node.attrs[name])
        node.attrs[name] = (
            Link(str(value)) if fields is None else Dataset(value=value, references=tuple(fields))
        )
