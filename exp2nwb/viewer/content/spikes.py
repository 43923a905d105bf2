"""Spikes: rasters of sorted units, and waveforms."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from exp2nwb.viewer.content.chunks import POOL, RowReader
from exp2nwb.viewer.content.nodes import Node
from exp2nwb.viewer.content.scales import channel_names, scale_of
from exp2nwb.viewer.content.tables import ids_of, numbers

_BATCH = 500_000  # spikes that are read, and kept, together


@dataclass(frozen=True)
class Raster:
    """Each spike's time and place in `ids`; or, where there are too many, `counts`.

    `counts` is units by equal bins from `start` to `stop`. Neither form leaves a spike out.
    """

    ids: list[str]
    start: float
    stop: float
    spikes: int
    times: np.ndarray | None = None
    units: np.ndarray | None = None
    counts: np.ndarray | None = None


class Units:
    def __init__(self, table: Node) -> None:
        self.node, self._reader = table, RowReader(table["spike_times"])
        is_ragged = "spike_times_index" in table.children
        ends = numbers(table["spike_times_index"]) if is_ragged else range(1, self._reader.rows + 1)
        self._bounds = np.clip(np.concatenate([[0], ends]).astype(np.int64), 0, self._reader.rows)
        self.count, self.spikes = len(ends), int(self._bounds[-1])
        self.ids = [str(number) for number in ids_of(table, self.count)]
        # A batch is the units that begin in one stretch of the column.
        self._batches = self._bounds[:-1] // _BATCH

    def _batch(self, batch: int) -> np.ndarray:
        first, last = np.searchsorted(self._batches, [batch, batch + 1])

        def load() -> np.ndarray:
            bounds = self._bounds[first : last + 1]
            times = self._reader.flat(int(bounds[0]), int(bounds[-1]))
            falls = np.flatnonzero(~(times[1:] >= times[:-1])) + 1 + bounds[0]
            if np.isin(falls, bounds).all():
                return times
            return np.concatenate(
                [np.sort(own) for own in np.split(times, bounds[1:-1] - bounds[0])]
            )

        return self.node.content.remember(("spikes", self.node.path, batch), load)

    def trains(self, first: int = 0, count: int | None = None) -> Iterator[np.ndarray]:
        """Each unit's spike times, rising."""
        rows = np.arange(self.count)[first : None if count is None else first + count]
        batches = np.unique(self._batches[rows]).tolist()
        for at in range(0, len(batches), 8):
            some = batches[at : at + 8]
            for batch, times in zip(some, POOL.map(self._batch, some), strict=True):
                origin = self._bounds[np.searchsorted(self._batches, batch)]
                for row in rows[self._batches[rows] == batch]:
                    own = times[self._bounds[row] - origin : self._bounds[row + 1] - origin]
                    yield own[np.searchsorted(own, -np.inf, "right") : np.searchsorted(own, np.inf)]

    def span_of(self, first: int = 0, count: int | None = None) -> tuple[float, float] | None:
        ends = [(own[0], own[-1]) for own in self.trains(first, count) if len(own)]
        return (float(np.min(ends)), float(np.max(ends))) if ends else None

    @cached_property
    def span(self) -> tuple[float, float] | None:
        """The times of the first and the last spike."""
        return self.span_of()

    def raster(
        self,
        start: float | None = None,
        stop: float | None = None,
        first: int = 0,
        count: int | None = None,
        bins: int = 600,
        most: int = 6000,
    ) -> Raster:
        """Of `count` units from row `first`, with single spikes if there are at most `most`."""
        if start is None or stop is None:
            start, stop = self.span_of(first, count) or (0.0, 0.0)
        edges = np.linspace(start, stop, bins + 1)
        edges[-1] = np.nextafter(stop, np.inf)
        counts, single, total = [], [], 0
        for own in self.trains(first, count):
            at = np.searchsorted(own, edges)
            counts.append(np.diff(at))
            total += int(at[-1] - at[0])
            single += [own[at[0] : at[-1]].copy()] if total <= most else []
        ids = self.ids[first : first + len(counts)]
        if total > most:
            return Raster(ids, start, stop, total, counts=np.array(counts, np.int32))
        units = np.repeat(np.arange(len(single), dtype=np.int32), [len(own) for own in single])
        return Raster(ids, start, stop, total, np.concatenate([[], *single]), units)


@dataclass(frozen=True)
class Waveforms:
    """`values` is waveforms by samples, and shows some of `total`."""

    values: np.ndarray
    names: list[str]
    unit: str
    rate: float | None
    total: int


def snippets(series: Node, channel: int = 0, most: int = 100) -> Waveforms:
    """Waveforms from all through a SpikeEventSeries. `names` has its channels."""
    data = series["data"]
    channels = data.shape[1] if len(data.shape) > 2 else 1
    rows = np.unique(np.linspace(0, data.shape[0] - 1, min(most, data.shape[0])).astype(int))
    stored = data.dataset[(rows, channel) if len(data.shape) > 2 else rows]
    scale = scale_of(data, series, channels)
    names = channel_names(series, (len(rows), channels))
    return Waveforms(scale.apply(stored, channel), names, scale.unit, None, data.shape[0])


def mean_waveforms(table: Node, first: int = 0, count: int = 12) -> Waveforms:
    """Each unit's mean waveform, on its strongest channel. `names` has the units."""
    data = table["waveform_mean"]
    stored = data.dataset[first : first + count].astype(np.float64)
    if stored.ndim == 3:
        strongest = np.nan_to_num(np.abs(stored)).max(axis=1).argmax(axis=1)
        stored = stored[np.arange(len(stored)), :, strongest]
    ids = [str(number) for number in ids_of(table, data.shape[0])[first : first + count]]
    scale, rate = scale_of(data), data.attribute("sampling_rate")
    rate = float(rate) if rate and rate > 0 else None
    return Waveforms(scale.apply(stored), ids, scale.unit, rate, data.shape[0])
