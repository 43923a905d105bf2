"""Whether a signal changes at events by more than chance."""

import numpy as np
from scipy import fft, special

_LONGEST_SUM = 1 << 15
_FLOOR = 1e-12  # what a convolution by FFT can resolve


def p_of_change(changes: np.ndarray, elsewhere: np.ndarray) -> float:
    """Two-sided, for each event's response less its baseline. Both tests must agree.

    The t-test alone is fooled by skewed signals, such as sparse spikes; the changes at other
    times alone, by noise that is larger during trials.
    """
    if len(changes) < 2:
        return np.nan
    paired = _t_test(changes)
    return max(paired, _against(changes, elsewhere)) if len(elsewhere) else paired


def _t_test(changes: np.ndarray) -> float:
    mean, error = abs(changes.mean()), changes.std(ddof=1) / np.sqrt(len(changes))
    if error == 0:
        return 0.0 if mean else 1.0
    return float(2 * special.stdtr(len(changes) - 1, -mean / error))


def _against(changes: np.ndarray, elsewhere: np.ndarray) -> float:
    """How often as many events at random times would add up to a change so far out.

    With the changes rounded to levels, the sum's distribution is a convolution, so nothing is
    drawn at random.
    """
    pool, count = np.r_[changes, elsewhere], len(changes)
    if not np.ptp(pool):
        return 1.0
    top = int(np.clip(_LONGEST_SUM // count, 32, 256))
    levels = np.rint((pool - pool.min()) / np.ptp(pool) * top).astype(int)
    size = fft.next_fast_len(top * count + 1, real=True)
    chances = fft.irfft(fft.rfft(np.bincount(levels) / len(pool), size) ** count, size)
    total = levels[:count].sum()
    return float(np.clip(2 * min(chances[: total + 1].sum(), chances[total:].sum()), _FLOOR, 1))


def adjusted(p_values: np.ndarray, method: str) -> np.ndarray:
    """By Benjamini and Hochberg (`fdr`) or by Holm. NaN is a test that was not made."""
    made = np.flatnonzero(np.isfinite(p_values))
    order = made[np.argsort(p_values[made])]
    ranks, result = np.arange(1, len(order) + 1), np.full(len(p_values), np.nan)
    if method == "holm":
        result[order] = np.maximum.accumulate(p_values[order] * ranks[::-1])
    else:
        result[order] = np.minimum.accumulate((p_values[order] * len(order) / ranks)[::-1])[::-1]
    return np.minimum(result, 1)
