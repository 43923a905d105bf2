"""Moments and intervals, from tables and from series of labels."""

from dataclasses import dataclass

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content.clocks import clock_of
from exp2nwb.viewer.content.kinds import kind_of
from exp2nwb.viewer.content.nodes import Node
from exp2nwb.viewer.content.tables import Column, Sheet, numbers

_LABELS = ("label", "name", "annotation", "text", "event", "state", "tags", "line")


@dataclass(frozen=True)
class Happenings:
    """Those in a window, each with its row and label; or, where there are too many, `counts`.

    `counts` says how many touch each of some equal bins. A moment stops when it starts.
    """

    start: float
    stop: float
    total: int
    rows: np.ndarray | None = None
    starts: np.ndarray | None = None
    stops: np.ndarray | None = None
    labels: list[str] | None = None
    counts: np.ndarray | None = None


class Events:
    """An object of the kind intervals, events, annotations, epochs or snippets."""

    def __init__(self, node: Node) -> None:
        self.node, self._kind = node, kind_of(node)
        self.starts, stops = self._times()
        self.stops = np.where(np.isfinite(stops), stops, self.starts)

    def _times(self) -> tuple[np.ndarray, np.ndarray]:
        node = self.node
        if self._kind == "intervals":
            return _seconds(node["start_time"]), _seconds(node["stop_time"])
        if self._kind == "events":
            starts = _seconds(node["timestamp"])
            lasts = _seconds(node["duration"]) if "duration" in node.children else 0
            return starts, starts + lasts
        if "timestamps" in node.children:
            times = _seconds(node["timestamps"])
        elif (clock := clock_of(node)).problem:
            raise ConversionError(f"{node.path}: it has no usable rate.")
        else:
            times = clock.times(np.arange(clock.count))
        return _paired(times, numbers(node["data"])) if self._kind == "epochs" else (times, times)

    @property
    def span(self) -> tuple[float, float] | None:
        known = np.isfinite(self.starts)
        if not known.any():
            return None
        return float(self.starts[known].min()), float(self.stops[known].max())

    def between(
        self,
        start: float | None = None,
        stop: float | None = None,
        bins: int = 600,
        most: int = 1500,
    ) -> Happenings:
        if start is None or stop is None:
            start, stop = self.span or (0.0, 0.0)
        rows = np.flatnonzero((self.stops >= start) & (self.starts <= stop))
        starts, stops = self.starts[rows], self.stops[rows]
        if len(rows) <= most:
            return Happenings(start, stop, len(rows), rows, starts, stops, self._labels(rows))
        first, last = (
            np.clip((times - start) * (bins / (stop - start or 1)), 0, bins - 1).astype(np.int64)
            for times in (starts, stops)
        )
        changes = np.bincount(first, minlength=bins + 1) - np.bincount(last + 1, minlength=bins + 1)
        return Happenings(start, stop, len(rows), counts=np.cumsum(changes)[:bins])

    def _labels(self, rows: np.ndarray) -> list[str]:
        column = None
        if self._kind == "annotations":
            column = Column("", self.node["data"], [])
        elif self._kind in ("intervals", "events"):
            columns = {column.name: column for column in Sheet(self.node).columns}
            column = next((columns[name] for name in _LABELS if name in columns), None)
        if column is None or column.error or len(column) != len(self.starts):
            return [""] * len(rows)
        prefix = "line " if column.name == "line" else ""
        return [
            prefix + (", ".join(map(str, cell)) if isinstance(cell, list) else str(cell))
            for cell in column.cells(rows)
        ]

    def moments(self, row: int) -> dict[str, list[float]]:
        """A trial's other columns of times, where they fall inside it."""
        found: dict[str, list[float]] = {}
        for column in Sheet(self.node).columns:
            name, node = column.name, column.node
            is_time = name.lower().endswith(("_time", "_times")) and not column.error
            if not is_time or name in ("start_time", "stop_time") or node.dtype.kind != "f":
                continue
            if (index := self.node.get(f"{name}_index")) is not None:
                ends = numbers(index)
                times = np.ravel(
                    node.read(np.s_[int(ends[row - 1]) if row else 0 : int(ends[row])])
                )
            else:
                times = np.ravel(node.read(row))
            inside = times[(times >= self.starts[row]) & (times <= self.stops[row])]
            found |= {name: inside.tolist()} if len(inside) else {}
        return found


def _seconds(column: Node) -> np.ndarray:
    return numbers(column).astype(np.float64, copy=False)


def _paired(times: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In an IntervalSeries, a positive code opens an interval and its negative closes it."""
    stops, opened = np.full(len(times), np.nan), {}
    for row, code in enumerate(codes[: len(times)].tolist()):
        if code > 0:
            opened[code] = row
        elif -code in opened:
            stops[opened.pop(-code)] = times[row]
    rows = np.flatnonzero(codes[: len(times)] > 0)
    return times[rows], stops[rows]
