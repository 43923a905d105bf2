"""Intrinsic-signal maps: stimulus against baseline, or amplitude and phase at one frequency."""

import re
from functools import partial
from typing import Any

import numpy as np

from exp2nwb.analysis import events, movies
from exp2nwb.analysis.events import Events, described_table
from exp2nwb.analysis.movies import Movie
from exp2nwb.analysis.parameters import Parameters, Span
from exp2nwb.analysis.results import Parts, images, module_parts
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.analysis.signals import Coverage, first_at, period_of, ratio
from exp2nwb.model.errors import listing
from exp2nwb.model.extras import require

OPTIONS = {
    **movies.OPTIONS,
    **events.OPTIONS,
    "baseline": "the seconds around each event that hold the baseline frames (default -1,0)",
    "response": "the seconds that hold the stimulus frames (default 0,2)",
    "frequency": "of a periodic stimulus, in Hz: gives amplitude and phase maps instead",
    "period": "the same, in seconds",
    "start": "when the first cycle begins, in seconds (default: the first frame)",
    "stop": "when the stimulation ends (default: the last frame)",
    "smooth": "the standard deviation of a Gaussian blur, in pixels (default 0)",
    "name": "the processing module for the results (default intrinsic)",
}
Pictures = dict[str, tuple[np.ndarray, str]]


def parts(session: AnalysisSession) -> Parts:
    parameters = Parameters(session, "intrinsic")
    home = f"processing.{parameters.name('intrinsic')}"
    movie = movies.chosen_movie(session, parameters)
    smooth = parameters.number("smooth", 0, 0, max(movie.shape))
    is_periodic = "frequency" in session.options or "period" in session.options
    parameters.keep("method", "fourier" if is_periodic else "trials")
    calculate = _fourier_maps if is_periodic else _response_maps
    pictures, tables = calculate(session, parameters, movie, home, smooth)
    about = f"Intrinsic-signal maps of {movie.path}."
    fields = images(f"{home}.maps", about, pictures) | tables
    return module_parts(home, about, fields | parameters.table(f"{home}.parameters"))


def _blurred(picture: np.ndarray, smooth: float) -> np.ndarray:
    if not smooth:
        return picture
    blur, known = require("scipy.ndimage", "analysis", "smooth").gaussian_filter, ~np.isnan(picture)
    blurred = ratio(blur(np.where(known, picture, 0), smooth), blur(known.astype(float), smooth))
    return np.where(known, blurred, np.nan)


def _weighted_sums(movie: Movie, weights: np.ndarray, numbers: range) -> tuple[list[int], Any]:
    """The frames that count, and their sum for each column of weights.

    A frame that is NaN throughout is left out. Any other NaN spoils only its own pixel.
    """
    kept, sums = [], np.zeros((weights.shape[1], *movie.shape))
    for number, frame in zip(numbers, movie.frames(numbers), strict=True):
        if movie.may_have_nan:
            if not (finite := np.isfinite(frame)).any():
                continue
            frame = np.where(finite, frame, np.nan)
        kept.append(number)
        for total, weight in zip(sums, weights[number], strict=True):
            total += weight * frame
    return kept, sums


def _report_gaps(session: AnalysisSession, movie: Movie, lost: Any, maps: list[np.ndarray]) -> None:
    if len(lost):
        session.warn(f"{movie.path}: the frames {listing(lost)} are NaN, and are left out.")
    blank = np.isnan(maps).any(axis=0)
    cause = "a baseline at or below zero, or NaN values"
    if np.isnan(maps).all():
        raise session.fault(
            f"every pixel of {movie.path} has {cause}. Give the camera's raw values, or correct "
            "the series' offset."
        )
    if blank.any():
        session.warn(f"{movie.path}: {blank.sum()} pixels have {cause}, and are NaN in the maps.")


def _response_maps(
    session: AnalysisSession, parameters: Parameters, movie: Movie, home: str, smooth: float
) -> tuple[Pictures, dict[str, Any]]:
    baseline, response = parameters.span("baseline", (-1, 0)), parameters.span("response", (0, 2))
    if baseline[0] < response[1] and response[0] < baseline[1]:
        raise parameters.wrong("baseline", f"seconds that do not overlap the response, {response}")
    found, coverage = events.chosen_events(session, parameters), Coverage.of_samples(movie.times)
    fits = np.ones(len(found), bool)
    for start, stop in (baseline, response):
        fits &= coverage.holds(found.times + start, found.times + stop)
        fits &= first_at(movie.times, found.times + start) < first_at(
            movie.times, found.times + stop
        )
    found = found.without(
        session,
        ~fits,
        f"has a window beyond the recording of {movie.path} ({coverage}), or between its frames",
        "Set `baseline` and `response`, or `align` to the stimulus.",
    )
    spans = [[_frames(movie, time, span) for span in (baseline, response)] for time in found.times]
    ends = np.array([[(span.start, span.stop) for span in pair] for pair in spans])
    sums = session.step(
        "maps",
        [movie.identity, ends, found.groups, movie.scale, movie.offset],
        lambda: _sum_trials(movie, found, spans),
    )
    maps = [ratio(sums["changes"][group], count) for group, count in enumerate(sums["events"])]
    _report_gaps(session, movie, sums["lost"], maps)
    names = ["response"] if found.names == ["all"] else _image_names(found.names)
    pictures = {
        name: (
            _blurred(picture, smooth),
            f"(stimulus - baseline) / baseline as a fraction, averaged over the group {group}.",
        )
        for name, group, picture in zip(names, found.names, maps, strict=True)
    }
    pictures["mean"] = (sums["mean"][:], f"The mean baseline frame, in {movie.series.unit}.")
    groups = {
        "group": (found.names, "The group of events."),
        "image": (names, "The name of its response map."),
        "events": (sums["events"], "How many events were averaged."),
    }
    window = min(baseline[0], response[0]), max(baseline[1], response[1])
    return pictures, {
        f"{home}.groups": described_table(groups),
        f"{home}.groups.description": "The events behind each response map.",
        **found.as_intervals(f"{home}.events", window, movie.series, movie.times),
    }


