"""One tree from the trees of all parts."""

import json
import os
import uuid
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.model.arrays import byte_count, load
from exp2nwb.model.casting import each
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import START_TIME, Key, dotted, hdf5_path
from exp2nwb.model.tree import Dataset, Group, Node, SoftLink, text
from exp2nwb.model.version import VERSION
from exp2nwb.storage.parts import Manifest, read_tree
from exp2nwb.storage.record import PROVENANCE, PROVENANCE_FORMAT

_LARGEST_COMPARED = 1 << 26
_ID_SPACE = uuid.UUID("6b0e7c1e-52c4-4f0b-9a51-0d6f3a1f8e27")


def merge_parts(parts: dict[Path, Manifest], problems: Problems) -> Group:
    root = Group(type="NWBFile", namespace="core", verbatim=any(m.verbatim for m in parts.values()))
    for file, manifest in parts.items():
        with problems.collect():
            _merge((), root, read_tree(file, manifest), problems)
    start = _text_at(root, START_TIME)
    for file, manifest in parts.items():
        zero = manifest.time_zero
        if start and zero and datetime.fromisoformat(zero) != datetime.fromisoformat(start):
            problems.error(
                f"{file}: its times count from {zero}, but the session starts at {start}. "
                "Write this part again with that session_start_time."
            )
    return root


def _merge(key: Key, into: Group, other: Group, problems: Problems) -> None:
    def conflict(at: Key, first: Node, second: Node) -> None:
        problems.error(
            f"{dotted(at)}: the parts {first.origin} and {second.origin} give different values. "
            "Remove it from one of them."
        )

    if other.type and into.type not in (None, other.type):
        conflict((*key, "neurodata_type"), into, other)
    into.verbatim = into.verbatim or other.verbatim
    into.type, into.namespace = into.type or other.type, into.namespace or other.namespace
    for name, value in other.attrs.items():
        if not _equal(into.attrs.setdefault(name, value), value):
            conflict((*key, name), into, other)
    for name, child in other.children.items():
        first = into.children.setdefault(name, child)
        if isinstance(first, Group) and isinstance(child, Group):
            if first is not child:
                _merge((*key, name), first, child, problems)
        elif not _same_leaf(first, child):
            conflict((*key, name), first, child)


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
    return type(a) is type(b) and a == b


def _same_leaf(a: Node, b: Node) -> bool:
    if a is b:
        return True
    if isinstance(a, SoftLink) and isinstance(b, SoftLink):
        return a.target == b.target
    if not (isinstance(a, Dataset) and isinstance(b, Dataset)) or a.shape != b.shape:
        return False
    if a.attrs.keys() != b.attrs.keys() or byte_count(a.value) > _LARGEST_COMPARED:
        return False
    same_attrs = all(_equal(value, b.attrs[name]) for name, value in a.attrs.items())
    return same_attrs and _equal(load(a.value), load(b.value))


def _text_at(root: Group, key: Key) -> str | None:
    node = root.find(key)
    return str(node.value[()]) if isinstance(node, Dataset) and node.shape == () else None


def add_file_fields(root: Group, manifests: Iterable[Manifest]) -> None:
    """What describes the file rather than the session. All but the date follow from the input."""
    start = _text_at(root, START_TIME)
    names = [
        _text_at(root, ("general", *key)) for key in (("session_id",), ("subject", "subject_id"))
    ]
    recordings = sorted((key, node.shape) for key, node in root.datasets() if key[-1] == "data")
    derived = {
        "identifier": str(uuid.uuid5(_ID_SPACE, repr((start, names, recordings)))),
        "timestamps_reference_time": start,
        "file_create_date": [datetime.now(UTC).isoformat()],
    }
    for name, value in derived.items():
        root.children.setdefault(name, Dataset(value=text(value)))
    general = root.children["general"]
    assert isinstance(general, Group)
    general.children.setdefault("was_generated_by", Dataset(value=text([["exp2nwb", VERSION]])))
    general.children[PROVENANCE[1]] = Dataset(
        value=text(json.dumps(_provenance(manifests), indent=1))
    )


def _provenance(manifests: Iterable[Manifest]) -> dict[str, Any]:
    whole: dict[str, Any] = {"format": PROVENANCE_FORMAT, "exp2nwb": VERSION}
    sources: dict[str, Any] = {}
    for manifest in manifests:
        whole |= manifest.provenance
        for source in manifest.provenance.get("sources", ()):
            known = sources.setdefault(
                json.dumps({**source, "files": None}, sort_keys=True), {**source, "files": {}}
            )
            known["files"] = dict(sorted((known["files"] | source["files"]).items()))
    return whole | {"sources": [sources[name] for name in sorted(sources)]}


def add_object_ids(root: Group) -> None:
    space = uuid.uuid5(_ID_SPACE, _text_at(root, ("identifier",)) or "")
    for key, node in root.walk():
        if node.type and not node.verbatim:
            node.attrs.setdefault("object_id", text(str(uuid.uuid5(space, hdf5_path(key)))))


def relate_paths(root: Group, output: Path) -> None:
    """NWB counts the paths of external files from the file that names them."""

    def relative(path: str) -> str:
        try:
            return Path(os.path.relpath(os.path.realpath(path), output.resolve().parent)).as_posix()
        except ValueError:
            raise ConversionError(
                f"{path}: it is linked by a relative path, but lies on another drive than "
                f"{output}. Put the output on that drive with -o."
            ) from None

    for _, dataset in root.datasets():
        if dataset.local_paths:
            dataset.value = each(relative, dataset.value)
