"""When each sample of a series was taken, and where its gaps are."""

from itertools import pairwise

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content.chunks import RowReader
from exp2nwb.viewer.content.kinds import is_external
from exp2nwb.viewer.content.nodes import Node

_HELD = 4_000_000  # timestamps that are read whole, and kept
_SCANNED = 16_000_000  # of a longer series, those that are searched for gaps
_CHECKPOINTS = 256
_EXACT_WINDOW = 1_000_000
_GAP_IF_STEADY, _GAP_IF_UNEVEN = 1.75, 10.0  # times the usual step


class Clock:
    """Regular times. With a `problem`, they are sample numbers rather than seconds.

    `gap_rows` has the first sample after each gap. If `sampled`, there may be more gaps.
    If it `holds`, each value lasts until the next, so a long wait is no gap.
    """

    sampled = holds = False
    nbytes = 0

    def __init__(
        self, count: int, start: float = 0.0, rate: float = 1.0, problem: str | None = None
    ) -> None:
        self.count, self.problem, self._start, self._rate = count, problem, start, rate
        self.rate: float | None = None if problem else rate
        self.warning: str | None = None
        self.gap_rows = np.empty(0, np.int64)

    def times(self, rows: np.ndarray) -> np.ndarray:
        """Of rows in rising order."""
        return self._start + rows / self._rate

    def rows(self, times: np.ndarray) -> np.ndarray:
        """For rising times, the first row at or after each."""
        rows = np.ceil((times - self._start) * self._rate - 1e-6)
        return np.clip(rows, 0, self.count).astype(np.int64)

    def time(self, row: int) -> float:
        return float(self.times(np.array([row]))[0])

    @property
    def span(self) -> tuple[float, float] | None:
        """The times of the first and the last sample."""
        return (self.time(0), self.time(self.count - 1)) if self.count else None

    @property
    def gaps(self) -> np.ndarray:
        """For each gap, the times of the samples on either side."""
        return np.column_stack([self.times(self.gap_rows - 1), self.times(self.gap_rows)])

    def row_at(self, time: float) -> int | None:
        """The sample on show at a time; None in a gap, and beyond either end."""
        row = int(self.rows(np.array([time]))[0])
        if row < self.count and self.time(row) <= time + 1e-9:
            return row
        if row == 0:
            return None
        is_last = row == self.count or row in self.gap_rows
        is_over = is_last and time >= self.time(row - 1) + 1 / (self.rate or np.inf)
        return None if is_over else row - 1


class _HeldClock(Clock):
    def __init__(self, stamps: np.ndarray) -> None:
        super().__init__(len(stamps))
        self._stamps, self.nbytes = stamps, stamps.nbytes
        steps = _steps(stamps, 0)
        self.rate, longest = _usual(steps)
        self.gap_rows = np.flatnonzero(steps > longest) + 1
        if self.rate:  # single steps are rounded, so take their mean
            self.rate = float(1 / steps.mean(where=steps <= longest))

    def times(self, rows: np.ndarray) -> np.ndarray:
        return self._stamps[rows]

    def rows(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._stamps, times)


