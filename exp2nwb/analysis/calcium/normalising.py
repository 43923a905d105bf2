"""From the ROIs' means to F, ΔF/F and ΔR/R, and the quality of each ROI."""

from collections import defaultdict
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from exp2nwb.analysis.calcium.correcting import Corrected
from exp2nwb.analysis.calcium.rois import Rois
from exp2nwb.analysis.parameters import Span
from exp2nwb.analysis.signals import ratio
from exp2nwb.analysis.steps import OnDisk, Step

QUALITY = {
    "f0": "The baseline F0, averaged over time, in the movie's unit.",
    "noise": "The noise of ΔF/F: a robust standard deviation, from successive frames.",
    "snr": "The 99th percentile of ΔF/F above its median, over the noise. Noise alone gives 2.3.",
    "skewness": "Of ΔF/F. Transients make it positive.",
    "neuropil_correlation": "Pearson's correlation of the raw trace with the neuropil's.",
    "missing_frames": "In how many frames ΔF/F is NaN.",
}
_VALUES_AT_ONCE = 1 << 21
_ROUNDING = 2e-5  # of the raw value: a baseline this small is zero, but for float32's error
_KNOTS_PER_WINDOW = 8


@dataclass(frozen=True)
class Baseline:
    method: str
    percentile: float | None
    degree: int | None
    window: float | None
    period: Span | None

    def counts(self, corrected: Corrected) -> np.ndarray:
        """Which frames F0 is taken from."""
        start, stop = self.period or (-np.inf, np.inf)
        return ~corrected.bad & (start <= corrected.times) & (corrected.times < stop)

    def of(self, trace: np.ndarray, times: np.ndarray, counts: np.ndarray) -> np.ndarray:
        used = counts & np.isfinite(trace)
        values, moments = trace[used], times[used]
        if len(values) <= (self.degree or 0):
            return np.full(len(trace), np.nan)
        if self.method == "polynomial":
            return np.polynomial.Legendre.fit(moments, values, self.degree or 0)(times)
        if self.window is None:
            return np.full(len(trace), self._level(values))
        steps = np.unique(np.floor(moments / self.window * _KNOTS_PER_WINDOW), return_index=True)
        knots = moments[steps[1]]
        ends = np.searchsorted(moments, [knots - self.window / 2, knots + self.window / 2])
        return np.interp(times, knots, [self._level(values[a:b]) for a, b in ends.T])

    def _level(self, values: np.ndarray) -> float:
        return float(
            values.mean() if self.percentile is None else np.percentile(values, self.percentile)
        )


