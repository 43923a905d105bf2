"""Hit rate, false-alarm rate and d′, for the rig's live figure and the performance analysis."""

from collections import Counter
from collections.abc import Iterable
from math import nan
from statistics import NormalDist
from typing import NamedTuple

OUTCOMES = ("hit", "miss", "false_alarm", "correct_rejection")
DEFAULT_WINDOW = 50  # trials


class Sensitivity(NamedTuple):
    hit_rate: float
    false_alarm_rate: float
    d_prime: float


def sensitivity(outcomes: Iterable[str]) -> Sensitivity:
    """The figures of some trials. Outcomes not in OUTCOMES, such as `early`, do not count.

    A figure whose kind of trial is absent is NaN. For d′ only, half a trial is added to each of
    the four counts (the log-linear rule), so that a perfect score stays finite.
    """
    counts = Counter(outcomes)
    hits, misses, alarms, rejections = (counts[outcome] for outcome in OUTCOMES)
    go, no_go = hits + misses, alarms + rejections
    z = NormalDist().inv_cdf
    return Sensitivity(
        hits / go if go else nan,
        alarms / no_go if no_go else nan,
        z((hits + 0.5) / (go + 1)) - z((alarms + 0.5) / (no_go + 1)) if go and no_go else nan,
    )