class _LongClock(Clock):
    """Times stay on disk. Over a wide window they are interpolated between known ones."""

    def __init__(self, reader: RowReader, count: int) -> None:
        super().__init__(count)
        self._reader = reader
        rows = np.linspace(0, count - 1, _CHECKPOINTS + 1).astype(np.int64)
        known = {int(row): reader.flat(row, row + 1)[0] for row in rows}
        spans = _steps(np.array(list(known.values())), None)
        is_steady, longest = _usual(_steps(reader.flat(0, min(count, 100_000)), 0))
        step = np.median(spans / np.diff(rows))
        self.rate = float(1 / step) if is_steady and step else None
        # A stretch that lasts as long as its samples need has no room for a gap.
        excess = spans - step * np.diff(rows)
        suspects = [i for i in np.argsort(-np.abs(excess)) if abs(excess[i]) > step / 2]
        most, gap_rows = max(1, _SCANNED * _CHECKPOINTS // count), []
        self.sampled = len(suspects) > most
        for index in suspects[:most]:
            for first, last in pairwise(
                [*range(rows[index], rows[index + 1], _HELD), rows[index + 1]]
            ):
                stamps = reader.flat(first, last + 1)
                for at in np.flatnonzero(_steps(stamps, first) > longest):
                    known |= {first + at: stamps[at], first + at + 1: stamps[at + 1]}
                    gap_rows.append(first + at + 1)
        self.gap_rows = np.array(sorted(gap_rows), np.int64)
        self._rows = np.array(sorted(known))
        self._times = np.array([known[row] for row in self._rows])

    def times(self, rows: np.ndarray) -> np.ndarray:
        if len(rows) and rows[-1] - rows[0] <= _EXACT_WINDOW:
            return self._reader.flat(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        return np.interp(rows, self._rows, self._times)

    def rows(self, times: np.ndarray) -> np.ndarray:
        first, last = self._search(times[0]), self._search(times[-1])
        if last - first <= _EXACT_WINDOW:
            return first + np.searchsorted(self._reader.flat(first, last), times)
        rows = np.ceil(np.interp(times, self._times, self._rows)).astype(np.int64)
        return np.concatenate([[first], np.clip(rows[1:-1], first, last), [last]])

    def _search(self, time: float) -> int:
        after = int(np.searchsorted(self._times, time))
        if after in (0, len(self._rows)):
            return self.count if after else 0
        first, last = int(self._rows[after - 1]), int(self._rows[after])
        while last - first > 65_536:
            middle = (first + last) // 2
            is_before = self._reader.flat(middle, middle + 1)[0] < time
            first, last = (middle, last) if is_before else (first, middle)
        return first + int(np.searchsorted(self._reader.flat(first, last), time))


class _Disorder(Exception):
    pass


def _steps(stamps: np.ndarray, first_row: int | None) -> np.ndarray:
    steps = np.diff(stamps)
    bad = ~np.isfinite(stamps)
    bad[1:] |= steps < 0
    if bad.any():
        place = "" if first_row is None else f" (first at sample {first_row + bad.argmax():,})"
        raise _Disorder(f"Its timestamps fall or are not numbers{place}")
    return steps


def _usual(steps: np.ndarray) -> tuple[float | None, float]:
    """The rate, if the steps are steady, and the longest step that is no gap."""
    if len(steps) < 2:
        return None, np.inf
    low, middle, high = np.percentile(
        steps[:: 1 + len(steps) // 100_003], [10, 50, 90], method="lower"
    )
    if middle > 0 and low > 0.5 * middle and high < 1.5 * middle:
        return float(1 / middle), _GAP_IF_STEADY * middle
    return None, _GAP_IF_UNEVEN * high or np.inf


def clock_of(series: Node) -> Clock:
    def make() -> Clock:
        clock, data = _clock(series), series.get("data")
        if data is not None and data.attribute("continuity") == "step":
            clock.holds, clock.sampled, clock.gap_rows = True, False, clock.gap_rows[:0]
        return clock

    return series.content.remember(("clock", series.path), make)


def _sample_count(series: Node) -> int | None:
    if not is_external(series):
        data = series["data"]
        return data.shape[0] if data.shape else 1
    if "timestamps" in series.children:
        return None
    if (stated := series.value("num_samples")) is not None:
        return int(stated)
    from exp2nwb.viewer.content.videos import frame_count

    return frame_count(series)


def _clock(series: Node) -> Clock:
    count = _sample_count(series)
    by_number = ", so it is shown by sample number."
    if "timestamps" not in series.children:
        start = series["starting_time"]
        first, rate = float(np.ravel(start.read())[0]), float(start.attribute("rate", np.nan))
        if np.isfinite([first, rate]).all() and (rate > 0 or (count or 0) <= 1):
            return Clock(count or 0, first, rate if rate > 0 else 1.0)
        return Clock(count or 0, problem=f"It starts at {first} s at a rate of {rate}{by_number}")
    stamps = series["timestamps"]
    if len(stamps.shape) > 1 or stamps.dtype.kind not in "fiu":
        raise ConversionError(f"{stamps.path}: these are not a list of numbers.")
    reader = RowReader(stamps)
    count = reader.rows if count is None else count
    shown = min(count, reader.rows)
    try:
        clock = _HeldClock(reader.flat(0, shown)) if shown <= _HELD else _LongClock(reader, shown)
    except _Disorder as disorder:
        return Clock(count, problem=f"{disorder}{by_number}")
    if count != reader.rows:
        clock.warning = (
            f"It has {count:,} samples but {reader.rows:,} timestamps. The first {shown:,} of "
            "each are shown, and may not belong together."
        )
    return clock
