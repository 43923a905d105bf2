"""Hit rate, false-alarm rate and d′ over a sliding window of trials."""

from collections import Counter
from typing import Any

import numpy as np

from exp2nwb.analysis import choosing
from exp2nwb.analysis.events import TRIALS, cell_texts, described_table
from exp2nwb.analysis.parameters import Parameters
from exp2nwb.analysis.results import Parts, module_parts
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.model.errors import listing
from exp2nwb.model.sensitivity import DEFAULT_WINDOW, OUTCOMES, Sensitivity, sensitivity
from exp2nwb.model.values import Rows

OPTIONS = {
    "table": "the table of trials (default intervals.trials)",
    "outcome": "the column of outcomes (default outcome)",
    **{name: f"the values of that column that mean {name.replace('_', ' ')}" for name in OUTCOMES},
    "go": "instead of outcomes: a true-or-false column for go trials",
    "responded": "with `go`: a true-or-false column for whether the animal responded",
    "window": f"how many trials, up to each one, are counted (default {DEFAULT_WINDOW})",
    "name": "the processing module for the results (default performance)",
}
_ALSO_CALLED = {
    "false_alarm": ["fa", "falsealarm"],
    "correct_rejection": ["cr", "correct_reject", "correctrejection", "correctreject"],
}
_TRUTH = {"true": 1, "yes": 1, "1": 1, "go": 1, "false": 0, "no": 0, "0": 0, "nogo": 0, "no_go": 0}
_MEANINGS = {
    "hit_rate": "Hits over go trials; NaN without any.",
    "false_alarm_rate": "False alarms over no-go trials; NaN without any.",
    "d_prime": "z(hit rate) - z(false-alarm rate), with half a trial added to each count.",
}


def parts(session: AnalysisSession) -> Parts:
    parameters = Parameters(session, "performance")
    home = f"processing.{parameters.name('performance')}"
    window = parameters.count("window", DEFAULT_WINDOW, least=1)
    tables = choosing.of_type(session, "TimeIntervals")
    trials = choosing.named(session, "table", parameters.text("table", TRIALS), tables, "table")
    is_paired = "go" in session.options or "responded" in session.options
    given = (_from_responses if is_paired else _from_outcomes)(session, parameters, trials)
    order = np.argsort(trials["start_time"][:], kind="stable")
    outcomes = [given[row] for row in order]
    whole, counts = sensitivity(outcomes), Counter(outcomes)
    _report(session, trials, counts, whole)
    sliding = [
        sensitivity(outcomes[max(0, end - window) : end]) for end in range(1, len(order) + 1)
    ]
    by_trial = {
        "trial": (Rows(trials.path, order), "The last trial of the window."),
        "outcome": (outcomes, "That trial's outcome, as it was understood."),
        **_figures(sliding),
    }
    totals = {name: ([counts[name]], "The number of such trials.") for name in OUTCOMES}
    return module_parts(
        home,
        f"Performance in {trials.path}.",
        {
            f"{home}.by_trial": described_table(by_trial),
            f"{home}.by_trial.description": f"Over the last {window} trials, or all so far.",
            f"{home}.session": described_table(totals | _figures([whole])),
            f"{home}.session.description": "Over all trials.",
            **parameters.table(f"{home}.parameters"),
        },
    )


def _figures(rows: list[Sensitivity]) -> dict[str, tuple[Any, str]]:
    return {name: ([getattr(row, name) for row in rows], text) for name, text in _MEANINGS.items()}


def _from_outcomes(session: AnalysisSession, parameters: Parameters, trials: Any) -> list[str]:
    column = choosing.column_name(session, "outcome", trials, parameters.text("outcome", "outcome"))
    cells, meaning = cell_texts(trials, column), dict[str, str]()

    def spelling(text: str) -> str:
        return "-" * text.startswith("-") + choosing.plain(text)

    stated = {name: parameters.texts(name) for name in OUTCOMES}
    for name in OUTCOMES:
        meaning |= dict.fromkeys([] if stated[name] else [name, *_ALSO_CALLED.get(name, [])], name)
    every = [spelling(value) for values in stated.values() for value in values]
    for name, values in stated.items():
        for value in map(spelling, values):
            if every.count(value) > 1:
                raise parameters.wrong(name, "a value that no other outcome has")
            if value not in map(spelling, cells):
                session.warn(f"the option {name}: no trial's {column} is {value}.")
            meaning[value] = name
    return [meaning.get(spelling(cell), f"other: {cell}") for cell in cells]


def _from_responses(session: AnalysisSession, parameters: Parameters, trials: Any) -> list[str]:
    truths = []
    for option in ("go", "responded"):
        name = parameters.text(option)
        if name is None:
            raise session.fault("the options go and responded each name a column. Give both.")
        cells = cell_texts(trials, choosing.column_name(session, option, trials, name))
        keys = [cell if cell.startswith("-") else choosing.plain(cell) for cell in cells]
        if odd := set(keys) - {*_TRUTH, "(blank)"}:
            raise parameters.wrong(
                option, f"a true-or-false column; this has {listing(sorted(odd))}"
            )
        truths.append([_TRUTH.get(key) for key in keys])
    return [
        "other: (blank)" if go is None or did is None else OUTCOMES[2 * (1 - go) + 1 - did]
        for go, did in zip(*truths, strict=True)
    ]


def _report(
    session: AnalysisSession, trials: Any, counts: Counter[str], whole: Sensitivity
) -> None:
    others = [
        f"{name.removeprefix('other: ')} ({count})"
        for name, count in counts.items()
        if name not in OUTCOMES
    ]
    fix = "Say what a value means with options such as -O hit=VALUE."
    if not any(counts[name] for name in OUTCOMES):
        raise session.fault(
            f"no trial of {trials.path} is a {listing(OUTCOMES)}; there are only "
            f"{listing(others) or 'no trials'}. {fix}"
        )
    if others:
        session.warn(f"these outcomes are not counted: {listing(others)}. {fix}")
    if np.isnan(whole.d_prime):
        absent = "go" if np.isnan(whole.hit_rate) else "no-go"
        session.warn(f"{trials.path} has no {absent} trials, so d′ is NaN.")
    session.note(
        f"over the session: hit rate {whole.hit_rate:.2f}, false-alarm rate "
        f"{whole.false_alarm_rate:.2f}, d′ {whole.d_prime:.2f}"
    )
