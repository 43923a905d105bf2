"""The times of samples that come in blocks, of which only the first sample has a time."""

import numpy as np
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors._records import locate

from exp2nwb import LazyArray, Session

# In samples. Blocks jitter by less than one, and the smallest gap is one.
_GAP = 0.9


class BlockTimes(LazyArray):
    parallel = True

    def __init__(self, starts: np.ndarray, counts: np.ndarray, rate: float) -> None:
        self._starts, self._firsts, self._rate = starts, np.r_[0, np.cumsum(counts)], rate
        self.shape, self.dtype = (int(self._firsts[-1]),), np.dtype(np.float64)
        self.identity = (starts, self._firsts, rate)

    def read(self, start: int, stop: int) -> np.ndarray:
        block, within = locate(self._firsts, start, stop)
        return self._starts[block] + within / self._rate

    def at(self, samples: np.ndarray) -> np.ndarray:
        block = np.searchsorted(self._firsts, samples, "right") - 1
        return self._starts[block] + (samples - self._firsts[block]) / self._rate


def block_timing(
    session: Session, source: object, starts: np.ndarray, counts: np.ndarray, rate: float
) -> Dictionary:
    """A rate if there is no gap and no block then strays by half a sample; else timestamps."""
    starts, counts = starts[counts > 0], counts[counts > 0].astype(np.int64)
    strays = (starts - starts[0]) * rate - (np.cumsum(counts) - counts)
    jumps = np.diff(strays)
    if np.abs(jumps).max(initial=0) < _GAP:
        if np.abs(strays).max() < 0.5:
            return {"rate": rate, "starting_time": float(starts[0])}
        if np.ptp(strays) < 1:  # the first block jitters too
            middle = (strays.min() + strays.max()) / 2
            return {"rate": rate, "starting_time": float(starts[0] + middle / rate)}
    if (gaps := jumps[jumps >= _GAP]).size:
        session.note(f"{source} has {len(gaps)} gaps of {gaps.sum() / rate:.6g} s in all, now kept")
    if (back := np.flatnonzero(jumps <= -1)).size:
        session.warn(
            f"{source}: its clock steps back {len(back)} times, first at {starts[back[0]]:.3f} s. "
            "The times are stored as recorded; check them."
        )
    return {"timestamps": BlockTimes(starts, counts, rate)}


def fitted_rate(starts: np.ndarray, counts: np.ndarray, stated: float, tick: float) -> float:
    """The rate that the blocks' times show, between gaps. The times are rounded to `tick`."""
    starts, counts = starts[counts > 0], counts[counts > 0].astype(np.int64)
    steps, firsts = np.diff(starts), np.cumsum(counts) - counts
    if not len(steps):
        return stated
    period = float(np.median(steps / counts[:-1]))
    regular = np.abs(steps - counts[:-1] * period) < _GAP * period
    # A few odd steps are more likely gaps than the mark of another rate.
    needed = 1 if abs(period * stated - 1) < 0.02 else max(3, len(steps) / 2)
    if regular.sum() < needed:
        return stated
    run = np.r_[0, np.cumsum(~regular)]
    x, y = (v - (np.bincount(run, v) / np.bincount(run))[run] for v in (firsts, starts - starts[0]))
    if np.abs(y - x / stated).max() <= tick:
        return stated
    return float((x * x).sum() / (x * y).sum())
