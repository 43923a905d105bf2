"""Deciding whether timestamps amount to a rate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary

_BLOCK = 1 << 18


def blocks(array: Any) -> Iterator[tuple[int, np.ndarray]]:
    for start in range(0, len(array), _BLOCK):
        yield start, np.asarray(array[start : start + _BLOCK])


@dataclass(frozen=True)
class Survey:
    """The straight line that fits all of the times best, and how they stray from it."""

    start: float
    period: float
    worst: float  # the largest distance from the line, in seconds
    shortest_step: float
    longest_step: float

    @property
    def rises(self) -> bool:
        return self.shortest_step > 0


def survey(times: Any) -> Survey:
    """`times` has two or more values. NaN among them makes every figure NaN."""
    count, first = len(times), float(times[0])
    chord = (float(times[count - 1]) - first) / (count - 1)
    # Fitting what is left after the chord keeps epoch-sized times from swamping the sums.
    middle, total, moment = (count - 1) / 2, 0.0, 0.0
    for start, block in blocks(times):
        index = np.arange(start, start + len(block), dtype=np.float64)
        left = (block - first) - chord * index
        total += left.sum()
        moment += float(np.einsum("i,i", left, index - middle))
    tilt = moment / (count * (count**2 - 1) / 12)
    period, offset = chord + tilt, total / count - tilt * middle
    worst, shortest, longest, previous = [], [], [], np.empty(0)
    for start, block in blocks(times):
        index = np.arange(start, start + len(block), dtype=np.float64)
        worst.append(np.abs((block - first) - period * index - offset).max())
        steps = np.diff(np.r_[previous, block])
        shortest.append(steps.min())
        longest.append(steps.max())
        previous = block[-1:]
    return Survey(first + offset, period, np.max(worst), np.min(shortest), np.max(longest))


def time_fields(
    times: Any, tolerance: float, nominal: float | None = None, found: Survey | None = None
) -> Dictionary:
    """A rate if no time then strays by more than `tolerance` samples, or else the timestamps."""
    if len(times) < 2:
        if nominal and len(times):
            return {"rate": nominal, "starting_time": float(times[0])}
        return {"timestamps": times}
    found = found or survey(times)
    rounding = 2 * float(np.spacing(abs(found.start) + found.period * len(times)))
    has_gap = found.longest_step > 1.5 * found.period
    if not (found.rises and found.worst <= tolerance * found.period + rounding) or has_gap:
        return {"timestamps": times}
    # Where a round rate is as true as the fitted one, the fit's last digits are noise.
    for rate in (nominal, float(f"{1 / found.period:.9g}")):
        drift = abs(1 / rate - found.period) * len(times) if rate else np.inf
        if drift + found.worst <= 1e-6 * found.period + 2 * rounding:
            return {"rate": rate, "starting_time": float(times[0])}
    return {"rate": float(1 / found.period), "starting_time": float(found.start)}
