"""The table of a root folder: a lab's sessions as `scan` finds them, or else its NWB files."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError, describe, listing
from exp2nwb.model.expressions import parse_condition
from exp2nwb.model.keys import did_you_mean
from exp2nwb.storage.record import RECORD, Record
from exp2nwb.viewer.content import Content
from exp2nwb.viewer.library import Library, Refused

Row = dict[str, Any]

_STORED = {
    "subject_id": "general/subject/subject_id",
    "session_id": "general/session_id",
    "date": "session_start_time",
    "species": "general/subject/species",
    "sex": "general/subject/sex",
    "age": "general/subject/age",
    "experimenter": "general/experimenter",
}
_COUNTED = {"trials": "intervals/trials/start_time", "units": "units/spike_times_index"}


@dataclass
class Sessions:
    """Beside its columns, a row has `cause`, and the name of the `file` that the page may open.

    A row of a lab whose output lies outside the root has that as `elsewhere` instead.
    """

    columns: list[str]
    rows: list[Row]
    is_lab: bool = False
    problems: list[str] = field(default_factory=list)

    def where(self, text: str) -> list[Row]:
        if not text.strip():
            return self.rows
        condition, known = parse_condition(text), {name.casefold(): name for name in self.columns}
        for name in condition.fields:
            if name.casefold() not in known:
                raise ConversionError(
                    f"There is no column {name}.{did_you_mean(name, self.columns)} The columns "
                    f"are {listing(self.columns, 40)}."
                )

        def value(row: Row, name: str) -> Any:
            return row.get(known[name.casefold()])

        return [row for row in self.rows if condition(partial(value, row))]


def sessions_of(files: Library) -> Sessions:
    from exp2nwb.lab.setup import lab_files

    if not files.is_root:
        raise Refused(f"{files.path} is one session, not a folder of them.")
    problems = []
    if any(file.resolve().is_relative_to(files.boundary) for file in lab_files(files.boundary)):
        try:
            return _of_a_lab(files)
        except ConversionError as error:
            problems.append(f"{error} Meanwhile, these are the folder's NWB files.")
    rows = [_of_a_file(files, name) for name in files.names()]
    return Sessions(["path", "state", *_STORED, *_COUNTED, "size"], rows, False, problems)


def _of_a_lab(files: Library) -> Sessions:
    from exp2nwb.lab.scanning import Survey
    from exp2nwb.lab.setup import Selection

    def is_inside(path: Path) -> bool:
        return path.resolve().is_relative_to(files.boundary)

    survey = Survey(Selection(files.boundary), ())
    names, sheet = survey.field_names, survey.lab.subjects
    problems = [*survey.problems.errors, *survey.problems.warnings]
    hides_sheet = sheet is not None and not is_inside(sheet)
    if sheet and hides_sheet:
        names = survey.lab.pattern.fields
        problems = [text for text in problems if sheet.name not in text]
        problems.append(f"{sheet.name} lies outside this folder, so its columns are not shown.")
    if away := [own.label for own in survey.sessions if not is_inside(own.path)]:
        problems.append(f"These link out of this folder, and are not shown: {listing(away)}.")
    columns, rows = ["path", "state", *names, "formats", "files", "size"], []
    for session in (own for own in survey.sessions if own.label not in away):
        found = survey.row(session)
        row = {name: found[name] for name in (*columns, "cause")}
        if hides_sheet and session.errors:
            row["cause"] = "Run exp2nwb scan to see the cause."
        if found["output"] and is_inside(session.output):
            row["file"] = session.output.resolve().relative_to(files.boundary).as_posix()
        elif found["output"]:
            row["elsewhere"] = found["output"]
        rows.append(row)
    return Sessions(columns, rows, True, problems)


def _of_a_file(files: Library, name: str) -> Row:
    row: Row = {"path": name, "file": name}
    try:
        path = files.locate(name)
        own = path.glob("*.h5") if path.is_dir() else [path]
        row["size"] = sum(file.lstat().st_size for file in own)
        with files.opened(name) as content:
            row["state"] = _state(content)
            for column, place in (_STORED | _COUNTED).items():
                read: Callable[[Content, str], Any] = _length if column in _COUNTED else _value
                with suppress(Exception):  # the file's own page says what is damaged
                    row[column] = read(content, place)
    except Exception as error:
        return row | {"state": "unreadable", "cause": describe(error), "file": None}
    with suppress(KeyError, TypeError, ValueError):
        row["date"] = datetime.fromisoformat(row["date"]).date()
    return row


def _value(content: Content, place: str) -> Any:
    items = np.ravel(content.root.value(place, [])).tolist()
    return items[0] if len(items) == 1 else items or None


def _length(content: Content, place: str) -> int:
    node = content.find(place) or content.find(f"{place.rpartition('/')[0]}/id")
    return node.shape[0] if node else 0


def _state(content: Content) -> str:
    if content.is_parts:
        return "parts"
    record = Record.parse(content.root.attribute(RECORD))
    if record is None:
        return "other writer"
    return "stub" if record.stub else "edited" if record.edited else "converted"
