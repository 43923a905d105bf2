"""Matching two pulse trains, with pulses lost or extra, an unknown offset and drift."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from exp2nwb.exp2dict.sync.mapping import ClockMap, fit
from exp2nwb.exp2dict.sync.pairing import FEWEST, MOST_DRIFT, Pairing, Train, grow, pair_up
from exp2nwb.model.errors import ConversionError

_TOLERANCES = (5e-4, 2e-3, 8e-3, 32e-3)  # seconds: from hardware lines to software and cameras
_NEIGHBOURS = 8
_MOST_ANCHORS = 48
_LONGEST_RUN = 10  # of unpaired pulses on both sides at once
_ASK = "Give an approximate `offset` in `sync`: a pulse's reference time minus its own time"


@dataclass(frozen=True)
class Hint:
    """Reference time minus own time, roughly. Its `doubt` must be less than a train's period."""

    offset: float
    doubt: float = 0.0


@dataclass(frozen=True, eq=False)
class Match:
    clock: ClockMap
    own: np.ndarray  # the paired pulses
    reference: np.ndarray
    counts: tuple[int, int]  # of all pulses, own and reference
    overlap: tuple[int, int]  # of those while both trains ran
    period: float | None = None  # if it repeats, so that only the hint settled it
    unpaired: tuple[float, float] | None = None  # a stretch in which both have pulses, none paired

    @property
    def offset(self) -> float:
        return float(self.clock(self.own[0]) - self.own[0])

    @property
    def drift_ppm(self) -> float:
        return (self.clock.slope - 1) * 1e6

    @property
    def residual(self) -> float:
        return float(np.sqrt(np.mean((self.clock(self.own) - self.reference) ** 2)))


def match(own_times: np.ndarray, reference_times: np.ndarray, hint: Hint | None = None) -> Match:
    """Both trains rise. A match that is not certain is refused."""
    counts = f"{len(own_times):,} own and {len(reference_times):,} reference pulses"
    if min(len(own_times), len(reference_times)) < FEWEST:
        raise ConversionError(f"there are {counts}, but a match needs {FEWEST} of each.")
    own, reference = Train(own_times), Train(reference_times)
    found = _search(own, reference)
    period = _repeat(found) if found else None
    if found and period:
        found = _settle(found, period, hint)
    elif not found and hint and not hint.doubt:
        found = _near(
            own, reference, hint.offset, 0.4 * reference.period, _tolerances(own, reference)
        )
    if not found:
        raise ConversionError(
            f"the {counts} match at no offset, with drift of up to 500 ppm. Check that both are "
            "the same line and the same edge, in seconds, and that neither clock restarts. If "
            "few pulses are shared, an approximate `offset` may find them."
        )
    return _polish(found, period)


def _tolerances(own: Train, reference: Train) -> list[float]:
    widest = min(own.usual_step, reference.usual_step) / 5
    return sorted({min(tolerance, widest) for tolerance in _TOLERANCES})


