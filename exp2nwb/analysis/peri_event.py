"""Traces or spikes around events: trial averages by group, and which cells respond."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from exp2nwb.analysis import choosing, events
from exp2nwb.analysis.events import Events, described_table
from exp2nwb.analysis.parameters import Parameters, Span
from exp2nwb.analysis.results import Parts, module_parts
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.analysis.signals import (
    Signals,
    SpikeTrain,
    Trace,
    period_of,
    ratio,
    spikes_of,
    traces_of,
)
from exp2nwb.model.errors import listing
from exp2nwb.model.extras import require
from exp2nwb.model.values import Rows

OPTIONS = {
    "series": "the traces or the table of units; by default the only ΔF/F series or units table",
    **events.OPTIONS,
    "window": "seconds around each event (default -1,3)",
    "baseline": "the seconds to compare with (default: the window up to the event)",
    "response": "the seconds that are tested (default: the window from the event)",
    "bin": "seconds to average over (default: none for traces, 0.05 for spikes)",
    "alpha": "the rate of false findings that is accepted (default 0.05)",
    "correction": "fdr (Benjamini-Hochberg, default) or holm, over all cells and groups",
    "name": "the processing module for the results (default peri_event)",
}
_OTHER_TIMES = 5000
_MOST_VALUES = 1 << 25
_FEWEST_EVENTS = 5


@dataclass
class _Windows:
    whole: Span
    baseline: Span
    response: Span
    lags: np.ndarray
    bin: float | None

    @property
    def reach(self) -> Span:
        ends = [*self.whole, *self.baseline, *self.response]
        return min(ends), max(ends)

    def aligned(self, signal: Trace | SpikeTrain, times: np.ndarray) -> np.ndarray:
        moments = times[:, None] + self.lags
        if self.bin is None and isinstance(signal, Trace):
            return signal.at(moments)
        assert self.bin is not None
        return signal.mean(moments - self.bin / 2, moments + self.bin / 2)

    def levels(self, signal: Trace | SpikeTrain, times: np.ndarray) -> list[np.ndarray]:
        return [signal.mean(times + a, times + b) for a, b in (self.baseline, self.response)]


def parts(session: AnalysisSession) -> Parts:
    require("scipy", "analysis", "peri-event")
    from exp2nwb.analysis.significance import adjusted

    parameters = Parameters(session, "peri-event")
    home = f"processing.{parameters.name('peri_event')}"
    alpha = parameters.number("alpha", 0.05, 1e-9, 0.5)
    correction = parameters.choice("correction", ("fdr", "holm"))
    signals = _signals(session, parameters)
    windows = _windows(parameters, signals)
    found = events.chosen_events(session, parameters)
    start, stop = windows.reach
    found = found.without(
        session,
        ~signals.coverage.holds(found.times + start, found.times + stop),
        f"has a window ({start:g} to {stop:g} s) beyond the recording of {signals.source.path} "
        f"({signals.coverage})",
        "Shorten `window`, or check that both are on one clock.",
    )
    if len(windows.lags) * max(len(found), signals.count * len(found.names)) > _MOST_VALUES:
        raise session.fault(f"the window has {len(windows.lags):,} lags. Give a longer `bin`.")
    figures, aligned = _measure(session, signals, windows, found)
    figures["p_adjusted"] = adjusted(figures["p_value"], correction)
    figures["responsive"] = figures["p_adjusted"] <= alpha
    _report(session, signals, found, figures)
    parameters.keep("unit", signals.unit)
    about = f"{signals.source.path} around {found.label}, in {signals.unit}."
    more = {} if aligned is None else {"aligned": (aligned, f"By lag and column: {about}")}
    series = None if signals.times is None else signals.source
    meaning = "the middle of each bin" if windows.bin else "each interpolated sample"
    return module_parts(
        home,
        about,
        {
            f"{home}.responses": _responses(signals, found, figures, correction, alpha),
            f"{home}.responses.description": f"A row for each group and column of {about}",
            f"{home}.lags": described_table({"lag": (windows.lags, "Seconds after the event.")}),
            f"{home}.lags.description": f"The time axis of mean, sem and aligned: {meaning}.",
            **found.as_intervals(f"{home}.events", windows.whole, series, signals.times, **more),
            **parameters.table(f"{home}.parameters"),
        },
    )


def _signals(session: AnalysisSession, parameters: Parameters) -> Signals:
    units, series = choosing.of_type(session, "Units"), choosing.of_type(session, "TimeSeries")
    what = "series of traces or table of units"
    if name := parameters.text("series"):
        source = choosing.named(session, "series", name, [*units, *series], what)
    else:
        holders = choosing.of_type(session, "DfOverF")
        relative = [own for holder in holders for own in holder.find("RoiResponseSeries")]
        traces = relative or [own for own in series if own.is_a("RoiResponseSeries")]
        others = [own for own in series if getattr(own.data, "ndim", 0) in (1, 2)]
        others = choosing.not_made_by(session, "calcium", others)
        if not (candidates := [*traces, *units] or others):
            raise session.fault(
                "it has no traces or spikes. For a movie, run exp2nwb analyze calcium first."
            )
        source = choosing.only(session, "series", candidates, what)
    parameters.keep("series", source.path)
    return spikes_of(session, source) if source in units else traces_of(session, source)


def _windows(parameters: Parameters, signals: Signals) -> _Windows:
    whole = parameters.span("window", (-1.0, 3.0))
    baseline = parameters.span("baseline", (whole[0], 0) if whole[0] < 0 else None)
    response = parameters.span("response", (max(whole[0], 0), whole[1]) if whole[1] > 0 else None)
    if baseline is None or response is None:
        raise parameters.wrong("window", "one that spans 0, or give `baseline` and `response` too")
    if baseline[0] < response[1] and response[0] < baseline[1]:
        raise parameters.wrong("baseline", f"seconds that do not overlap the response, {response}")
    size = parameters.positive("bin", 0.05 if signals.times is None else None)
    period = 0.0 if signals.times is None else period_of(signals.times)
    lengths = {"baseline": np.ptp(baseline), "response": np.ptp(response), "bin": size or period}
    for name, length in lengths.items():
        if length < period * 0.999:
            raise parameters.wrong(name, f"at least the time between samples, {period:g} s")
    step = size or period
    first, last = int(np.ceil(whole[0] / step - 1e-6)), int(np.floor(whole[1] / step + 1e-6))
    if not 1 <= last - first <= _MOST_VALUES:
        raise parameters.wrong("bin" if size else "window", "from one to a few thousand steps")
    lags = (np.arange(first, last) + 0.5) * size if size else np.arange(first, last + 1) * step
    return _Windows(whole, baseline, response, np.round(lags, 9), size)


def _measure(
    session: AnalysisSession, signals: Signals, windows: _Windows, found: Events
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each figure for all columns of the first group, then of the second, and so on."""
    from exp2nwb.analysis.significance import p_of_change

    shape = (len(found), len(windows.lags), signals.count)
    aligned = np.empty(shape, np.float32) if np.prod(shape) <= _MOST_VALUES else None
    if aligned is None:
        session.note("the single trials are too many to store, so only their averages are")
    members = [found.groups == group for group in range(len(found.names))]
    tested = [_apart(found.times, own, windows) for own in members]
    if crowded := len(found) - sum(int(own.sum()) for own in tested):
        session.note(f"{crowded} events follow others so closely that only the averages use them")
    others = _other_times(signals, windows, found)
    figures: dict[str, list[Any]] = defaultdict(list)
    gappy = []
    for column, signal in enumerate(signals):
        cuts = windows.aligned(signal, found.times)
        if aligned is not None:
            aligned[:, :, column] = cuts
        gappy += [column] * bool(np.isnan(cuts).any())
        before, after = windows.levels(signal, found.times)
        known = np.isfinite(after - before)
        elsewhere = np.diff(windows.levels(signal, others), axis=0)[0]
        elsewhere = elsewhere[np.isfinite(elsewhere)]
        for own, apart in zip(members, tested, strict=True):
            mean, sem = _mean_and_error(cuts[own])
            used = own & known
            figures["mean"].append(mean)
            figures["sem"].append(sem)
            figures["events"].append(used.sum())
            figures["baseline"].append(ratio(before[used].sum(), used.sum()))
            figures["response"].append(ratio(after[used].sum(), used.sum()))
            figures["p_value"].append(p_of_change((after - before)[apart & known], elsewhere))
    if gappy:
        session.warn(
            f"{signals.source.path} is NaN or unobserved in some windows of the columns "
            f"{listing(gappy, 8)}. Averages pass over those samples, and are NaN where all are."
        )
    order = np.arange(len(figures["events"])).reshape(signals.count, -1).T.ravel()
    return {name: np.array(values)[order] for name, values in figures.items()}, aligned


