"""Changing values of an NWB file: in a copy that takes its name, or in place with a journal."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import h5py

from exp2nwb.assembly.merging import add_object_ids
from exp2nwb.assembly.output import write_content, write_record
from exp2nwb.assembly.validator import Validator
from exp2nwb.exp2dict.metadata import load_metadata, parse_settings
from exp2nwb.model.arrays import byte_count
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import START_TIME, alias, dotted, hdf5_path, split_key, starts_with
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import Group
from exp2nwb.model.values import Entries, Link
from exp2nwb.schema.changes import Changes, Editor
from exp2nwb.schema.completion import complete
from exp2nwb.schema.extensions import add_specifications, with_entities
from exp2nwb.schema.spec import schema_of_file
from exp2nwb.storage import journal
from exp2nwb.storage.atomic import replacing, sync, syncing, write_errors
from exp2nwb.storage.checksums import comparable
from exp2nwb.storage.file_state import file_state
from exp2nwb.storage.hdf5 import writing
from exp2nwb.storage.locks import is_open_elsewhere, lock_file, locked
from exp2nwb.storage.nwb_files import cached_documents, journal_file, open_nwb
from exp2nwb.storage.record import PROVENANCE, RECORD, Record, read_provenance
from exp2nwb.storage.stored_array import StoredArray
from exp2nwb.storage.trees import TreeReader
from exp2nwb.workflow.edit_record import record_edit, texts_in, traces
from exp2nwb.workflow.project import check_targets
from exp2nwb.workflow.request import Settings
from exp2nwb.workflow.result import Result
from exp2nwb.workflow.space import Space

_REFERENCE_TIME = ("timestamps_reference_time",)
_LARGEST_IN_PLACE = 1 << 26


@dataclass(frozen=True)
class Edit:
    file: Path
    settings: Settings = ()
    removals: Sequence[str] = ()
    metadata: Sequence[Path] = ()
    output: Path | None = None
    in_place: bool = False
    replace: bool = False
    check: bool = True
    state: str | None = None  # the `file_state` that the change was made for
    via: str | None = None  # the command that asked, if not edit
    blind: bool = True  # whether texts that go are also struck from the provenance


class FileChanged(ConversionError):
    """Somebody else wrote the file after it was read."""


def run_edit(edit: Edit, progress: Progress, validator: Validator) -> Result:
    file = edit.file.resolve()
    target = (edit.output or file).resolve()
    result = Result(edit.output or edit.file, file.parent)
    if not file.is_file():
        open_nwb(edit.file)
    with write_errors(target), locked(lock_file(target), target):
        if target == file and journal_file(file).exists():
            _undo(file)
            result.notes.append("an interrupted edit in place was undone")
        if edit.settings or edit.removals or edit.metadata:
            _edit(edit, file, target, result, progress, validator)
        elif not result.notes:
            raise ConversionError(f"{edit.file}: nothing to change. Give --set, --remove or -m.")
    return result


def _edit(
    edit: Edit, file: Path, target: Path, result: Result, progress: Progress, validator: Validator
) -> None:
    problems, state = Problems(), edit.state or file_state(file)
    _refuse_if_changed(edit, state)
    if target == file and is_open_elsewhere(file):
        raise ConversionError(f"{edit.file}: it is open in another program. Close it there first.")
    if target != file:
        check_targets(target.parent, target, [file], problems)
        if edit.in_place or (target.exists() and not edit.replace):
            problems.error(f"{edit.output}: -o needs a new file, or -r, and no --in-place.")
    with open_nwb(edit.file) as source:
        root = TreeReader(file, source, None).read([hdf5_path(split_key(n)) for n in edit.removals])
        record = Record.parse(root.attrs.pop(RECORD, None))
        changes = _apply(edit, source, root, result, problems)
        if not edit.in_place:
            Space.of([file.stat().st_size], 0, target.parent, None, True).check(problems)
        problems.raise_errors()
        result.warnings += problems.warnings
        if not edit.in_place:
            progress.begin("Copying", file.stat().st_size)
            with replacing(target) as partial:
                with writing(partial) as out, syncing(partial):
                    write_content(out, root, None, progress)
                    _update_record(out, root, record, changes)
                if target == file:
                    shutil.copymode(file, partial)
                _check(edit, partial, lambda: validator.faults(file), result, validator)
                _refuse_if_changed(edit, state)
            return
        untouched = journal.raw_extents(
            source[d.value.name] for _, d in root.datasets() if isinstance(d.value, StoredArray)
        )
    before = validator.faults(file) if edit.check else []
    _refuse_if_changed(edit, state)
    with _journalled(file, untouched):
        with writing(file, "r+", locking=None) as out:
            _clear(out, root, changes)
            write_content(out, root, file, progress)
            _update_record(out, root, record, changes)
        sync(file)
        _check(edit, file, lambda: before, result, validator)
    result.notes.append(
        "old values may linger in the file's free space; edit without --in-place to blind"
    )


def _refuse_if_changed(edit: Edit, state: str) -> None:
    if file_state(edit.file.resolve()) != state:
        raise FileChanged(
            f"{edit.file}: it was changed by somebody else meanwhile, so nothing was written. "
            "Look at it again, and then repeat the change."
        )


def _apply(
    edit: Edit, source: h5py.File, root: Group, result: Result, problems: Problems
) -> Changes:
    schema = schema_of_file(cached_documents(source))
    metadata = load_metadata(
        None, edit.metadata, parse_settings(edit.settings, "--set", problems), problems
    )
    earlier = Problems()
    complete(root.select(), schema, earlier)
    own, schema = schema, with_entities(schema, metadata.entries)
    editor = Editor(root, schema, metadata.timezone, problems)
    if schema is not own:
        editor.changes.replaced.update(add_specifications(root, schema.extensions))
    editor.placer.use_zone_of(
        comparable(source["session_start_time"][()], source) if START_TIME[0] in source else None
    )
    for name in edit.removals:
        with problems.collect(f"{edit.file}: --remove {name}"):
            editor.remove(split_key(name))
    entries = _with_reference_time(metadata.entries, source)
    editor.set_all(entries)
    _guard_regions(edit, root, problems)
    found, changes = Problems(), editor.changes
    result.unknown, result.moved = complete(root, schema, found), changes.strays
    for error in found.errors:
        if error not in earlier.errors:
            problems.error(error)
    if edit.in_place and any(
        isinstance(v, StoredArray) and v.shape and byte_count(v) > _LARGEST_IN_PLACE
        for v in changes.old_values
    ):
        problems.error(
            f"{edit.file}: --in-place is for small values. Leave it out for this change."
        )
    add_object_ids(root)
    new = {
        t
        for entry in entries.values()
        for t in map(str, entry.value if isinstance(entry.value, list) else [entry.value])
    }
    gone = {t for value in changes.old_values if edit.blind for t in texts_in(value)} - new
    # Only what was typed as a name is searched for: other objects share ids and stock phrases.
    telling = {t for t in gone if not t.startswith("no ")}
    if left := traces(root, telling, {*entries, *map(alias, entries)}):
        problems.warn(f"a text that was removed or replaced is still in: {listing(left)}.")
    made = {
        "set": list(map(dotted, entries)),
        "removed": list(edit.removals),
        "in_place": edit.in_place,
        **({"via": edit.via} if edit.via else {}),
    }
    record_edit(root, read_provenance(source), made, gone)
    changes.replaced.add(PROVENANCE)
    result.contents = [
        *(f"set {key}" for key in map(dotted, entries)),
        *(f"removed {key}" for key in edit.removals),
    ]
    return changes


def _guard_regions(edit: Edit, root: Group, problems: Problems) -> None:
    """A table that is removed and set again leaves no link dangling, but its rows are others."""
    removed = list(map(split_key, edit.removals))
    for key, node in root.datasets() if removed else ():
        table = node.attrs.get("table")
        if not (node.verbatim and isinstance(table, Link) and root.find(table.key)):
            continue
        if any(starts_with(table.key, own) for own in removed):
            problems.error(
                f"{edit.file}: {dotted(key)} points at rows of {dotted(table.key)}, so that table "
                "cannot be replaced. Give the new one another name."
            )


def _with_reference_time(entries: Entries, source: h5py.File) -> Entries:
    """Times count from the reference time, so a corrected start takes it along."""
    if START_TIME not in entries or _REFERENCE_TIME in entries or _REFERENCE_TIME[0] not in source:
        return entries
    moments = {
        datetime.fromisoformat(comparable(source[key[0]][()], source))
        for key in (START_TIME, _REFERENCE_TIME)
    }
    return {**entries, _REFERENCE_TIME: entries[START_TIME]} if len(moments) == 1 else entries


def _clear(out: h5py.File, root: Group, changes: Changes) -> None:
    for key in changes.replaced:
        if out.get(hdf5_path(key), getlink=True) is not None:
            del out[hdf5_path(key)]
    for key in changes.attributed:
        node, item = root.find(key), out.get(hdf5_path(key))
        for name in set(item.attrs) - {*node.attrs, RECORD} if node and item else ():
            del item.attrs[name]


def _update_record(out: h5py.File, root: Group, record: Record | None, changes: Changes) -> None:
    """Only what changed gets a new checksum, so that earlier damage still shows."""
    if record is None:
        return

    def is_replaced(path: str) -> bool:
        return any(
            starts_with(split_key(path) if path != "/" else (), key) for key in changes.replaced
        )

    record.parts, record.edited = {}, True
    for table in (record.arrays, record.values, record.about):
        for path in list(filter(is_replaced, table)):
            del table[path]
    for key in changes.attributed:
        record.about.pop(hdf5_path(key), None)
    write_record(out, root, record)


def _check(
    edit: Edit, file: Path, earlier: Callable[[], list[str]], result: Result, validator: Validator
) -> None:
    faults = validator.faults(file) if edit.check else []
    known = earlier() if faults else []
    if new := [fault for fault in faults if fault not in known]:
        raise ConversionError(
            *(f"{edit.file} is unchanged, as the NWB validator would say: {f}" for f in new)
        )
    result.warnings += [f"{edit.file} had this fault already: {fault}" for fault in faults]


@contextmanager
def _journalled(file: Path, untouched: list[tuple[int, int]]) -> Iterator[None]:
    if not os.access(file, os.W_OK):
        raise ConversionError(f"{file}: it is read-only. Change that, or write a copy with -o.")
    journal.save(file, untouched, journal_file(file))
    try:
        yield
    except BaseException:
        _undo(file)
        raise
    journal_file(file).unlink()


def _undo(file: Path) -> None:
    journal.restore(file, journal_file(file))
    journal_file(file).unlink()
