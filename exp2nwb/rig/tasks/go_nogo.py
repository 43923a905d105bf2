"""Lick after the go stimulus, and not after the other."""

import math
import random
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.sensitivity import DEFAULT_WINDOW, OUTCOMES, sensitivity
from exp2nwb.rig.task_rig import Rig

_HIT, _MISS, _FALSE_ALARM, _CORRECT_REJECTION = OUTCOMES
_BLOCK = 10  # trials that are shuffled together, which keeps the mix even
_COLUMNS = {
    "stimulus": "go or no_go. It starts with the trial.",
    "outcome": f"{', '.join(OUTCOMES)}; early for a lick in the delay; or interrupted.",
    "response_time": "The first lick after the stimulus ended; NaN if there was none.",
    "d_prime": "d′ of the latest trials, with half a trial added to each count.",
}


def go_nogo(
    rig: Rig,
    trials: int = 200,
    go_fraction: float = 0.5,
    stimulus: float = 0.5,
    delay: float = 0.0,
    response_window: float = 1.5,
    minimum_interval: float = 1.0,
    maximum_interval: float = 2.0,
    timeout: float = 3.0,
    puff: float = 0.0,
    window: int = DEFAULT_WINDOW,
    imaging: bool = False,
) -> None:
    """Times are in seconds. A false alarm costs `timeout`, and a gas puff if `puff` is set."""
    if puff and not rig.has("puff"):
        raise ConversionError("the rig has no puff. Add it to the rig file, or leave out -O puff.")
    answer = rig.threshold("response window", response_window, 0.1, "s", minimum=0.05)
    rig.log.describe(
        "trials", description="Go/no-go trials.", columns=_COLUMNS, times=["response_time"]
    )
    if imaging:
        rig.start_imaging()
    outcomes: list[str] = []
    for number, go in enumerate(schedule(trials, go_fraction), 1):
        rig.wait(random.uniform(minimum_interval, maximum_interval))
        kind, outcome, response = "go" if go else "no_go", "interrupted", None
        pauses = rig.pauses
        rig.log.begin("trials", stimulus=kind, outcome=outcome)
        try:
            rig.pulse(kind, stimulus)
            rig.wait(stimulus)
            early = response = rig.wait_for_lick(delay) if delay else None
            if early is None:
                response = rig.wait_for_lick(answer.value)
            if rig.pauses == pauses:
                outcome = "early" if early is not None else _outcome(go, response is not None)
            if outcome == _HIT:
                rig.reward()
            elif outcome == _FALSE_ALARM and puff:
                rig.pulse("puff", puff)
        finally:
            outcomes.append(outcome)
            score = sensitivity(outcomes[-window:])
            response = math.nan if response is None else response
            rig.log.end("trials", outcome=outcome, response_time=response, d_prime=score.d_prime)
        rig.show("trial", f"{number} of {trials}: {outcome.replace('_', ' ')}")
        if not math.isnan(score.d_prime):
            rates = f"hits {score.hit_rate:.0%}, false alarms {score.false_alarm_rate:.0%}"
            rig.show("d′", f"{score.d_prime:.2f} ({rates})")
        if outcome in (_FALSE_ALARM, "early"):
            rig.wait(timeout)


def _outcome(go: bool, licked: bool) -> str:
    if go:
        return _HIT if licked else _MISS
    return _FALSE_ALARM if licked else _CORRECT_REJECTION


def schedule(trials: int, go_fraction: float) -> list[bool]:
    order: list[bool] = []
    for start in range(0, trials, _BLOCK):
        size = min(_BLOCK, trials - start)
        wanted = round((start + size) * go_fraction) - round(start * go_fraction)
        order += random.sample([True, False], size, counts=[wanted, size - wanted])
    return order


def check(options: dict[str, Any]) -> None:
    rules = {
        "trials and window must be 1 or more": options["trials"] and options["window"],
        "go_fraction must be from 0 to 1": options["go_fraction"] <= 1,
        "stimulus must be above 0 s, and at most 60 s": 0 < options["stimulus"] <= 60,
        "response_window must be at least 0.05 s": options["response_window"] >= 0.05,
        "puff must be at most 1 s": options["puff"] <= 1,
        "minimum_interval must not exceed maximum_interval": (
            options["minimum_interval"] <= options["maximum_interval"]
        ),
    }
    if broken := [f"{rule}. Change it with -O." for rule, kept in rules.items() if not kept]:
        raise ConversionError(*broken)
