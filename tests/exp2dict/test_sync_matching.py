"""The matcher alone, on trains with a known truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from exp2nwb import ConversionError
from exp2nwb.exp2dict.sync.matching import Hint, match


def seen(truth, rng, lost=0.1, extra=0.0, jitter=1e-4):
    kept = truth[rng.random(len(truth)) >= lost]
    false = rng.uniform(truth[0], truth[-1], int(extra * len(truth)))
    return np.unique(np.r_[kept + rng.normal(0, jitter, len(kept)), false])


@given(
    seed=st.integers(0, 2**32),
    offset=st.floats(-1e4, 1e4),
    ppm=st.floats(-500, 500),
    lost=st.floats(0, 0.25),
    extra=st.floats(0, 0.2),
    cut=st.integers(0, 1500),
)
def test_every_event_of_an_hour_lands_within_a_fifth_of_a_millisecond(
    seed, offset, ppm, lost, extra, cut
):
    rng = np.random.default_rng(seed)
    truth = np.cumsum(rng.uniform(0.5, 1.5, 3600))
    own = (truth - offset) / (1 + ppm * 1e-6)
    found = match(
        seen(own[cut:], rng, lost, extra), seen(truth[: 3600 - cut // 2], rng, lost, extra)
    )
    assert np.abs(found.clock(own) - truth).max() < 2e-4
    assert found.drift_ppm == pytest.approx(ppm, abs=0.1)
    assert found.period is None and found.unpaired is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [3, 6, 200])
def test_unrelated_trains_are_refused(seed, count):
    rng = np.random.default_rng(seed)
    with pytest.raises(ConversionError, match="no offset"):
        match(*np.cumsum(rng.uniform(0.5, 1.5, (2, count)), axis=1))


def test_three_pulses_suffice_unless_they_are_regular():
    own = np.array([1.0, 4.0, 9.5])
    assert match(own, np.r_[2.0, own + 7, 31.3]).offset == pytest.approx(7)
    with pytest.raises(ConversionError, match="offset"):
        match(np.arange(3.0), np.arange(3.0) + 7)
    with pytest.raises(ConversionError, match="2 own and 3 reference"):
        match(own[:2], own)


@pytest.mark.parametrize("steps", [[1.0], [0.3, 0.9, 0.55, 1.7]])
def test_a_repeating_train_needs_a_hint(steps):
    rng = np.random.default_rng(1)
    truth = np.cumsum(np.tile(steps, 3000 // len(steps)))
    own, reference = seen(truth / 1.0004 - 20.25, rng), seen(truth, rng)
    with pytest.raises(ConversionError, match=r"many offsets.*`offset`"):
        match(own, reference)
    assert match(own, reference, Hint(20.0)).offset == pytest.approx(20.25, abs=0.01)
    with pytest.raises(ConversionError, match="none is near"):
        match(own, reference, Hint(20.25 + sum(steps) / 2))


def test_start_times_cannot_settle_a_fast_train():
    with pytest.raises(ConversionError, match="too coarse"):
        match(np.arange(100) / 10, np.arange(100) / 10 + 3, Hint(3.0, doubt=0.9))


def test_a_wandering_clock_is_followed():
    rng = np.random.default_rng(2)
    own = np.cumsum(rng.uniform(0.5, 1.5, 3600))
    truth = own + 5 + 4e-3 * np.sin(own / 500)
    assert np.abs(match(seen(own, rng), seen(truth, rng)).clock(own) - truth).max() < 2e-4


def test_software_jitter_is_averaged():
    rng = np.random.default_rng(3)
    own = np.cumsum(rng.uniform(3, 9, 300))
    found = match(seen(own, rng, jitter=5e-3), own + 2)
    assert found.offset == pytest.approx(2, abs=2e-3) and len(found.own) > 250


def test_a_jump_is_reported():
    own = np.cumsum(np.random.default_rng(4).uniform(0.5, 1.5, 500))
    assert match(own, own + 0.2 * (own > own[400])).unpaired == (own[400], own[-1])


def test_three_pulses_are_found_among_many():
    reference = np.cumsum(np.random.default_rng(5).uniform(0.5, 1.5, 50))
    assert match(reference[[20, 23, 31]] - 4, reference).offset == pytest.approx(4)