def _frames(movie: Movie, time: float, span: Span) -> range:
    return range(*first_at(movie.times, np.add(time, span)).tolist())


def _image_names(groups: list[str]) -> list[str]:
    names = ["response_" + re.sub(r"[^\w-]+", "_", group).strip("_") for group in groups]
    return names if len(set(names)) == len(names) else [f"{n}_{i}" for i, n in enumerate(names)]


def _sum_trials(movie: Movie, found: Events, spans: list[list[range]]) -> dict[str, Any]:
    add_up = partial(_weighted_sums, movie, np.ones((len(movie), 1)))
    blocks = [[movie.blocks(span) for span in pair] for pair in spans]
    sums = movie.sweep("Averaging", [b for pair in blocks for own in pair for b in own], add_up)
    changes = np.zeros((len(found.names), *movie.shape), np.float32)
    counts, mean, lost = np.zeros(len(found.names), int), np.zeros(movie.shape), set()
    for group, pair in zip(found.groups, blocks, strict=True):
        levels = []
        for own in pair:
            total, count = np.zeros(movie.shape), 0
            for block in own:
                kept, added = next(sums)
                total, count = total + added[0], count + len(kept)
                lost |= set(block) - set(kept)
            levels += [total / count * movie.scale + movie.offset] if count else []
        if len(levels) == 2:
            changes[group] += ratio(levels[1] - levels[0], levels[0])
            counts[group] += 1
            mean += levels[0]
    lost_frames = np.array(sorted(lost), int)
    return {
        "changes": changes,
        "events": counts,
        "mean": ratio(mean, counts.sum()),
        "lost": lost_frames,
    }


def _fourier_maps(
    session: AnalysisSession, parameters: Parameters, movie: Movie, home: str, smooth: float
) -> tuple[Pictures, dict[str, Any]]:
    option = "period" if "period" in session.options else "frequency"
    if option == "period" and "frequency" in session.options:
        raise session.fault("the options frequency and period say the same. Give one.")
    given = parameters.positive(option, None)
    frequency = parameters.keep("frequency", 1 / given if option == "period" else given)
    step, coverage = period_of(movie.times), Coverage.of_samples(movie.times)
    if frequency * step > 0.499:
        raise parameters.wrong(option, f"a cycle longer than two frames, which take {2 * step:g} s")
    start = parameters.number("start", float(movie.times[0]))
    stop = parameters.number("stop", float(coverage.stops[-1]))
    if start < coverage.starts[0] or stop > coverage.stops[-1] + step:
        session.warn(f"start to stop reaches beyond the recording of {movie.path} ({coverage}).")
    first = start + max(0, np.ceil((coverage.starts[0] - start) * frequency)) / frequency
    cycles = int(np.floor((min(stop, coverage.stops[-1]) - first + step / 2) * frequency))
    window = (first, first + cycles / frequency)
    frames = _frames(movie, 0, window)
    if cycles < 2 or len(frames) < 5:
        raise session.fault(
            f"{movie.path} ({coverage}) holds under two cycles of {1 / frequency:g} s between "
            f"{start:g} and {stop:g} s. Check `{option}`, `start` and `stop`."
        )
    parameters.keep("cycles", cycles)
    angles = 2 * np.pi * frequency * (movie.times - start)
    drift = (movie.times - np.mean(window)) / np.ptp(window)
    design = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(movie)), drift])
    fit = session.step(
        "fourier",
        [movie.identity, design, frames.start, frames.stop],
        lambda: _fit(movie, frames, design),
    )
    cosine, sine, mean = fit["terms"][:3] * movie.scale
    mean = mean + movie.offset
    cosine, sine = ratio(cosine, mean), ratio(sine, mean)
    _report_gaps(session, movie, fit["lost"], [cosine])
    cosine, sine = _blurred(cosine, smooth), _blurred(sine, smooth)
    model = f"mean * (1 + amplitude * cos(2 pi * {frequency:g} Hz * (t - {start:g} s) - phase))"
    pictures = {
        "amplitude": (np.hypot(cosine, sine), f"A fraction of the mean, in {model}."),
        "phase": (np.arctan2(sine, cosine), f"In radians from -pi to pi, in {model}."),
        "mean": (mean, f"The mean frame, in {movie.series.unit}."),
    }
    onsets, zeros = first + np.arange(cycles) / frequency, np.zeros(cycles, int)
    used = Events("the periodic stimulus", None, zeros, onsets, zeros, ["all"])
    return pictures, used.as_intervals(
        f"{home}.events", (0, 1 / frequency), movie.series, movie.times
    )


def _fit(movie: Movie, frames: range, design: np.ndarray) -> dict[str, Any]:
    """Least squares equals the Fourier component, but also allows drift, gaps and uneven times."""
    project = partial(_weighted_sums, movie, design)
    sums, is_used = np.zeros((design.shape[1], *movie.shape)), np.zeros(len(movie), bool)
    for kept, added in movie.sweep("Fitting", movie.blocks(frames), project):
        sums += added
        is_used[kept] = True
    normal = design[is_used].T @ design[is_used]
    if np.linalg.matrix_rank(normal) < len(normal):
        raise movie.session.fault(f"{movie.path} has too few frames that are not NaN.")
    lost = frames.start + np.flatnonzero(~is_used[frames.start : frames.stop])
    return {"terms": np.tensordot(np.linalg.inv(normal), sums, 1), "lost": lost}
