"""One clock: every time becomes seconds from session_start_time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from exp2nwb.exp2dict.metadata import Metadata
from exp2nwb.exp2dict.source import Source
from exp2nwb.model.arrays import is_array, is_lazy, map_values
from exp2nwb.model.casting import as_array, exact_cast
from exp2nwb.model.columns import Column, as_column, is_sequence
from exp2nwb.model.dates import localize
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import START_TIME, Key, alias, dotted
from exp2nwb.model.values import Entries, Link, Table

TIME_COLUMNS = ("start_time", "stop_time", "timestamp", "spike_times", "obs_intervals")
_TIME_FIELDS = ("timestamps", "starting_time", "times", *TIME_COLUMNS)
_REFERENCE_TIME = ("timestamps_reference_time",)
_DAY = 86_400


def set_clock(sources: Sequence[Source], metadata: Metadata, problems: Problems) -> datetime | None:
    """Shift each source that has a start time of its own, and return the session's."""
    start = min((source.start for source in sources if source.start), default=None)
    if stated := metadata.entries.get(START_TIME):
        with problems.collect(stated.place(START_TIME)):
            start = localize(stated.value, metadata.timezone)
    if reference := metadata.entries.get(_REFERENCE_TIME):
        with problems.collect(reference.place(_REFERENCE_TIME)):
            if localize(reference.value, metadata.timezone) != start:
                raise ConversionError("times always count from session_start_time. Set that.")
    if start is None:
        return None
    for source in sources:
        own = clock_zero(source)
        shift = (own - start).total_seconds() if own else 0.0
        if source.start and (shift < -1 or shift > _DAY):
            problems.warn(
                f"{source.origin}: its clock starts at {own}, {abs(shift) / 3600:.2f} hours "
                f"{'before' if shift < 0 else 'after'} the session ({start}), and its times are "
                "stored so. Check session_start_time and timezone."
            )
        if shift:
            source.session.note(f"its times are shifted by {shift:+.6f} s to the session's clock")
            source.parts = {p: _shifted(part, shift, problems) for p, part in source.parts.items()}
    _check_overlap(sources, problems)
    return start


def clock_zero(source: Source) -> datetime | None:
    if recording := source.session._findings.leader:
        return None if recording._pinned else recording._source.start
    return source.start


def _shifted(entries: Entries, shift: float, problems: Problems) -> Entries:
    shifted = dict(entries)
    for key, entry in entries.items():
        with problems.collect(entry.place(key)):
            if isinstance(entry.value, Table):
                table = _shift_table(entry.value, shift, entry.place(key), problems)
                shifted[key] = replace(entry, value=table)
            elif holds_times(key, entries):
                shifted[key] = replace(entry, value=_add(entry.value, shift))
            elif key[-1] in ("data", "external_file") and _starts_at_zero(key[:-1], entries):
                shifted[*key[:-1], "starting_time"] = replace(entry, value=shift)
    return shifted


def _starts_at_zero(series: Key, entries: Entries) -> bool:
    """Whether it is a series timed by a rate alone, which the metadata may be the one to give."""
    kind = entries.get((*series, "neurodata_type"))
    has_times = any((*series, name) in entries for name in ("starting_time", "timestamps"))
    is_series = kind is None or str(kind.value).endswith("Series") or (*series, "rate") in entries
    return is_series and not has_times and series[:1] not in ((), ("general",), ("scratch",))


def holds_times(key: Key, entries: Entries) -> bool:
    is_named = len(key) > 1 and key[-1] in _TIME_FIELDS and key[0] != "general"
    return is_named and not isinstance(entries[key].value, Link | str | datetime)


def _shift_table(table: Table, shift: float, place: str, problems: Problems) -> Table:
    columns = dict(table.columns)
    for name, value in table.columns.items():
        if name in TIME_COLUMNS or name in (table.times or ()):
            columns[name] = _add(value, shift)
        elif table.times is None and name.endswith(("_time", "_times")):
            problems.warn(
                f"{place}: the column {name} was not shifted by {shift:+.3f} s with the others. "
                "Its extractor should say which columns are moments: Table(..., times=[...])."
            )
    return Table(columns, table.descriptions, times=table.times)


def _add(value: Any, shift: float) -> Any:
    return map_times(value, lambda times: times + shift, ("shift", shift))


def map_times(value: Any, move: Callable[[np.ndarray], np.ndarray], recipe: Any) -> Any:
    """Move times in whatever form they have. `recipe` identifies the move."""

    def change(times: np.ndarray) -> np.ndarray:
        return move(exact_cast(times, np.float64))

    if isinstance(value, int | float | np.number) or getattr(value, "shape", None) == ():
        return float(move(np.array(float(value))))
    if is_lazy(value) or (is_array(value) and value.dtype != object):
        return map_values(value, change, np.float64, recipe)
    if isinstance(value, list | tuple) and not any(map(is_sequence, value)):
        return change(as_array(value))
    if isinstance(value, Column):
        values = value.values if is_lazy(value.values) else as_array(value.values)
        return replace(value, values=map_values(values, change, np.float64, recipe))
    if isinstance(value, list | tuple) or (is_array(value) and value.dtype == object):
        return [None if row is None else map_times(row, move, recipe) for row in value]
    return map_times(as_column(value), move, recipe)


def _check_overlap(sources: Sequence[Source], problems: Problems) -> None:
    """Times without a start of their own are taken on trust, so look whether they can be right."""
    spans = [span for source in sources if source.start for span in _series_spans(source.entries)]
    if not spans:
        return
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    for source in sources:
        if source.start or source.leader:
            continue
        if not source.session.stub_seconds:
            for key, times in _event_times(source.entries):
                if times.min() > last or times.max() < first:
                    problems.warn(
                        f"{source.origin}: {dotted(key)} spans {times.min():.6g} to "
                        f"{times.max():.6g} s, but the recordings span {first:.6g} to {last:.6g} "
                        "s. Check its time unit, and which moment it counts from."
                    )
        source.session.note("it has no start time; its times count from the session's")


def _series_spans(entries: Entries) -> Iterator[tuple[float, float]]:
    values = {alias(key): entry.value for key, entry in entries.items()}
    for key, data in values.items():
        stamps, rate = values.get((*key[:-1], "timestamps")), values.get((*key[:-1], "rate"))
        start = values.get((*key[:-1], "starting_time"), 0.0)
        if key[-1] != "data" or not is_array(data):
            continue
        if stamps is not None and is_array(stamps) and stamps.shape[0] and len(stamps.shape) == 1:
            yield float(stamps[0]), float(stamps[stamps.shape[0] - 1])
        elif isinstance(rate, int | float) and isinstance(start, int | float) and rate > 0:
            yield start, start + data.shape[0] / rate


def _event_times(entries: Entries) -> Iterator[tuple[Key, np.ndarray]]:
    for key, entry in entries.items():
        columns = entry.value.columns if isinstance(entry.value, Table) else {}
        found = [columns[name] for name in TIME_COLUMNS[:3] if name in columns]
        if found and all(isinstance(c, np.ndarray) and c.dtype.kind == "f" for c in found):
            times = np.concatenate([column.ravel() for column in found])
            if np.isfinite(times).any():
                yield key, times[np.isfinite(times)]
