"""What a Bpod file holds, whichever program wrote it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np


@dataclass
class Trial:
    """`start` and `stop` are on the state machine's clock; the rest count from `start`."""

    start: float
    stop: float
    states: dict[str, np.ndarray]  # one row of entry and exit for each visit
    events: dict[str, np.ndarray]
    values: dict[str, Any] = field(default_factory=dict)


@dataclass
class Signal:
    name: str
    times: np.ndarray
    data: np.ndarray
    unit: str
    description: str


@dataclass
class Log:
    path: Path
    trials: list[Trial]
    start: datetime | None  # when the state machine's clock read 0
    rest: dict[str, Any]  # what is not in the tables
    signals: list[Signal] = field(default_factory=list)
    subject: str | None = None


def trial_of(start: Any, stop: Any, states: Any, events: Any) -> Trial:
    """Early Bpod software gives no `stop`; a trial then ends with its last state."""
    visits = {name: np.asarray(own, np.float64).reshape(-1, 2) for name, own in _items(states)}
    visits = {name: own[~np.isnan(own[:, 0])] for name, own in visits.items()}
    times = {name: np.asarray(own, np.float64).ravel() for name, own in _items(events)}
    times = {name: own[~np.isnan(own)] for name, own in times.items()}
    if stop is None:
        ends = np.concatenate([[0.0], *(own.ravel() for own in visits.values())])
        stop = float(start) + np.nanmax(ends)
    if not np.isfinite([float(start), float(stop)]).all() or float(stop) < float(start):
        raise ValueError(f"a trial runs from {start} to {stop} s")
    return Trial(float(start), float(stop), visits, times)


def _items(fields: Any) -> Any:
    """MATLAB saves a struct with no fields as an empty array."""
    return fields.items() if isinstance(fields, Mapping) or np.size(fields) else ()


def flat(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Nested fields become NAME_FIELD."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from flat(f"{name}_{key}" if name else str(key), inner)
    else:
        yield name, value


def as_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        if hasattr(item, "_fieldnames"):  # a struct that SciPy left inside a cell array
            return {name: getattr(item, name) for name in item._fieldnames}
        return item.toarray() if hasattr(item, "toarray") else str(item)

    return json.dumps(value, default=plain, ensure_ascii=False)
