"""Pairing two pulse trains outwards from one guessed pair, and weighing the result."""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log

import numpy as np

from exp2nwb.exp2dict.sync.mapping import ClockMap, fit_line

MOST_DRIFT = 6e-4  # a margin over the 500 ppm that is promised
FEWEST = 3
_LEAST_SHARE = 0.4
_FINEST = 1e-5  # seconds
_MOST_CHANCE = log(1e-3)


class Train:
    """Two or more rising times."""

    def __init__(self, times: np.ndarray) -> None:
        self.times = times
        self._midpoints = (times[1:] + times[:-1]) / 2
        steps = np.diff(times)
        self.usual_step = float(np.median(steps))
        # Of a regular train, even if many of its pulses are lost.
        self.period = float(np.median(steps[steps <= 1.5 * np.quantile(steps, 0.2)]))

    def __len__(self) -> int:
        return len(self.times)

    def nearest(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._midpoints, times)

    def count(self, first: float, last: float) -> int:
        return int(np.searchsorted(self.times, last, "right") - np.searchsorted(self.times, first))


@dataclass(eq=False)
class Pairing:
    own: Train
    reference: Train
    rows: np.ndarray  # of `own`
    partners: np.ndarray  # their rows in `reference`
    clock: ClockMap
    tolerance: float

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def overlap(self) -> tuple[int, int]:
        """How many pulses each train has while both are running."""
        mapped, theirs = self.clock(self.own.times), self.reference.times
        first = max(mapped[0], theirs[0]) - self.tolerance
        last = min(mapped[-1], theirs[-1]) + self.tolerance
        ours = int(np.count_nonzero((mapped >= first) & (mapped <= last)))
        return max(ours, len(self)), max(self.reference.count(first, last), len(self))

    @property
    def share(self) -> float:
        return len(self) / min(self.overlap)

    @cached_property
    def _closeness(self) -> float:
        """A few pulses that agree far better than they need to are the more convincing."""
        misses = self.clock(self.own.times[self.rows]) - self.reference.times[self.partners]
        return min(self.tolerance, max(_FINEST, 3 * float(np.abs(misses).max())))

    def chance(self, guesses: int) -> float:
        """The log of how often unrelated trains would pair as well, in so many guesses."""
        count, tries = len(self), min(self.overlap)
        denser = self.reference if self.overlap[0] <= self.overlap[1] else self.own
        span = self.own.times[self.rows[-1]] - self.own.times[self.rows[0]]
        drifts = 1 + MOST_DRIFT * span / self._closeness
        ways = lgamma(tries) - lgamma(count) - lgamma(tries - count + 1)
        luck = min(1.0, 2 * self._closeness / denser.usual_step)
        return log(guesses * drifts) + ways + (count - 1) * log(luck)

    def is_credible(self, guesses: int) -> bool:
        is_enough = len(self) >= FEWEST and self.share >= _LEAST_SHARE
        return is_enough and self.chance(guesses) < _MOST_CHANCE


def pair_up(
    reference: Train, expected: np.ndarray, gate: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Which expected times have a pulse within the gate, and that pulse. None is used twice."""
    partners = reference.nearest(expected)
    misses = np.abs(reference.times[partners] - expected)
    rows = np.flatnonzero(misses <= gate)
    while (twice := np.flatnonzero(np.diff(partners[rows]) == 0)).size:
        rows = np.delete(rows, twice + (misses[rows[twice]] <= misses[rows[twice + 1]]))
    return rows, partners[rows]


def grow(own: Train, reference: Train, row: int, at: float, tolerance: float) -> Pairing | None:
    """Suppose that pulse `row` came at `at`. Each wider window sharpens the drift for the next."""
    clock = ClockMap(own.times[row : row + 1], np.array([at]), 1.0)
    doubt, reach = MOST_DRIFT, 2
    while True:
        low = max(0, row - reach)
        window = own.times[low : row + reach + 1]
        expected = clock(window)
        gate = 1.5 * tolerance + doubt * np.abs(window - clock.own[0])
        rows, partners = pair_up(reference, expected, gate)
        ours, theirs = window[rows], reference.times[partners]
        if len(rows) >= 2:
            ours, theirs = _without_strays(ours, theirs, tolerance)
            fitted, span = fit_line(ours, theirs), ours[-1] - ours[0]
            if abs(fitted.slope - 1) <= MOST_DRIFT + tolerance / span:
                clock = fitted
                doubt = min(MOST_DRIFT, 2 * tolerance / span) if len(ours) > 2 else MOST_DRIFT
        inside = np.count_nonzero(
            (expected >= reference.times[0]) & (expected <= reference.times[-1])
        )
        tries = min(int(inside), reference.count(expected[0], expected[-1]))
        if tries >= 24 and len(ours) < tries / 4:
            return None
        if len(window) == len(own):
            break
        reach *= 2
    rows, partners = pair_up(reference, clock(own.times), tolerance)
    return Pairing(own, reference, rows, partners, clock, tolerance) if len(rows) > 1 else None


def _without_strays(
    ours: np.ndarray, theirs: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """A wide gate lets in chance pairs, which would tilt the line."""
    while len(ours) > 2:
        misses = np.abs(fit_line(ours, theirs)(ours) - theirs)
        keep = misses <= max(1.5 * tolerance, 0.7 * misses.max())
        if keep.all() or np.count_nonzero(keep) < 2:
            break
        ours, theirs = ours[keep], theirs[keep]
    return ours, theirs