def _mean_and_error(cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts = np.isfinite(cuts).sum(axis=0)
    mean = ratio(np.nansum(cuts, axis=0), counts)
    squares = np.nansum((cuts - mean) ** 2, axis=0)
    return mean, np.sqrt(ratio(squares, counts * (counts - 1)))


def _apart(times: np.ndarray, members: np.ndarray, windows: _Windows) -> np.ndarray:
    """Events whose windows share samples are not independent evidence."""
    least = max(np.ptp(windows.baseline), np.ptp(windows.response)) - 1e-9
    kept, last = np.zeros(len(times), bool), -np.inf
    for index in np.flatnonzero(members):
        if times[index] - last >= least:
            kept[index], last = True, times[index]
    return kept


def _other_times(signals: Signals, windows: _Windows, found: Events) -> np.ndarray:
    """Moments spread over the recording; none if it holds little but the windows themselves."""
    (start, stop), coverage = windows.reach, signals.coverage
    room = np.maximum(coverage.stops - coverage.starts - (stop - start), 0)
    if room.sum() < (stop - start) * min(len(found), len(room)):
        return np.empty(0)
    ends = np.cumsum(room)
    places = (np.arange(_OTHER_TIMES) + 0.5) / _OTHER_TIMES * ends[-1]
    stretch = np.searchsorted(ends, places)
    return coverage.stops[stretch] - stop - (ends[stretch] - places)


def _report(
    session: AnalysisSession, signals: Signals, found: Events, figures: dict[str, np.ndarray]
) -> None:
    sizes = np.bincount(found.groups)
    responsive = figures["responsive"].reshape(len(sizes), -1).sum(axis=1)
    counts = [
        f"{name}: {count} ({size} events)"
        for name, count, size in zip(found.names, responsive, sizes, strict=True)
    ]
    session.note(f"responsive, of {signals.count}, in the group {listing(counts)}")
    if few := [name for name, n in zip(found.names, sizes, strict=True) if n < _FEWEST_EVENTS]:
        session.warn(
            f"the groups {listing(few)} have under {_FEWEST_EVENTS} events, so a response may well "
            "be missed. With one event, the standard error and p-value are NaN."
        )


def _responses(
    signals: Signals, found: Events, figures: dict[str, np.ndarray], correction: str, alpha: float
) -> Any:
    groups, unit = len(found.names), signals.unit
    method = "Holm's method" if correction == "holm" else "the false discovery rate"
    columns: dict[str, tuple[Any, str]] = {
        "group": (np.repeat(found.names, signals.count).tolist(), "The group of events."),
        "column": (
            np.tile(np.arange(signals.count), groups),
            f"The column, or for units the row, of {signals.source.path}, from 0.",
        ),
    }
    if rows := signals.rows:
        columns["source"] = (Rows(rows.table, np.tile(rows.rows, groups)), "Its ROI or unit.")
    meanings = {
        "events": "How many events had both a baseline and a response.",
        "mean": f"The mean over events at each lag, in {unit}. No baseline is subtracted.",
        "sem": f"The standard error of that mean, in {unit}.",
        "baseline": f"The mean in the baseline window, in {unit}.",
        "response": f"The mean in the response window, in {unit}.",
        "p_value": "Two-sided: the larger of a paired t-test and a test against random times.",
        "p_adjusted": f"Corrected over all rows by {method}.",
        "responsive": f"Whether p_adjusted is at most {alpha:g}; the change may be up or down.",
    }
    return described_table(columns | {n: (figures[n], about) for n, about in meanings.items()})
