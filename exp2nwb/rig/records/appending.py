"""Entering a session in the water log."""

import math
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime
from pathlib import Path

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.rig.records.delimited import with_text_row
from exp2nwb.rig.records.tabs import Tab, read_tabs, unit_of
from exp2nwb.rig.records.values import grams
from exp2nwb.rig.records.water import WaterLog, is_new, log_file, read_log
from exp2nwb.rig.records.workbook import Value, with_workbook_row
from exp2nwb.sheets.grids import Row
from exp2nwb.storage.atomic import partial_file, rename, sync
from exp2nwb.storage.locks import lock_file, locked

_HEADER = (
    "date,time,id,weight (g),water given (ml),dispensed (ml),supplement (ml),behavior,session,"
    "given by\n"
)
_AMOUNTS = ("water", "dispensed", "supplement")
_MOST_ML = 100  # more than this in a column without a unit can only be microlitres
_PATIENCE = 20.0  # seconds, for another rig that is entering its own session


def check_water(water: Path, animal: str, when: datetime) -> None:
    """Raise whatever would stop `append_water`, and change nothing."""
    entry: dict[str, Value] = {
        "date": when.date(),
        "animal": animal,
        "water": 0.0,
        "dispensed": 0.0,
    }
    with _drafted(water, animal, when.date(), entry):
        pass


def append_water(
    water: Path,
    animal: str,
    when: datetime,
    *,
    dispensed_ml: float,
    given_ml: float | None = None,
    weight_g: float | None = None,
    task: str,
    session: str,
    experimenter: str | None = None,
) -> None:
    """Fill the day's empty row, or add one. The day and time are those of `when`, in its zone."""
    stated: dict[str, Value | None] = {
        "date": when.date(),
        "time": f"{when:%H:%M}",
        "animal": animal,
        "weight": weight_g,
        "water": dispensed_ml + (given_ml or 0.0),
        "dispensed": dispensed_ml,
        "supplement": given_ml,
        "task": task,
        "session": session,
        "experimenter": experimenter,
    }
    entry = {column: value for column, value in stated.items() if value is not None}
    try:
        if not all(0 <= (n or 0) < math.inf for n in (dispensed_ml, given_ml, weight_g)):
            raise ConversionError(f"{water}: water and weight must be numbers, 0 or more.")
        with _drafted(water, animal, when.date(), entry) as (draft, file):
            sync(draft)
            rename(draft, file)
    except ConversionError as error:
        weighed = f", weight {weight_g:g} g" if weight_g else ""
        raise ConversionError(
            *error.problems,
            f"The water log is unchanged. Enter by hand: {animal}, {when:%Y-%m-%d %H:%M}, "
            f"{entry['water']:.4g} ml in all{weighed}, {task}.",
        ) from error


@contextmanager
def _drafted(
    water: Path, animal: str, day: date, entry: dict[str, Value]
) -> Iterator[tuple[Path, Path]]:
    """Yield the checked new log and the file that it is to replace, with that file locked."""
    named = log_file(water, animal)
    file = named.resolve()
    draft = partial_file(file)
    try:
        with locked(lock_file(file), file, _PATIENCE), warnings.catch_warnings(action="ignore"):
            try:
                _draft(named, draft, animal, day, entry)
                yield draft, file
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise ConversionError(
            f"{named}: the water log cannot be written ({error.strerror or describe(error)}). "
            "Check that its drive is connected, that you may write in its folder, and that it is "
            "closed."
        ) from error


def _draft(file: Path, draft: Path, animal: str, day: date, entry: dict[str, Value]) -> None:
    for mark in (f"~${file.name}", f"~${file.name[2:]}", f".~lock.{file.name}#"):
        if (lock := file.resolve().with_name(mark)).exists():
            raise ConversionError(
                f"{file}: it is open in a spreadsheet program, which would save over the new row. "
                f"Close it there. If it is closed, delete {lock.name}."
            )
    source = file
    if is_new(file):
        source = draft
        separator = "\t" if file.suffix.lower() == ".tsv" else ","
        draft.write_text(_HEADER.replace(",", separator), "utf-8-sig")
    log = read_log(source, animal)
    with source.open("r+b") as opened:  # fails if it is read-only, which a rename would not
        before = opened.read()
    tab, row = log.tab, _waiting_row(log, day)
    if "water" not in tab.columns and "supplement" not in tab.columns and entry.get("supplement"):
        raise ConversionError(
            f"{tab.label}: it has no column for water given by hand. Add `supplement (ml)`."
        )
    cells = {c: _in_units(tab, c, value) for c, value in entry.items() if c in tab.columns}
    if row and "weight" in entry and grams(tab, row) not in (None, entry["weight"]):
        row = None  # both weighings are kept
    values = {tab.columns[c]: value for c, value in cells.items() if not (row and tab.cell(row, c))}
    write = with_text_row if tab.separator else with_workbook_row
    draft.write_bytes(write(before, tab, row[0] if row else None, values))
    _check_draft(draft, tab, row, values)
    if file.exists():
        shutil.copymode(file, draft)
        with suppress(AttributeError, OSError):
            os.chown(draft, -1, file.stat().st_gid)  # so that the lab can still edit it


def _waiting_row(log: WaterLog, day: date) -> Row | None:
    """Labs fill in the dates beforehand, and may weigh the animal before its session."""
    own = (*_AMOUNTS, "task", "session")
    rows = (row for row in log.rows_on(day) if not any(log.tab.cell(row, c) for c in own))
    return next((row for row in rows if "\n" not in "".join(row[1])), None)


def _in_units(tab: Tab, column: str, value: Value) -> Value:
    if isinstance(value, str):
        return " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", value).split())
    if isinstance(value, date):
        return value
    unit = unit_of(tab.heading(column))
    if column in _AMOUNTS and not unit:
        for row in tab.rows:
            cell = tab.cell(row, column)
            if re.fullmatch(r"\d+(\.\d*)?", cell) and float(cell) > _MOST_ML:
                raise ConversionError(
                    f"{tab.place(row, column)}: {cell} can hardly be in ml. Add (ml) or (ul) to "
                    "the column's heading."
                )
    return round(value * {"ul": 1000, "μl": 1000, "kg": 0.001}.get(unit or "", 1), 6)


def _check_draft(draft: Path, old: Tab, filled: Row | None, values: dict[int, Value]) -> None:
    """Read it back: one row has changed, and only in the cells that were written."""
    new = next((tab for tab in read_tabs(draft, old.name) if tab.name == old.name), None)
    before = dict(old.rows)
    changed = [row for row in new.rows if row[1] != before.get(row[0])] if new else []
    kept = dict(enumerate(filled[1] if filled else []))
    if new and len(changed) == 1 and len(new.rows) == len(old.rows) + (not filled):
        cells = dict(enumerate(changed[0][1]))
        is_kept = all(cells.get(i, "") == cell for i, cell in kept.items() if i not in values)
        if is_kept and all(cells.get(i) for i, value in values.items() if value != ""):
            return
    raise ConversionError(
        f"{old.label}: a row could not be added without changing others. Save a fresh copy as "
        "CSV or .xlsx, and use that."
    )
