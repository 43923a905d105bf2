"""Moments and intervals that somebody marked, as a table of intervals."""

import math
from dataclasses import dataclass

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.values import Table
from exp2nwb.viewer.content import Content, Node, kind_of
from exp2nwb.viewer.editing.saving import (
    Change,
    check_text,
    free_name,
    is_made_here,
    key_of,
    why_kept,
)

MARKS_LAYOUT = 1
_STAMP = "Marks made in exp2nwb view"
_COLUMNS = {"start_time", "stop_time", "label"}


@dataclass(frozen=True)
class Mark:
    """A moment stops when it starts. `kept` says why it cannot be deleted."""

    start: float
    stop: float
    label: str
    table: str = ""
    row: int = 0
    kept: str | None = None


def _tables(content: Content) -> list[Node]:
    holder = content.find("/intervals")
    found = holder.children.values() if holder else ()
    return [t for t in found if kind_of(t) == "intervals" and is_made_here(t, _STAMP, MARKS_LAYOUT)]


def _marks_in(table: Node) -> list[Mark]:
    kept = why_kept(table, _COLUMNS)
    starts, stops = (table[name].read().tolist() for name in ("start_time", "stop_time"))
    labels = table["label"].read() if "label" in table.children else [""] * len(starts)
    rows = enumerate(zip(starts, stops, map(str, labels), strict=True))
    return [Mark(*own, table.path, row, kept) for row, own in rows]


def marks_of(content: Content) -> list[Mark]:
    return sorted((m for table in _tables(content) for m in _marks_in(table)), key=_order)


def _order(mark: Mark) -> tuple[float, float]:
    return mark.start, mark.stop


def with_mark(content: Content, start: float, stop: float | None, label: str) -> Change:
    """It starts a new table where results lean on the rows of the old one."""
    mark = Mark(start, start if stop is None else stop, check_text(label).strip())
    if not (math.isfinite(mark.stop - mark.start) and mark.start <= mark.stop and mark.label):
        raise ConversionError("A mark needs a label, a start, and no end before that start.")
    for table in _tables(content):
        if not why_kept(table, _COLUMNS):
            key = key_of(table.path)
            return Change(_stored(key, [*_marks_in(table), mark]), [key])
    return Change(_stored(f"intervals.{free_name(content.find('/intervals'), 'marks')}", [mark]))


def without_mark(content: Content, table: str, row: int) -> Change:
    marks, key = [mark for mark in marks_of(content) if mark.table == table], key_of(table)
    others = [mark for mark in marks if mark.row != row]
    if len(others) == len(marks):
        raise ConversionError(f"{key}: it has no mark in row {row}. Reload the page.")
    if marks[0].kept:
        raise ConversionError(f"This mark cannot be deleted, because {marks[0].kept}.")
    return Change(_stored(key, others) if others else {}, [key])


def _stored(key: str, marks: list[Mark]) -> dict[str, object]:
    marks = sorted(marks, key=_order)
    columns = {
        "start_time": np.array([mark.start for mark in marks], np.float64),
        "stop_time": np.array([mark.stop for mark in marks], np.float64),
        "label": [mark.label for mark in marks],
    }
    about = f"{_STAMP}, layout {MARKS_LAYOUT}. A moment stops when it starts."
    table = Table(columns, {"label": "What was marked."})
    return {key: table, f"{key}.description": about}
