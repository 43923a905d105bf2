"""The corrected movie, which is made afresh from the raw one for whatever needs it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from exp2nwb.analysis.calcium.motion import Motion
from exp2nwb.analysis.calcium.preparing import loader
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

    def _frames(self, first: int, block: np.ndarray) -> Iterator[Frame]:
        """Less those that are blank. Each is valid only until the next."""
        shape = self.movie.shape
        shifter, load = Shifter(shape), loader(shape, self.line_shift)
        out = np.empty(shape, np.float32)
        for index, raw in enumerate(block, first):
            dx, dy = self.motion.shifts[index].tolist() if self.motion else (0, 0)
            has_nan = self.movie.may_have_nan and not np.isfinite(raw).all()
            if np.isnan(dx) or (has_nan and not np.isfinite(raw).any()):
                continue
            load(np.where(np.isfinite(raw), raw, np.nan) if has_nan else raw, shifter.frame)
            box, values = shifter.moved(dx, dy)
            out[box] = values
            clear_outside(out, box)
            seen = None
            if has_nan:
                seen = np.zeros(shape, bool)
                seen[box] = np.isfinite(values)
                out[~seen] = 0
            yield Frame(index, out, box, seen, bool(self.bad[index]))

    def read(self, start: int, stop: int) -> np.ndarray:
        out = np.full((stop - start, *self.shape[1:]), np.nan, np.float32)
        block = self.movie.read(self.kept.start + start, self.kept.start + stop)
        for frame in self._frames(start, block):
            where = frame.box if frame.seen is None else frame.seen
            out[frame.index - start][where] = frame.values[where]
        return out

    def gather(self, label: str, gatherers: Sequence[Gatherer]) -> None:
        """One pass over the movie for them all."""

        def work(numbers: range, block: np.ndarray) -> list[Tally]:
            indices = range(numbers.start - self.kept.start, numbers.stop - self.kept.start)
            tallies = [gatherer.tally(indices) for gatherer in gatherers]
            for frame in self._frames(indices.start, block):
                for tally in tallies:
                    tally.add(frame)
            return tallies

        for tallies in self.movie.sweep(label, self.movie.blocks(self.kept), work):
            for gatherer, tally in zip(gatherers, tallies, strict=True):
                gatherer.take(tally)


def clear_outside(image: np.ndarray, box: Box) -> None:
    image[: box[0].start] = image[box[0].stop :] = 0
    image[:, : box[1].start] = image[:, box[1].stop :] = 0
