"""Whether a file is undamaged, and whether it really holds its sources' values."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.dict2nwb.comparing import compare
from exp2nwb.exp2dict.metadata import parse_settings
from exp2nwb.model.arrays import blocks_of, byte_count, is_array
from exp2nwb.model.differences import first_difference
from exp2nwb.model.errors import ConversionError, Problems, describe, listing
from exp2nwb.model.keys import START_TIME, Key, alias, dotted, hdf5_path, key_of_path, split_key
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import Dataset, Group, Node, SoftLink
from exp2nwb.model.values import Link, Stream
from exp2nwb.storage.checksums import about_checksum, comparable, value_checksum
from exp2nwb.storage.hdf5 import decoded
from exp2nwb.storage.nwb_files import open_nwb
from exp2nwb.storage.record import RECORD, Record, read_provenance
from exp2nwb.storage.trees import TreeReader
from exp2nwb.workflow.request import Request

_UNREADABLE = (OSError, KeyError, RuntimeError, ValueError)


@dataclass
class Verification:
    """What was found sound. Anything unsound is raised as a ConversionError instead."""

    file: Path
    checksums: int = 0
    datasets_read: int = 0
    datasets_compared: int = 0
    notes: list[str] = field(default_factory=list)


def run_verify(path: Path, request: Request | None, progress: Progress) -> Verification:
    found, problems = Verification(path), Problems()
    with open_nwb(path) as file:
        try:
            root = TreeReader(path, file, None).read()
        except _UNREADABLE as error:
            raise ConversionError(
                f"{path}: its structure is damaged ({describe(error)}). Restore it from a copy."
            ) from error
        record = Record.parse(file.attrs.get(RECORD))
        if RECORD in file.attrs and record is None:
            problems.error(f"{path}: its checksums are damaged, or from a newer exp2nwb.")
        compared = (
            _against_sources(file, root, request, record, found, problems, progress)
            if request
            else set()
        )
        progress.begin("Checking checksums", path.stat().st_size)
        for key, fault in _damage(file, root, record, compared, found, progress):
            problems.error(
                f"{path}: {dotted(key) or '/'} {fault}. Restore the file from a copy, or convert "
                "again with -r."
            )
    problems.raise_errors()
    if record is None:
        found.notes.append(
            "it has no checksums from exp2nwb, so this shows only that every dataset reads"
        )
    return found


def _damage(
    file: h5py.File,
    root: Group,
    record: Record | None,
    compared: set[Key],
    found: Verification,
    progress: Progress,
) -> Iterator[tuple[Key, str]]:
    values, about = (record.values, record.about) if record else ({}, {})
    for path in about:
        if root.find(key_of_path(path)) is None:
            yield key_of_path(path), "is missing"
    for key, node in root.walk():
        path = hdf5_path(key)
        if isinstance(node, SoftLink):
            continue
        try:
            if path in about and about_checksum(file[path], (RECORD,)) != about[path]:
                yield key, "is damaged: its attributes or shape have changed since it was written"
            if isinstance(node, Dataset) and key not in compared:
                if path in values:
                    found.checksums += 1
                    if value_checksum(file[path], progress.advance) != values[path]:
                        yield key, "is damaged: its values do not match their checksum"
                elif node.shape:
                    for _ in blocks_of(file[path]):
                        pass  # reading is the check
                    found.datasets_read += 1
                    progress.advance(file[path].id.get_storage_size())
        except _UNREADABLE as error:
            yield key, f"is damaged: it cannot be read ({describe(error)})"


def _against_sources(
    file: h5py.File,
    root: Group,
    request: Request,
    record: Record | None,
    found: Verification,
    problems: Problems,
    progress: Progress,
) -> set[Key]:
    from exp2nwb.workflow.planning import make_plan

    provenance = read_provenance(file)
    plan = make_plan(_as_converted(request, file, provenance, record), progress)
    plan.problems.raise_errors()
    # What the user stated, then or in an edit, is not the sources' to confirm.
    edited = [
        key for edit in provenance.get("edits", ()) for key in (*edit["set"], *edit["removed"])
    ]
    stated = {alias(split_key(key)) for key in provenance.get("stated", ())} - {
        alias(k) for k in plan.metadata.entries
    }
    stated |= {alias(split_key(key)) for key in edited}
    passed_over, compared = [], set()
    progress.begin(
        "Comparing", sum(byte_count(d.value) for _, d in plan.tree.datasets() if is_array(d.value))
    )
    for key, expected in plan.tree.walk():
        for at, fault in _compare_node(file, root, key, expected, request.jobs, progress):
            if any(alias(at)[: len(own)] == own for own in stated) and at[-1] != "data":
                passed_over.append(dotted(at))
            else:
                problems.error(
                    f"{file.filename}: {dotted(at)} differs from its source: {fault}. If neither "
                    "has changed, give the flags of the conversion."
                )
        if isinstance(expected, Dataset):
            compared.add(key)
    found.datasets_compared = len(compared)
    if passed_over:
        found.notes.append(
            f"these differ from the sources because they were set or edited: {listing(passed_over)}"
        )
    analysed = [
        split_key(path) for run in provenance.get("analyses", ()) for path in run["objects"]
    ]
    unmatched = [
        dotted(key)
        for key, _ in root.datasets()
        if key[-1] in ("data", "spike_times", "start_time", "timestamp")
        and key not in compared
        and not any(key[: len(own)] == own for own in analysed)
    ]
    if analysed:
        found.notes.append("the results of analyses have no source, so only their checksums count")
    if unmatched:
        problems.error(
            f"{file.filename}: no source in {request.data} gives {listing(unmatched)}, so they "
            "cannot be verified. Give the whole session, and the flags of the conversion."
        )
    return compared


def _as_converted(
    request: Request, file: h5py.File, provenance: dict[str, Any], record: Record | None
) -> Request:
    """The file knows its clock and its options, so they need not be given again."""
    problems = Problems()
    settings = {START_TIME[0]: comparable(file[START_TIME[0]][()], file)}
    is_moved = any(START_TIME[0] in edit["set"] for edit in provenance.get("edits", ()))
    settings = {} if is_moved and START_TIME[0] not in provenance.get("stated", ()) else settings
    settings |= {"timezone": provenance["timezone"]} if provenance.get("timezone") else {}
    options = provenance.get("options", {}) | parse_settings(request.options, "-O", problems)
    settings |= parse_settings(request.settings, "--set", problems)
    problems.raise_errors()
    extractor = request.extractor or (None if request.kind else provenance.get("extractor"))
    return replace(
        request,
        settings=settings,
        options=options,
        extractor=extractor,
        output_file=Path(file.filename),
        stub=bool(record and record.stub),
        enforce_profiles=False,  # a folder's name or --set may have given what they ask
    )


def _compare_node(
    file: h5py.File, root: Group, key: Key, expected: Node, jobs: int | None, progress: Progress
) -> Iterator[tuple[Key, str]]:
    parent = root.find(key[:-1])
    stored = (
        parent.children.get(key[-1])
        if key and isinstance(parent, Group)
        else root
        if not key
        else None
    )
    if stored is None:
        inner = (
            [d.value for _, d in expected.datasets()]
            if isinstance(expected, Group)
            else [getattr(expected, "value", None)]
        )
        if not inner or not all(isinstance(v, Stream) and not any(map(len, v)) for v in inner):
            yield key, "the file lacks it"
    elif type(stored) is not type(expected) or getattr(stored, "target", 0) != getattr(
        expected, "target", 0
    ):
        yield key, "it is another kind of object, or links elsewhere"
    else:
        for name, value in expected.attrs.items():
            if name != "colnames" and (fault := _attribute_fault(stored.attrs.get(name), value)):
                yield (*key, name), fault
        if (
            isinstance(expected, Dataset)
            and isinstance(stored, Dataset)
            and not expected.local_paths
        ):
            try:
                if stored.references:
                    fault = first_difference(decoded(stored.value), np.asarray(expected.value))
                else:
                    fault = compare(expected.value, file[hdf5_path(key)], jobs, progress.advance)
            except OSError as error:
                fault = f"it cannot be read ({describe(error)})"
            if fault:
                yield key, fault


def _attribute_fault(stored: Any, expected: Any) -> str | None:
    if isinstance(stored, np.ndarray) and isinstance(expected, np.ndarray):
        return first_difference(decoded(stored), expected)
    is_same = isinstance(stored, Link) and isinstance(expected, Link) and stored.key == expected.key
    return None if is_same else f"{stored!r} against {expected!r}"
