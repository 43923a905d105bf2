"""Moving every time in a source's entries to another clock."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exp2nwb.exp2dict.clock import TIME_COLUMNS, holds_times, map_times
from exp2nwb.exp2dict.sync.mapping import ClockMap
from exp2nwb.exp2dict.sync.series import Series, Values, series_in
from exp2nwb.model.arrays import LazyArray, Replay, load
from exp2nwb.model.casting import as_array
from exp2nwb.model.columns import as_column
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import Key, alias, starts_with
from exp2nwb.model.values import Entries, Stream, Table

_SAME_TIME = 1e-6  # seconds


@dataclass(frozen=True)
class Move:
    clock: ClockMap
    per_frame: bool = False  # its knots are measured frame times, which a rate must not blur
    untimed: bool = False  # the frames had no times, so the clock maps their numbers


class _SampleTimes(LazyArray):
    parallel = True

    def __init__(self, clock: ClockMap, start: float, rate: float, count: int) -> None:
        self.clock, self.start, self.rate = clock, start, rate
        self.shape, self.dtype = (count,), np.dtype(np.float64)
        self.identity = (clock.identity, start, rate)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.clock(self.start + np.arange(start, stop) / self.rate)


def moved(entries: Entries, values: Values, move: Move, problems: Problems) -> Entries:
    """`values` are those of the whole source, before any has moved."""
    result, clock = dict(entries), move.clock
    for key, entry in entries.items():
        with problems.collect(entry.place(key)):
            onsets = values.get((*key[:-1], "timestamp"))
            if isinstance(entry.value, Table):
                value = _table(entry.value, clock, entry.place(key), problems)
            elif holds_times(key, entries):
                value = map_times(entry.value, clock, clock.identity)
            elif key[-1] == "duration" and onsets is not None:
                value = _durations(onsets, entry.value, clock)
            else:
                continue
            result[key] = replace(entry, value=value)
    for series in series_in(entries, values):
        own = [key for key in entries if starts_with(key, series.key)]
        if series.get("timestamps") is None:
            with problems.collect(entries[own[0]].place(series.key)):
                _retime(result, own, series, _timing(series, move))
    return result


def _retime(entries: Entries, own: list[Key], series: Series, timing: dict[str, Any]) -> None:
    model, start = entries[own[0]], (*series.key, "starting_time")
    spelt = {alias(key): key for key in own}
    if "timestamps" in timing:
        for key in own:
            if starts_with(key, start) or alias(key) == (*series.key, "rate"):
                del entries[key]
    for name, value in timing.items():
        key = spelt.get((*series.key, name), (*series.key, name))
        entries[key] = replace(entries.get(key, model), value=value)


def _timing(series: Series, move: Move) -> dict[str, Any]:
    clock, start, rate = move.clock, series.start, series.rate
    if rate is None:
        if not move.untimed or series.count() != len(clock.own):
            return {}  # the missing rate is reported with the other missing fields
        start, rate = 0.0, 1.0
    count = 0 if clock.is_straight else series.count()
    if count < 2:
        return {"starting_time": float(clock(start)), "rate": rate / clock.slope}
    # The map is straight between its knots, so the samples around them stray the most.
    knots = (clock.own - start) * rate
    samples = np.unique(np.clip(np.r_[0, np.floor(knots), np.ceil(knots), count], 0, count - 1))
    times = clock(start + samples / rate)
    period = (times[-1] - times[0]) / (count - 1)
    strays = times - times[0] - samples * period
    if np.ptp(strays) / 2 <= (_SAME_TIME if move.per_frame else period / 2):
        first = times[0] + (strays.max() + strays.min()) / 2
        return {"starting_time": float(first), "rate": float(1 / period)}
    return {"timestamps": _SampleTimes(clock, start, rate, count)}


def _table(table: Table, clock: ClockMap, place: str, problems: Problems) -> Table:
    columns = dict(table.columns)
    # Outside events, a column `duration` is the lab's own, in a unit that nobody stated.
    if "timestamp" in columns and "duration" in columns:
        onsets = columns["timestamp"]
        if isinstance(onsets, Stream) and iter(onsets.blocks) is onsets.blocks:
            onsets = columns["timestamp"] = load(onsets)  # it is needed twice
        columns["duration"] = _durations(onsets, columns["duration"], clock)
    for name, value in columns.items():
        if name in TIME_COLUMNS or (name in (table.times or ()) and name != "duration"):
            columns[name] = map_times(value, clock, clock.identity)
        elif table.times is None and name.endswith(("_time", "_times")):
            problems.warn(
                f"{place}: the column {name} was not moved by `sync` with the others. Its "
                "extractor should say which columns are moments: Table(..., times=[...])."
            )
    return Table(columns, table.descriptions, times=table.times)


def _durations(onsets: Any, durations: Any, clock: ClockMap) -> Any:
    def blocks() -> Iterator[np.ndarray]:
        starts, lengths = _numbers(onsets), _numbers(durations)
        if starts.shape != lengths.shape:
            raise ConversionError(f"it has {len(lengths)} durations for {len(starts)} events.")
        yield (
            lengths * clock.slope if clock.is_straight else clock(starts + lengths) - clock(starts)
        )

    if isinstance(durations, Stream):  # pulses that are looked for only when they are written
        return Stream(Replay(blocks), identity=(clock.identity, onsets, durations))
    return next(blocks())


def _numbers(value: Any) -> np.ndarray:
    values = as_column(value).values
    array = as_array(values) if isinstance(values, list) else load(values)
    if array.size and array.dtype.kind not in "iuf":
        raise ConversionError("its times and durations must be numbers of seconds.")
    return array.astype(np.float64)
