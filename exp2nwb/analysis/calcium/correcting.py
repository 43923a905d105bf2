"""The corrected movie, which is made afresh from the raw one for whatever needs it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from exp2nwb.analysis.calcium.motion import Motion
from exp2nwb.analysis.calcium.shifting import Box, Shifter
from exp2nwb.analysis.movies import Movie
from exp2nwb.model.arrays import LazyArray


@dataclass
class Frame:
    """`values` is zero outside `box`, and where `seen`, if it is given, is false."""

    index: int  # among the kept frames
    values: np.ndarray
    box: Box
    seen: np.ndarray | None
    is_bad: bool


class Tally(Protocol):
    """What one thread gathers from one block."""

    def add(self, frame: Frame) -> None: ...


class Gatherer(Protocol):
    def tally(self, indices: range) -> Tally: ...

    def take(self, tally: Any) -> None:
        """Called with each block's tally, in order."""


class Corrected(LazyArray):
    """As an array, it is NaN where the tissue had moved out of view."""

    parallel = True

    def __init__(self, movie: Movie, kept: range, line_shift: float, motion: Motion | None) -> None:
        self.movie, self.kept, self.line_shift, self.motion = movie, kept, line_shift, motion
        self.shape, self.dtype = (len(kept), *movie.shape), np.dtype(np.float32)
        shifts = motion.shifts if motion else None
        self.identity = (movie.identity, kept.start, kept.stop, line_shift, shifts)
        self.bad = motion.bad if motion else np.zeros(len(kept), bool)
        self.times = movie.times[kept.start : kept.stop]

    def _frames(self, indices: range) -> Iterator[Frame]:
        """Less those that are blank. Each is valid only until the next."""
        shape = self.movie.shape
        shifter, out = Shifter(shape, self.line_shift), np.empty(shape, np.float32)
        raws = self.movie.frames(self.kept[indices.start : indices.stop])
        for index, raw in zip(indices, raws, strict=True):
            dx, dy = self.motion.shifts[index].tolist() if self.motion else (0, 0)
            lost: Any = ~np.isfinite(raw) if self.movie.may_have_nan else np.False_
            if np.isnan(dx) or lost.all():
                continue
            seen = None
            if lost.any():
                box, touched = shifter.moved(lost, dx, dy)
                seen, raw = np.zeros(shape, bool), np.where(lost, 0, raw)
                seen[box] = touched == 0
            box, values = shifter.moved(raw, dx, dy)
            out[box] = values
            clear_outside(out, box)
            if seen is not None:
                out *= seen
            yield Frame(index, out, box, seen, bool(self.bad[index]))

    def read(self, start: int, stop: int) -> np.ndarray:
        out = np.full((stop - start, *self.shape[1:]), np.nan, np.float32)
        for frame in self._frames(range(start, stop)):
            where = frame.box if frame.seen is None else frame.seen
            out[frame.index - start][where] = frame.values[where]
        return out

    def gather(self, label: str, gatherers: Sequence[Gatherer]) -> None:
        """One pass over the movie for them all."""

        def work(numbers: range) -> list[Tally]:
            indices = range(numbers.start - self.kept.start, numbers.stop - self.kept.start)
            tallies = [gatherer.tally(indices) for gatherer in gatherers]
            for frame in self._frames(indices):
                for tally in tallies:
                    tally.add(frame)
            return tallies

        for tallies in self.movie.sweep(label, self.movie.blocks(self.kept), work):
            for gatherer, tally in zip(gatherers, tallies, strict=True):
                gatherer.take(tally)


def clear_outside(image: np.ndarray, box: Box) -> None:
    image[: box[0].start] = image[box[0].stop :] = 0
    image[:, : box[1].start] = image[:, box[1].stop :] = 0