def _likeness(few: Train, row: int, many: Train) -> np.ndarray:
    """For each pulse of `many`, how well its neighbours fit those of pulse `row` of `few`."""
    low = max(0, min(row - _NEIGHBOURS // 2, len(few) - _NEIGHBOURS - 1))
    score = np.zeros(len(many))
    for step in few.times[low : low + _NEIGHBOURS + 1] - few.times[row]:
        if step:
            expected = many.times + step
            miss = np.abs(many.times[many.nearest(expected)] - expected)
            miss = np.maximum(miss, 1e-5 + MOST_DRIFT * abs(step) / 2)
            score += np.maximum(0, np.log(many.usual_step / (4 * miss)))
    return score


def _guesses(own: Train, reference: Train) -> Iterator[list[tuple[int, int]]]:
    """Likely pairs of rows, for one anchor after another, spread over the shorter train."""
    is_swapped = len(own) > len(reference)
    few, many = (reference, own) if is_swapped else (own, reference)
    spread = (0.5 + np.arange(_MOST_ANCHORS) * 0.618034) % 1
    rows = [*(spread * len(few)).astype(int).tolist(), 0, len(few) - 1]
    for row in dict.fromkeys(rows):
        best = np.argsort(-_likeness(few, row, many), kind="stable")[:2].tolist()
        yield [(other, row) if is_swapped else (row, other) for other in best]


def _search(own: Train, reference: Train) -> Pairing | None:
    guesses, tolerances = len(own) * len(reference), _tolerances(own, reference)
    credible: list[Pairing] = []
    for pairs in _guesses(own, reference):
        for row, partner in pairs:
            grown = (grow(own, reference, row, reference.times[partner], t) for t in tolerances)
            credible += [found for found in grown if found and found.is_credible(guesses)]
        # A few pulses at the trains' ends can pair by luck, so only many end the search.
        if any(len(found) >= min(len(own), len(reference)) / 2 for found in credible):
            break
        if len(credible) > 16:
            break
    if not credible:
        return None
    best = min(credible, key=lambda found: found.chance(guesses))
    # A chance pair may have spoilt the tighter tolerances, so try them from other pairs too.
    tighter = [tolerance for tolerance in tolerances if tolerance < best.tolerance]
    for index, tolerance in product((0, len(best) // 2, -1), tighter):
        at = reference.times[best.partners[index]]
        found = grow(own, reference, int(best.rows[index]), at, tolerance)
        credible += [found] if found and found.is_credible(guesses) else []
    return min(credible, key=lambda found: found.chance(guesses))


def _repeat(found: Pairing) -> float | None:
    """How far away the nearest other match lies that is about as good, if there is one."""
    own, reference = found.own, found.reference
    steps = np.diff(own.times[found.rows])
    if len(found) < 6 and np.ptp(steps) <= 4 * found.tolerance:
        return float(steps.min())
    middle = len(found) // 2
    row, partner = int(found.rows[middle]), int(found.partners[middle])
    ours, at = float(own.times[row]), float(reference.times[partner])
    guesses = [(row, at + sign * train.period) for train in (own, reference) for sign in (-1, 1)]
    score = _likeness(own, row, reference)
    alike = np.flatnonzero(score >= 0.6 * score[partner])
    closest = alike[np.argsort(np.abs(alike - partner), kind="stable")[:7]]
    others = {*closest.tolist(), *np.argsort(-score)[:4].tolist()} - {partner}
    guesses += [(row, float(reference.times[other])) for other in others]
    # The stretch that was matched may also come twice in the own train.
    score = _likeness(reference, partner, own)
    guesses += [(other, at) for other in np.argsort(-score)[:4].tolist() if other != row]
    guesses.sort(key=lambda guess: abs(guess[1] - at - own.times[guess[0]] + ours))
    # Among few pulses, losses alone can make a wrong offset of a regular train look the best.
    enough = max(FEWEST, (0.6 if len(found) > 20 else 0.5) * len(found))
    for other, time in guesses:
        rival = grow(own, reference, other, time, found.tolerance)
        if rival and len(rival) >= enough:
            distance = abs(float(rival.clock(ours)) - at)
            if distance > 2 * found.tolerance:
                return distance
    return None


def _settle(found: Pairing, period: float, hint: Hint | None) -> Pairing:
    cause = f"the pulses repeat every {period:.4g} s, so they match at many offsets"
    ask = f"{_ASK}, to within {0.4 * period:.2g} s."
    if hint is None:
        raise ConversionError(f"{cause}, and no start times settle which. {ask}")
    if hint.doubt > period:
        raise ConversionError(f"{cause}, and start times are too coarse to settle which. {ask}")
    reach = (0.3 if hint.doubt else 0.4) * period
    near = _near(found.own, found.reference, hint.offset, reach, [found.tolerance])
    if near is None or near.share < 0.6 * found.share:
        whose = "that the start times give" if hint.doubt else "expected"
        raise ConversionError(f"{cause}, and none is near the {hint.offset:+.3f} s {whose}. {ask}")
    return near


def _near(
    own: Train, reference: Train, offset: float, reach: float, tolerances: list[float]
) -> Pairing | None:
    """The match within `reach` of an offset, at the first pulses, before drift adds up."""
    first = int(np.searchsorted(own.times, reference.times[0] - offset - reach))
    credible: list[Pairing] = []
    for row in range(first, min(len(own), first + 64)):
        distances = np.abs(reference.times - own.times[row] - offset)
        near = np.flatnonzero(distances <= reach)
        if len(near) > 3:
            near = near[np.argsort(-_likeness(own, row, reference)[near])[:3]]
        for partner in near:
            grown = (grow(own, reference, row, reference.times[partner], t) for t in tolerances)
            credible += [found for found in grown if found and found.is_credible(len(near))]
        if len(credible) >= 3 or any(len(found) > 100 for found in credible):
            break
    return min(credible, key=lambda found: found.chance(1), default=None)


def _polish(found: Pairing, period: float | None) -> Match:
    """Let the line bend, and pair again within what the jitter turns out to be."""
    own, reference, rows, partners = found.own, found.reference, found.rows, found.partners
    clock = fit(own.times[rows], reference.times[partners])
    for _ in range(8):
        misses = np.abs(clock(own.times[rows]) - reference.times[partners])
        gate = max(8 * float(np.median(misses)), found.tolerance if len(rows) < 20 else 2e-4)
        gate = min(gate, 2 * found.tolerance, min(own.usual_step, reference.usual_step) / 3)
        again, theirs = pair_up(reference, clock(own.times), gate)
        if len(again) < FEWEST or np.array_equal(again, rows):
            break
        is_settled = abs(len(again) - len(rows)) < len(rows) / 1000
        rows, partners = again, theirs
        clock = fit(own.times[rows], reference.times[partners])
        if is_settled:
            break
    # Between pairs, and beyond them at each end, count the pulses that each side has to spare.
    spare = np.minimum(
        np.diff(np.r_[-1, rows, len(own)]), np.diff(np.r_[-1, partners, len(reference)])
    )
    worst = int(spare.argmax())
    bounds = np.r_[own.times[0], own.times[rows], own.times[-1]]
    is_broken = spare[worst] > (_LONGEST_RUN if 0 < worst < len(rows) else _LONGEST_RUN // 2)
    return Match(
        clock,
        own.times[rows],
        reference.times[partners],
        (len(own), len(reference)),
        found.overlap,
        period,
        (float(bounds[worst]), float(bounds[worst + 1])) if is_broken else None,
    )
