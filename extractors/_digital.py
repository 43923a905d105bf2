"""Digital lines: their raw words and their pulses, without reading the recording a second time."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb import FileArray, LazyArray, Stream, Table

PULSE_COLUMNS = {
    "timestamp": "When the line went high, in seconds.",
    "duration": "How long it stayed high, in seconds; NaN if it did not fall again.",
    "line": "The number of the digital line.",
}
_BLOCK_BYTES = 1 << 23


class Words(LazyArray):
    """Some columns of an interleaved int16 file, which hold bits.

    They lie between the analog samples, so finding them costs a pass over the whole file. Words
    seldom change, so their changes are noted whenever `TappedFile` reads rows anyway.
    """

    parallel = True

    def __init__(self, path: Path, shape: tuple[int, int], columns: Sequence[int]) -> None:
        self._file, self._columns = FileArray(path, "<i2", shape), list(columns)
        self.shape = (shape[0], len(columns)) if len(columns) > 1 else shape[:1]
        self.dtype = np.dtype(np.uint16)
        self.identity = (self._file, self._columns)
        self._noted: dict[int, tuple[int, np.ndarray, np.ndarray]] = {}

    def note(self, start: int, rows: np.ndarray) -> None:
        words = rows[:, self._columns].astype(np.uint16)
        changes = np.flatnonzero(np.r_[True, (words[1:] != words[:-1]).any(axis=1)])
        self._noted[start] = (start + len(rows), changes + start, words[changes])

    def _changes(self, start: int, stop: int) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
        """Block by block: where runs of equal words begin, those words, and the block's end."""
        step = max(1, _BLOCK_BYTES // (2 * self._file.shape[1]))
        for first in [*sorted(self._noted.copy()), stop]:
            while start < min(first, stop):
                end = min(first, stop, start + step)
                self.note(start, self._file.read(start, end))
                yield *self._noted[start][1:], end
                start = end
            if start < stop and (noted := self._noted[first])[0] > start:
                end = min(noted[0], stop)
                low, high = np.searchsorted(noted[1], (start + 1, end))
                yield np.maximum(noted[1][low - 1 : high], start), noted[2][low - 1 : high], end
                start = end

    def read(self, start: int, stop: int) -> np.ndarray:
        runs = [
            np.repeat(w, np.diff(at, append=end), 0) for at, w, end in self._changes(start, stop)
        ]
        return np.concatenate(runs).reshape(stop - start, *self.shape[1:])

    def edges(self, lines: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sample, line and new state of each change. Line 16 is bit 0 of the second word."""
        blocks = list(self._changes(0, self.shape[0]))
        samples = np.concatenate([at for at, _, _ in blocks])
        words = np.concatenate([words for _, words, _ in blocks])
        found = []
        for line in lines:
            states = (words[:, line // 16] >> line % 16 & 1).astype(bool)
            at = np.flatnonzero(states[1:] != states[:-1]) + 1
            found.append((samples[at], np.full(len(at), line), states[at]))
        at, line_numbers, states = (np.concatenate(column) for column in zip(*found, strict=True))
        return at, line_numbers, states


class TappedFile(FileArray):
    """Analog columns of an interleaved int16 file; reading them shows `words` the same rows."""

    def __init__(
        self, path: Path, shape: tuple[int, int], columns: Sequence[int], words: Words | None
    ) -> None:
        super().__init__(path, "<i2", shape, columns=columns)
        self._whole, self._words = FileArray(path, "<i2", shape), words
        is_run = list(columns) == list(range(columns[0], columns[-1] + 1))
        self._picked = slice(columns[0], columns[-1] + 1) if is_run else list(columns)

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = self._whole.read(start, stop)
        if self._words and stop > start:
            self._words.note(start, rows)
        return rows[:, self._picked]


def pulses(times: np.ndarray, lines: np.ndarray, high: np.ndarray) -> dict[str, np.ndarray]:
    """One row for each rising edge, in order of time. Edges of a line come in their own order."""
    order = np.argsort(lines, kind="stable")
    times, lines, high = times[order], lines[order], high[order]
    falls_next = np.r_[(lines[1:] == lines[:-1]) & ~high[1:], False][: len(times)]
    durations = np.where(falls_next, np.roll(times, -1) - times, np.nan)
    rising = np.flatnonzero(high)
    rising = rising[np.argsort(times[rising], kind="stable")]
    columns = (times[rising], durations[rising], lines[rising].astype(np.int16))
    return dict(zip(PULSE_COLUMNS, columns, strict=True))


class _Column:
    def __init__(self, find: Callable[[], dict[str, np.ndarray]], name: str) -> None:
        self.find, self.name = find, name

    def __iter__(self) -> Iterator[np.ndarray]:
        yield self.find()[self.name]


def deferred_pulses(find: Callable[[], dict[str, np.ndarray]], identity: Any) -> Table:
    """A table of pulses that are looked for only when it is written."""
    once = cache(find)
    columns = {
        name: Stream(_Column(once, name), identity=(name, identity)) for name in PULSE_COLUMNS
    }
    return Table(columns, PULSE_COLUMNS)
