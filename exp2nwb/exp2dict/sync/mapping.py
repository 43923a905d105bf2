"""The map from one clock to another, and fitting it to paired pulses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

_USUAL_DRIFT = 3e-4
_PULSES_PER_PIECE = 8
_MOST_PIECES = 256
_EXACT = 1e-7  # seconds; below this, residuals are rounding


@dataclass(frozen=True, eq=False)
class ClockMap:
    """Straight between its knots. Beyond the ends it goes on at `slope`."""

    own: np.ndarray
    reference: np.ndarray
    slope: float

    def __call__(self, times: Any) -> np.ndarray:
        times = np.asarray(times, np.float64)
        beyond = times - np.clip(times, self.own[0], self.own[-1])
        return np.interp(times, self.own, self.reference) + self.slope * beyond

    @property
    def identity(self) -> Any:
        return ("sync", self.own, self.reference, self.slope)

    @property
    def is_straight(self) -> bool:
        return len(self.own) == 1


def fit_line(own: np.ndarray, reference: np.ndarray) -> ClockMap:
    x, gap = own - own.mean(), reference - own
    y, spread = gap - gap.mean(), float(np.sum(x * x))
    moment = float(np.sum(x * y))
    noise = float(np.mean((y - x * moment / spread) ** 2)) if spread else 0.0
    # Over a short span, jitter would pass for a drift that no clock has.
    drift = moment / (spread + noise / _USUAL_DRIFT**2) if spread else 0.0
    return ClockMap(np.array([own.mean()]), np.array([own.mean() + gap.mean()]), 1 + drift)


def fit(own: np.ndarray, reference: np.ndarray) -> ClockMap:
    """A line, bent only as far as the pulses show that a clock wandered.

    Passing through every pulse would hand each one's jitter on to the events around it.
    """
    best = line = fit_line(own, reference)
    left, count = reference - line(own), len(own)

    def cost(clock: ClockMap, pieces: int) -> float:
        variance = np.mean((clock(own) - reference) ** 2) + _EXACT**2
        return float(count * np.log(variance) + 2 * pieces * np.log(count))

    least, pieces = cost(line, 0), 2
    while pieces <= min(_MOST_PIECES, count // _PULSES_PER_PIECE):
        knots = own[np.linspace(0, count - 1, pieces + 1).astype(int)]
        bent = ClockMap(knots, line(knots) + _heights(knots, own, left), line.slope)
        if (own_cost := cost(bent, pieces)) < least:
            best, least = bent, own_cost
        pieces *= 2
    return best


def _heights(knots: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The least-squares heights of a line that bends at the knots."""
    size = len(knots)
    piece = np.clip(np.searchsorted(knots, x, "right") - 1, 0, size - 2)
    right = (x - knots[piece]) / np.diff(knots)[piece]
    left = 1 - right
    middle = np.bincount(piece, left**2, size) + np.bincount(piece + 1, right**2, size)
    side = np.bincount(piece, left * right, size - 1)
    sums = np.bincount(piece, left * y, size) + np.bincount(piece + 1, right * y, size)
    # The system is tridiagonal, and LAPACK's threads cost more than this loop.
    for row in range(1, size):
        factor = side[row - 1] / middle[row - 1]
        middle[row] -= factor * side[row - 1]
        sums[row] -= factor * sums[row - 1]
    heights = sums / middle
    for row in range(size - 2, -1, -1):
        heights[row] -= side[row] * heights[row + 1] / middle[row]
    return heights
