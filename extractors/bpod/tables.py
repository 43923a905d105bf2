"""Trials, states and events of all files, as tables on one clock."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.bpod.trials import Log, Trial, as_json

from exp2nwb import Table

_TRIAL = "The trial's number among those of this source, counted from 0."
# NWB or pynwb gives these names a meaning of their own.
_RESERVED = {"id", "tags", "timeseries", "name", "description", "colnames", "columns", "parent"}


class Tables:
    def __init__(self, logs: Iterable[tuple[Log, float]]) -> None:
        """Each log comes with the seconds to add to its times."""
        rows = [(t.start + shift, t, log) for log, shift in logs for t in log.trials]
        self._rows: list[tuple[float, Trial, Log]] = sorted(rows, key=lambda row: row[0])

    def trials(self) -> Dictionary:
        starts = np.array([start for start, _, _ in self._rows])
        trials = [trial for _, trial, _ in self._rows]
        columns: Dictionary = {
            "start_time": starts,
            "stop_time": starts + [trial.stop - trial.start for trial in trials],
            "file": [log.path.name for _, _, log in self._rows],
        }
        about, moments = {"file": "The Bpod file that the trial is in."}, []

        def add(name: str, values: Any, description: str) -> str:
            name = safe_name(name) or "value"
            # hdmf takes a column named X_index for the index of a ragged one.
            while name in columns or name in _RESERVED or name.endswith("_index"):
                name += "_value"
            columns[name], about[name] = values, description
            return name

        for state in dict.fromkeys(name for trial in trials for name in trial.states):
            visits = (trial.states.get(state, np.empty((0, 2))) for trial in trials)
            onsets = starts + [own[0, 0] if len(own) else np.nan for own in visits]
            description = f"When the state {state} was first entered; NaN if it was not."
            moments.append(add(f"{state}_start_time", onsets, description))
        for name in dict.fromkeys(name for trial in trials for name in trial.values):
            values, form = _column([trial.values.get(name) for trial in trials])
            # NWB's tools take a column named X_time for seconds.
            is_misleading = name.endswith("_time") and not all(map(_is_number, values))
            add(
                name + "_value" * is_misleading,
                values,
                f"The protocol's {name}{form}. If it is a time, it is not shifted.",
            )
        return {"": Table(columns, about, times=moments), "description": "The trials of a Bpod."}

    def states(self) -> Dictionary:
        times, spans, columns = self._gather("state", [t.states for _, t, _ in self._rows], (2,))
        columns = {"timestamp": times[:, 0], "duration": spans[:, 1] - spans[:, 0], **columns}
        columns["stop_time"] = times[:, 1]
        about = {"state": "Its name.", "trial": _TRIAL, "stop_time": "When it was left."}
        description = "Each visit to a state of the Bpod, timed by its entry."
        return {"": Table(columns, about, times=["stop_time"]), "description": description}

    def events(self) -> Dictionary:
        times, _, columns = self._gather("event", [t.events for _, t, _ in self._rows], ())
        table = Table({"timestamp": times, **columns}, {"event": "Its name.", "trial": _TRIAL})
        return {"": table, "description": "The Bpod's input and timer events."}

    def _gather(
        self, label: str, named: list[dict[str, np.ndarray]], shape: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray, Dictionary]:
        """In order of time: the times, the same within their trials, and whose they are."""
        pieces = [(n, name, own) for n, fields in enumerate(named) for name, own in fields.items()]
        counts = np.array([len(own) for _, _, own in pieces], np.int64)
        within = np.concatenate([np.empty((0, *shape)), *(own for _, _, own in pieces)])
        trials = np.repeat(np.array([n for n, _, _ in pieces], np.int64), counts)
        names = np.repeat(np.array([name for _, name, _ in pieces], object), counts)
        times = (within.T + np.array([start for start, _, _ in self._rows])[trials]).T
        order = np.lexsort(np.atleast_2d(times.T)[::-1])
        return times[order], within[order], {label: names[order].tolist(), "trial": trials[order]}


def _column(values: list[Any]) -> tuple[list[Any], str]:
    """Numbers, text or lists of numbers where every trial has such; otherwise JSON."""
    values = [v.tolist() if isinstance(v, np.ndarray | np.generic) else v for v in values]
    values = [None if isinstance(value, list | str) and not value else value for value in values]
    given = [value for value in values if value is not None]
    if all(isinstance(value, str) for value in given):
        return [(value or "").replace("\0", "") for value in values], ""
    if all(map(_is_number, given)):
        return [np.nan if value is None else value for value in values], ""
    lists = [[] if v is None else v if isinstance(v, list) else [v] for v in values]
    if all(_is_number(item) for own in lists for item in own):
        return lists, ""
    return ["" if value is None else as_json(value) for value in values], ", as JSON"


def _is_number(value: Any) -> bool:
    """A larger integer would lose digits beside a float or a NaN."""
    return isinstance(value, float) or (isinstance(value, int) and abs(value) <= 2**53)