@dataclass
class Channel:
    """`traces` has the ROIs' means and then, if they were measured, the neuropil's."""

    corrected: Corrected
    traces: Step
    background: np.ndarray  # in stored values: one number, or one for each frame

    def read(self, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """A row for each column: in the series' unit less the background, and what counts as 0."""
        movie, stored = self.corrected.movie, self.traces["means"][:, columns].T.astype(np.float64)
        return (stored - self.background) * movie.scale, _ROUNDING * np.abs(stored * movie.scale)


@dataclass
class Normalised:
    series: dict[str, OnDisk]
    quality: dict[str, np.ndarray]


def normalise(
    channels: list[Channel],
    rois: Rois,
    baseline: Baseline,
    neuropil_factor: float,
    keep_bad: bool,
) -> Normalised:
    corrected, count = channels[0].corrected, len(rois)
    session, times, counts = corrected.movie.session, corrected.times, baseline.counts(corrected)
    has_neuropil = channels[0].traces["means"].shape[1] > count
    stores: dict[str, Any] = defaultdict(lambda: session.store.scratch((len(times), count)))
    figures: dict[str, list[float]] = defaultdict(list)
    faults: dict[str, list[bool]] = defaultdict(list)

    def relative(values: np.ndarray, zero: Any, label: str) -> tuple[np.ndarray, np.ndarray]:
        f0 = np.array([baseline.of(row, times, counts) for row in values])
        is_low = f0 <= zero
        faults[label] += is_low.any(axis=1).tolist()
        change = ratio(values - f0, np.where(is_low, np.nan, f0))
        change[:, corrected.bad & (not keep_bad)] = np.nan
        return change, f0

    step = max(1, _VALUES_AT_ONCE // len(times))
    for start in range(0, count, step):
        columns, own = slice(start, min(start + step, count)), {}
        signals = []
        for channel, suffix in zip(channels, ("", "_channel2"), strict=False):
            raw, zero = channel.read(columns)
            own[f"raw{suffix}"] = raw
            if has_neuropil:
                around = channel.read(slice(count + start, count + columns.stop))[0]
                own[f"neuropil{suffix}"] = around
            signals.append((raw - neuropil_factor * around if neuropil_factor else raw, zero))
        own["dff"], f0 = relative(*signals[0], "F0")
        if signals[1:]:
            (above, zero), (below, least) = signals
            faults["second channel"] += np.ravel((below <= least).any(axis=1)).tolist()
            below = np.where(below > least, below, np.nan)
            own["drr"], _ = relative(ratio(above, below), ratio(zero, below), "R0")
        for name, values in own.items():
            stores[name][:, columns] = values.T
        for row, change in enumerate(own["dff"]):
            pair = (own["raw"][row], own["neuropil"][row]) if has_neuropil else None
            for name, figure in _quality(change, f0[row], pair, ~corrected.bad).items():
                figures[name].append(figure)
    quality = {name: np.array(values) for name, values in figures.items()}
    _report(corrected, rois, {name: np.array(low) for name, low in faults.items()}, quality)
    made_from = [(c.traces.key, c.background, c.corrected.movie.scale) for c in channels]
    recipe = (made_from, astuple(baseline), neuropil_factor, keep_bad, corrected.bad, times)
    return Normalised({name: OnDisk(s, (name, recipe)) for name, s in stores.items()}, quality)


def _quality(
    change: np.ndarray, f0: np.ndarray, pair: tuple[np.ndarray, np.ndarray] | None, good: np.ndarray
) -> dict[str, float]:
    known = good & np.isfinite(change)
    figures = dict.fromkeys(QUALITY, np.nan)
    figures |= {"f0": f0.mean(), "missing_frames": np.isnan(change).sum()}
    if known.sum() > 2:
        values = change[known]
        middle, top = np.percentile(values, [50, 99])
        figures["noise"] = 1.4826 * np.median(np.abs(np.diff(values))) / np.sqrt(2)
        figures["snr"] = float(ratio(top - middle, figures["noise"]))
        values = values - values.mean()
        figures["skewness"] = float(ratio(np.mean(values * values * values), values.std() ** 3))
    if pair and (known := good & np.isfinite(pair[0] + pair[1])).any():
        a, b = (trace[known] - trace[known].mean() for trace in pair)
        figures["neuropil_correlation"] = float(ratio(a @ b, np.sqrt((a @ a) * (b @ b))))
    return figures


def _report(
    corrected: Corrected, rois: Rois, faults: dict[str, np.ndarray], quality: dict[str, np.ndarray]
) -> None:
    movie = corrected.movie
    session, fix = movie.session, "Lower `background` or `neuropil_factor`."
    if faults["F0"].any() and (quality["missing_frames"] == len(corrected)).all():
        raise session.fault(
            f"{movie.path}: the baseline F0 of every ROI is at or below zero, so there is no "
            f"ΔF/F. {fix}"
        )
    for label, is_low in faults.items():
        if is_low.any():
            what = f"the {label}" if " " in label else f"the baseline {label}"
            session.warn(
                f"{movie.path}: {what} of the ROIs {rois.named(is_low)} is at or below zero, and "
                f"{'ΔF/F' if label == 'F0' else 'ΔR/R'} is NaN wherever it is. {fix}"
            )
    if (is_faint := quality["noise"] > 1).any():
        session.warn(
            f"{movie.path}: the baseline F0 of the ROIs {rois.named(is_faint)} is smaller than "
            f"their noise, so the size of their ΔF/F means little. {fix}"
        )
