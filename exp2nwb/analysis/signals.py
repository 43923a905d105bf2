"""Traces and spikes behind one interface: the mean value, or rate, between two times."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.model.values import Rows

_GAP = 2.5  # sample periods
_VALUES_AT_ONCE = 1 << 21
_MOST_SAMPLES = 20_000_000
_SILENT_INTERVALS = 10  # before the first spike and after the last, a recording may still have run


class Coverage:
    """The stretches of time that were recorded, in order."""

    def __init__(self, starts: np.ndarray, stops: np.ndarray) -> None:
        self.starts, self.stops = starts, stops

    @classmethod
    def of_samples(cls, times: np.ndarray) -> "Coverage":
        period = period_of(times)
        gaps = np.flatnonzero(np.diff(times) > _GAP * period)
        return cls(times[np.r_[0, gaps + 1]] - period / 2, times[np.r_[gaps, -1]] + period)

    @classmethod
    def of_intervals(cls, intervals: np.ndarray) -> "Coverage":
        starts, stops = intervals[np.argsort(intervals[:, 0])].T
        stops = np.maximum.accumulate(stops)
        gaps = np.flatnonzero(starts[1:] > stops[:-1])
        return cls(starts[np.r_[0, gaps + 1]], stops[np.r_[gaps, -1]])

    def holds(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        stretch = np.searchsorted(self.starts, starts + 1e-9, "right") - 1
        return (stretch >= 0) & (stops - 1e-9 <= self.stops[stretch])

    def __str__(self) -> str:
        gaps = " with gaps" * (len(self.starts) > 1)
        return f"{max(self.starts[0], min(0, self.stops[0])):.6g} to {self.stops[-1]:.6g} s{gaps}"


def period_of(times: np.ndarray) -> float:
    return float(np.median(np.diff(times)))


def sample_times(session: AnalysisSession, series: Any) -> np.ndarray:
    count = len(series.data)
    if not 2 <= count <= _MOST_SAMPLES:
        raise session.fault(
            f"{series.path} has {count:,} samples. Choose a series with 2 to {_MOST_SAMPLES:,}."
        )
    times = np.asarray(series.times[:], np.float64)
    if len(times) != count or not (np.diff(times) > 0).all() or not np.isfinite(times).all():
        raise session.fault(
            f"{series.path}: its {count} samples need as many times that rise, and it has "
            f"{len(times)} that do not fit. Correct its rate or timestamps, and convert again."
        )
    return times


def first_at(times: np.ndarray, moments: Any) -> np.ndarray:
    """A sample at a window's very start is in it and one at its end is not, rounding aside."""
    return np.searchsorted(times, np.asarray(moments) - 1e-9)


class Trace:
    """One column of a series. Samples that are NaN are passed over."""

    def __init__(self, times: np.ndarray, values: np.ndarray, coverage: Coverage) -> None:
        self._times, self.coverage = times, coverage
        known = np.isfinite(values)
        self._values = np.where(known, values, np.nan)
        self.missing = int(len(known) - known.sum())
        self._level = float(values[known.argmax()]) if known.any() else 0.0
        self._sums = np.r_[0, np.cumsum(np.where(known, values - self._level, 0))]
        self._counts = np.r_[0, np.cumsum(known)]

    def mean(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        first, end = first_at(self._times, starts), first_at(self._times, stops)
        sums, counts = self._sums[end] - self._sums[first], self._counts[end] - self._counts[first]
        return ratio(sums, counts) + self._level

    def at(self, moments: np.ndarray) -> np.ndarray:
        return np.interp(moments, self._times, self._values)


class SpikeTrain:
    missing = 0

    def __init__(self, times: np.ndarray, coverage: Coverage) -> None:
        self._times, self.coverage = np.sort(times[np.isfinite(times)]), coverage

    def mean(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        counts = first_at(self._times, stops) - first_at(self._times, starts)
        rates = counts / np.round(stops - starts, 9)
        return np.where(self.coverage.holds(starts, stops), rates, np.nan)


def ratio(above: Any, below: Any) -> np.ndarray:
    """NaN where `below` is not above zero."""
    above, below = np.broadcast_arrays(above, below)
    out = np.full(above.shape, np.nan, np.result_type(above, below, np.float32))
    return np.divide(above, below, out=out, where=below > 0)


@dataclass
class Signals:
    """The columns of a series, or the units of a table."""

    source: Any
    unit: str
    count: int
    coverage: Coverage
    rows: Rows | None  # the ROI, electrode or unit of each
    times: np.ndarray | None = None  # of the samples; spikes have none

    def __iter__(self) -> Iterator[Trace | SpikeTrain]:
        if self.times is None:
            for row, spikes in enumerate(self.source["spike_times"]):
                own = _observed(self.source, row)
                coverage = Coverage.of_intervals(own) if len(own) else self.coverage
                yield SpikeTrain(np.asarray(spikes, np.float64), coverage)
            return
        values, step = self.source.physical, max(1, _VALUES_AT_ONCE // len(self.times))
        for start in range(0, self.count, step):
            block = values[:, start : start + step] if values.ndim == 2 else values[:][:, None]
            for column in block.T:
                yield Trace(self.times, column, self.coverage)


def _observed(units: Any, row: int) -> np.ndarray:
    has = "obs_intervals" in units.colnames
    return np.asarray(units["obs_intervals"][row] if has else [], np.float64).reshape(-1, 2)


def traces_of(session: AnalysisSession, series: Any) -> Signals:
    data, times = series.data, sample_times(session, series)
    if data.ndim > 2 or data.dtype.kind not in "biuf" or 0 in data.shape:
        raise session.fault(
            f"{series.path} is not numbers by time and column. For a movie, run calcium first."
        )
    region = series.get("rois", series.get("electrodes"))
    count = data.shape[1] if data.ndim == 2 else 1
    fits = isinstance(region, Rows) and len(region.rows) == count
    rows = Rows(region.table, region.rows[:]) if fits else None
    return Signals(series, series.unit or "n.a.", count, Coverage.of_samples(times), rows, times)


def spikes_of(session: AnalysisSession, units: Any) -> Signals:
    """Without obs_intervals, the spikes themselves show when the recording ran."""
    trains = units["spike_times"] if "spike_times" in units.colnames else []
    ends = [(np.nanmin(train), np.nanmax(train)) for train in trains if len(train)]
    if not ends:
        raise session.fault(f"{units.path} has no spike times. Choose another series.")
    intervals = [_observed(units, row) for row in range(units.rows)]
    if not all(map(len, intervals)):
        first, last = np.min(ends), np.max(ends)
        slack = _SILENT_INTERVALS * (last - first) / len(units["spike_times"].values)
        intervals.append(np.array([[max(first - slack, min(first, 0)), last + slack]]))
    coverage = Coverage.of_intervals(np.concatenate(intervals))
    return Signals(units, "spikes/s", units.rows, coverage, Rows(units.path, np.arange(units.rows)))
