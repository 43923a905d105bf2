"""A series as the least and greatest value of each slice of time, so that no peak is lost."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content.chunks import POOL, WORKERS, RowReader
from exp2nwb.viewer.content.clocks import Clock, clock_of
from exp2nwb.viewer.content.nodes import Node
from exp2nwb.viewer.content.scales import channel_names, scale_of

_TILE_BYTES = 1 << 18
_SUMMARY_BYTES = 1 << 24  # for each 32 channels
_READ_AFRESH_BYTES = 1 << 22  # a window this small needs no summary
_FEWEST_BLOCKS = 400  # in a window that is drawn from the summary


@dataclass(frozen=True)
class Envelope:
    """`low` and `high` are channels by bins, in physical units; `times` has each bin's start.

    If `exact`, each bin is one sample. A bin of NaN stands in each gap. `coverage` is the share of
    the window's samples that was read; below 1, the envelope is `sampled` and may lack peaks.
    If it `holds`, each bin lasts until the next.
    """

    times: np.ndarray
    low: np.ndarray
    high: np.ndarray
    exact: bool
    coverage: float = 1.0
    holds: bool = False

    @property
    def sampled(self) -> bool:
        return self.coverage < 1


class Trace:
    """A series of numbers, or any dataset of numbers by its row numbers."""

    def __init__(self, node: Node) -> None:
        self.node, self._data = node, node if node.is_dataset else node["data"]
        self._reader = RowReader(self._data)
        self.channels = self._reader.columns
        self.clock = Clock(self._reader.rows) if node.is_dataset else clock_of(node)
        self._scale = scale_of(self._data, None if node.is_dataset else node, self.channels)
        self.unit = self._scale.unit
        row_bytes = self._reader.strip * self._reader.dtype.itemsize
        chunks = max(1, _TILE_BYTES // (row_bytes * self._reader.chunk_rows))
        self._tile = chunks * self._reader.chunk_rows
        self._row_bytes = row_bytes
        widest = max(row_bytes, 32 * self._reader.dtype.itemsize, 64)
        needed = 2 * self.clock.count * widest / _SUMMARY_BYTES
        self._block = 1 << max(6, ceil(np.log2(max(needed, 1))))

    @cached_property
    def names(self) -> list[str]:
        return channel_names(self.node, self._reader.shape)

    def envelope(
        self,
        start: float | None = None,
        stop: float | None = None,
        channels: Sequence[int] = (0,),
        bins: int = 1000,
        seconds: float = inf,
        interrupted: Callable[[], bool] = lambda: False,
    ) -> Envelope:
        """Over the whole series by default. Reading stops after about `seconds`, or once it is
        `interrupted`, and the next call goes on from there.
        """
        deadline = time.monotonic() + seconds

        def is_over() -> bool:
            return time.monotonic() > deadline or interrupted()

        columns = np.array(channels, np.int64)
        if len(columns) == 0 or columns.min() < 0 or columns.max() >= self.channels:
            raise ConversionError(f"{self.node.path}: it has {self.channels} channels, from 0.")
        span = self.clock.span
        if span is None:
            nothing = np.empty((len(columns), 0))
            return Envelope(np.empty(0), nothing, nothing, exact=True)
        start, stop = span[0] if start is None else start, span[1] if stop is None else stop
        edges = self.clock.rows(np.linspace(start, max(start, stop), bins + 1))
        # A sample beyond each end, so that the line runs to the edge of the plot.
        first, last = max(int(edges[0]) - 1, 0), min(int(edges[-1]) + 1, self.clock.count)
        exact = last - first <= 2 * bins
        gaps = self.clock.gap_rows
        gaps = gaps[(gaps > first) & (gaps < last)]
        if exact:
            edges = np.arange(first, last)
        else:
            gaps = gaps if len(gaps) <= bins else np.intersect1d(gaps, edges)
            if self.clock.holds:  # the value that lasts gets a bin of its own
                edges = np.r_[edges, edges[edges > first] - 1]
            edges = np.unique(np.concatenate([[first], edges[edges < last], gaps, gaps - 1]))
        strips, coverage = np.unique(columns // self._reader.strip).tolist(), 1.0
        is_small = (last - first) * self._row_bytes * len(strips) <= _READ_AFRESH_BYTES
        if exact or is_small or last - first < _FEWEST_BLOCKS * self._block:
            found = [self._afresh(strip, edges, last) for strip in strips]
        else:
            edges, found, coverage = self._summarised(strips, edges, last, is_over)
        places = [(strips.index(c // self._reader.strip), c % self._reader.strip) for c in columns]
        low, high = (
            self._scale.apply(np.column_stack([found[s][side][:, c] for s, c in places]), columns).T
            for side in (0, 1)
        )
        low, high = np.minimum(low, high), np.maximum(low, high)  # a gain may be negative
        times = self.clock.times(edges)
        after = np.unique(np.searchsorted(edges, gaps))
        after = after[(after > 0) & (after < len(edges))]
        times = np.insert(times, after, (times[after - 1] + times[after]) / 2)
        low, high = (np.insert(values, after, np.nan, axis=1) for values in (low, high))
        return Envelope(times, low, high, exact, coverage, self.clock.holds)

    def sample(self, row: int, channels: Sequence[int]) -> np.ndarray:
        """One sample of some channels, in physical units."""
        width = self._reader.strip
        strips = {c // width for c in channels}
        read = {strip: self._reader.read(row, row + 1, strip)[0] for strip in strips}
        stored = np.array([read[c // width][c % width] for c in channels])
        return self._scale.apply(stored, np.array(channels))

    def _afresh(self, strip: int, edges: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray]:
        def reduce(row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            begin, end = max(row, int(edges[0])), min(row + self._tile, last)
            starts = np.union1d([begin], edges[(edges > begin) & (edges < end)])
            return starts, *_extremes(self._reader.read(begin, end, strip), starts - begin)

        tiles = range(int(edges[0]) // self._tile * self._tile, last, self._tile)
        starts, low, high = map(np.concatenate, zip(*POOL.map(reduce, tiles), strict=True))
        at = np.searchsorted(starts, edges)
        return np.fmin.reduceat(low, at), np.fmax.reduceat(high, at)

    def _summarised(
        self, strips: list[int], edges: np.ndarray, last: int, is_over: Callable[[], bool]
    ) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]], float]:
        summaries = [self._summary(strip) for strip in strips]
        tile, starts = summaries[0].tile, summaries[0].starts
        tiles = np.arange(edges[0] // tile, (last - 1) // tile + 1)
        # By the golden ratio, so that those read so far are spread evenly at any moment.
        order = tiles[np.argsort(np.arange(len(tiles)) * 0.6180339887 % 1)]
        is_read = np.logical_and.reduce([summary.is_read for summary in summaries])
        missing = iter(order[~is_read[order]].tolist())

        def work(_: int) -> None:
            for index in missing:
                for summary in summaries:
                    summary.fill(index)
                if is_over():
                    return

        list(POOL.map(work, range(WORKERS)))
        is_read = np.logical_and.reduce([summary.is_read for summary in summaries])
        bounds = np.unique(np.searchsorted(starts, edges, "right") - 1)
        blocks = np.arange(bounds[0], np.searchsorted(starts, last))
        blocks = blocks[is_read[starts[blocks] // tile]]
        at = np.unique(np.searchsorted(blocks, bounds))
        at = at[at < len(blocks)]
        found = [
            (_fold(np.fmin, s.low[blocks], at), _fold(np.fmax, s.high[blocks], at))
            for s in summaries
        ]
        return starts[blocks[at]], found, float(is_read[tiles].mean())

    def _summary(self, strip: int) -> "_Summary":
        return self.node.content.remember(
            ("summary", self.node.path, strip),
            lambda: _Summary(self._reader, strip, self.clock, self._tile, self._block),
        )


class _Summary:
    """The extremes of each block of one strip. No block spans a gap, or two tiles."""

    def __init__(self, reader: RowReader, strip: int, clock: Clock, tile: int, block: int) -> None:
        self._reader, self._strip, self._count, self._block = reader, strip, clock.count, block
        self.tile = tile * ceil(4 * block / tile)
        tiles = np.arange(0, clock.count, self.tile)
        starts = np.add.outer(tiles, np.arange(0, self.tile, block)).ravel()
        self.starts = starts[starts < clock.count]
        if len(clock.gap_rows):
            self.starts = np.union1d(self.starts, np.r_[clock.gap_rows - 1, clock.gap_rows])
        width = min(reader.strip, reader.columns - strip * reader.strip)
        self.low, self.high = np.zeros((2, len(self.starts), width), reader.dtype)
        self.is_read = np.zeros(len(tiles), bool)
        self.nbytes = 2 * self.low.nbytes + self.starts.nbytes

    def fill(self, index: int) -> None:
        if self.is_read[index]:
            return
        begin, end = index * self.tile, min((index + 1) * self.tile, self._count)
        own = slice(*np.searchsorted(self.starts, [begin, end]))
        rows = self._reader.read(begin, end, self._strip)
        if own.stop - own.start == ceil(len(rows) / self._block) and rows.shape[1] > 1:
            self.low[own], self.high[own] = _by_halving(rows, self._block)
        else:
            self.low[own], self.high[own] = _extremes(rows, self.starts[own] - begin)
        self.is_read[index] = True


def _fold(pick: np.ufunc, rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return pick.reduceat(rows, starts, axis=0)


def _extremes(rows: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _fold(np.fmin, rows, starts), _fold(np.fmax, rows, starts)


def _by_halving(rows: np.ndarray, block: int) -> list[np.ndarray]:
    """Comparing halves of blocks gives NumPy long runs, which is many times as fast as reduceat."""
    whole, width = len(rows) // block, rows.shape[1]
    found = []
    for pick in (np.fmin, np.fmax) if rows.dtype.kind == "f" else (np.minimum, np.maximum):
        kept = rows[: whole * block].reshape(whole, block * width)
        while (half := kept.shape[1] // 2) >= width:
            kept = pick(kept[:, :half], kept[:, half:])
        rest = rows[whole * block :]
        found.append(np.vstack([kept, pick.reduce(rest)]) if len(rest) else kept)
    return found
