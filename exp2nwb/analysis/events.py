"""The moments to align to, and the groups that they fall into."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exp2nwb.analysis import choosing
from exp2nwb.analysis.parameters import Parameters, Span
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.model.errors import listing
from exp2nwb.model.keys import did_you_mean, natural_order
from exp2nwb.model.values import Link, Rows, Table
from exp2nwb.reading.arrays import RaggedColumn

OPTIONS = {
    "align": "a column of the trials (default start_time), a table of events, or TABLE.COLUMN",
    "by": "the columns to group by, of the events' table or of the trials that they fall in",
}
TRIALS = "intervals.trials"
_MOST_GROUPS = 200


@dataclass
class Events:
    """In order of time."""

    label: str
    table: str | None
    rows: np.ndarray
    times: np.ndarray
    groups: np.ndarray  # each event's place in `names`
    names: list[str]

    def __len__(self) -> int:
        return len(self.times)

    def only(self, kept: np.ndarray) -> "Events":
        present, groups = np.unique(self.groups[kept], return_inverse=True)
        names = [self.names[group] for group in present]
        return Events(self.label, self.table, self.rows[kept], self.times[kept], groups, names)

    def without(self, session: AnalysisSession, lost: np.ndarray, cause: str, fix: str) -> "Events":
        if lost.all():
            raise session.fault(f"every event of {self.label} {cause}. {fix}")
        if lost.any():
            moments = listing((f"{time:g}" for time in self.times[lost]), 6)
            session.warn(
                f"{lost.sum()} of the {len(self)} events of {self.label} are left out, as each "
                f"{cause}: those at {moments} s. {fix}"
            )
        return self.only(~lost)

    def as_intervals(
        self, key: str, window: Span, series: Any, times: Any, **more: tuple[Any, str]
    ) -> dict[str, Any]:
        """A table of the events that were used, linked to their rows and to the series."""
        starts, stops = self.times + window[0], self.times + window[1]
        columns: dict[str, tuple[Any, str]] = {
            "start_time": (starts, "The start of the window."),
            "stop_time": (stops, "The end of the window."),
            "event_time": (self.times, f"The moment of {self.label}."),
            "group": ([self.names[group] for group in self.groups], "The event's group."),
            **more,
        }
        if self.table:
            columns["source_row"] = (Rows(self.table, self.rows), "The row that it comes from.")
        if series is not None:
            spans = zip(*np.searchsorted(times, [starts, stops]).tolist(), strict=True)
            cuts = [[(first, end - first, Link(series.path))] for first, end in spans]
            columns["timeseries"] = (cuts, "The window's samples.")
        return {
            key: described_table(columns),
            f"{key}.neurodata_type": "TimeIntervals",
            f"{key}.description": f"The events of {self.label} that were used.",
        }


def described_table(columns: dict[str, tuple[Any, str]]) -> Table:
    return Table(
        {name: values for name, (values, _) in columns.items()},
        {name: about for name, (_, about) in columns.items()},
    )


def chosen_events(session: AnalysisSession, parameters: Parameters) -> Events:
    holder, column = _locate(session, parameters.text("align", "start_time"))
    label = parameters.keep("align", f"{holder.path}.{column}")
    session.uses(holder.path)
    is_table = holder.is_a("DynamicTable")
    values = holder[f"/{column}"] if is_table else holder.times
    rows = np.arange(len(values))
    if isinstance(values, RaggedColumn):
        ends = np.asarray(values.ends, np.int64)
        values, rows = values.values, np.repeat(rows, np.diff(ends, prepend=0))
    if getattr(values, "ndim", 0) != 1 or values.dtype.kind not in "fiu":
        raise session.fault(f"the option align: {label} does not hold times. Name one that does.")
    times = np.asarray(values[:], np.float64)
    known = np.flatnonzero(np.isfinite(times))
    if not len(known):
        raise session.fault(f"the option align: {label} holds no times. Name one that does.")
    if blank := len(times) - len(known):
        session.note(f"{blank} of the {len(times)} rows have no {column}, and are left out")
    order = known[np.argsort(times[known], kind="stable")]
    table = holder.path if is_table else None
    events = Events(label, table, rows[order], times[order], np.zeros(len(order), int), ["all"])
    _warn_of_latencies(session, holder, events)
    by = parameters.texts("by")
    return _grouped(session, events, holder if is_table else None, by) if by else events


def _warn_of_latencies(session: AnalysisSession, holder: Any, events: Events) -> None:
    if holder.is_a("TimeIntervals") and len(events) > 2:
        starts, stops = holder["start_time"][:][events.rows], holder["stop_time"][:][events.rows]
        if np.mean(events.times < starts - 2 * (stops - starts)) > 0.5:
            session.warn(
                f"most times of {events.label} lie long before their rows' start_time. They are "
                "taken as seconds since the session began, so check that they are not latencies."
            )


def _locate(session: AnalysisSession, name: str) -> tuple[Any, str]:
    trials, tables = session.nwb.get(TRIALS), choosing.of_type(session, "DynamicTable")
    if trials is not None and (column := choosing.matching_column(trials, name)):
        return trials, column
    timed = [table for table in tables if {"timestamp", "start_time"} & set(table.colnames)]
    stamped = [s for s in choosing.of_type(session, "TimeSeries") if s.rate is None]
    if found := choosing.called(timed, name) or choosing.called(stamped, name):
        holder = choosing.only(session, "align", found, "set of events")
        own = (c for c in ("timestamp", "start_time") if c in getattr(holder, "colnames", ()))
        return holder, next(own, "timestamps")
    home, _, column = name.rpartition("/" if "/" in name else ".")
    if home and (found := choosing.called(tables, home)):
        holder = choosing.only(session, "align", found, "table")
        return holder, choosing.column_name(session, "align", holder, column)
    known = [*(trials.colnames if trials is not None else ()), *(t.path for t in timed)]
    if not known:
        raise session.fault(
            "it has no trials or events to align to. Convert them with the session."
        )
    raise session.fault(
        f"the option align: there is no trial column or table of events called {name}."
        f"{did_you_mean(name, known)} Choose from {listing(known, 30)}."
    )


def _grouped(session: AnalysisSession, events: Events, table: Any, by: list[str]) -> Events:
    columns, outside = [], np.zeros(len(events), bool)
    for name in by:
        holder, rows = table, events.rows
        trials = session.nwb.get(TRIALS)
        is_own = table is not None and choosing.matching_column(table, name)
        if not is_own and trials is not None and events.table != TRIALS:
            holder, rows = trials, _trial_at(trials, events.times)
            outside |= rows < 0
            session.uses(TRIALS)
        if holder is None:
            raise session.fault("the option by: there are no trials to group by. Leave it out.")
        name = choosing.column_name(session, "by", holder, name)
        labels = cell_texts(holder, name)
        columns.append([f"{name}={labels[row]}" if by[1:] else labels[row] for row in rows])
    labels = [", ".join(cells) for cells in zip(*columns, strict=True)]
    events.names = sorted(set(labels), key=_by_value)
    if len(events.names) > _MOST_GROUPS:
        raise session.fault(
            f"the option by: {listing(by)} makes {len(events.names)} groups of {len(events)} "
            "events. Group by a column of conditions."
        )
    places = {name: place for place, name in enumerate(events.names)}
    events.groups = np.array([places[label] for label in labels])
    return events.without(session, outside, "lies in no trial", "Leave out `by` to use them all.")


def _by_value(label: str) -> tuple[Any, ...]:
    try:
        value = float(label)
    except ValueError:
        value = np.inf
    return value if value == value else np.inf, natural_order(label), label


def _trial_at(trials: Any, times: np.ndarray) -> np.ndarray:
    """The row of the last trial to start before each time, or -1 if it had ended."""
    starts, stops = trials["start_time"][:], trials["stop_time"][:]
    if not len(starts):
        return np.full(len(times), -1)
    order = np.argsort(starts, kind="stable")
    rows = order[np.maximum(np.searchsorted(starts[order], times, "right") - 1, 0)]
    return np.where((starts[rows] <= times) & (times <= stops[rows]), rows, -1)


def cell_texts(table: Any, name: str) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, np.ndarray | list):
            return "+".join(map(text, value)) or "(blank)"
        if isinstance(value, float | np.floating):
            return "(blank)" if np.isnan(value) else str(value + 0).removesuffix(".0")
        if hasattr(value, "path"):
            return value.name
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    return [text(value) or "(blank)" for value in table[f"/{name}"][:]]
