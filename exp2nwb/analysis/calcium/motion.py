"""Each frame's shift, and which frames are not to be trusted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from exp2nwb.analysis.calcium.preparing import Sample
from exp2nwb.analysis.calcium.registration import (
    band_passed,
    bin_size,
    build_template,
    ceiling_of,
    correlation,
    reduced,
)
from exp2nwb.analysis.movies import Movie
from exp2nwb.analysis.parameters import Span
from exp2nwb.model.errors import listing

_LEAST_JUMP = 4  # binned pixels
_ENOUGH_TRUE_JUMPS, _MOST_JUMPS_CHECKED = 12, 200
_CLEAR_GAIN = 0.05  # in correlation
_COMMON = 0.02  # of the frames
_AT_LIMIT, _MISMATCHED = 1, 2
_USUAL_OVER = (11, 201)  # frames: briefer than a transient, and quicker than bleaching
_CLEARLY = 5  # robust standard deviations


@dataclass
class Motion:
    """For each kept frame. A shift is NaN where the frame shows nothing to align."""

    shifts: np.ndarray
    correlation: np.ndarray
    bad: np.ndarray


def estimate(
    movie: Movie, kept: range, sample: Sample, line_shift: float, max_shift: np.ndarray
) -> dict[str, Any]:
    """`matches` is by frame: x, y, contrast, any doubt, correlation. It may be empty."""
    size, nothing = bin_size(movie.shape), {"matches": np.empty((0, 5))}
    small = np.array(list(reduced(sample.frames, line_shift)))
    ceiling = ceiling_of(small)
    template = build_template(np.minimum(small, ceiling), max_shift / size, movie.session.jobs)
    if template is None:
        return nothing

    def match(numbers: range) -> np.ndarray:
        found = np.full((len(numbers), 5), np.nan)
        with np.errstate(invalid="ignore"):
            for row, frame in zip(found, reduced(movie.frames(numbers), line_shift), strict=True):
                if np.minimum(frame, ceiling, out=frame).any():
                    row[:4] = template.match(frame)
                    row[4] = correlation(template.reference, frame, row[0], row[1])
        return found

    matches = np.concatenate(list(movie.sweep("Finding motion", movie.blocks(kept), match)))
    if (mismatched := _mismatched(movie, kept, matches[:, :2], line_shift)) is None:
        return nothing
    matches[mismatched, 3] = _MISMATCHED
    matches[:, :2] *= size
    return {"matches": matches}


def _mismatched(
    movie: Movie, kept: range, shifts: np.ndarray, line_shift: float
) -> np.ndarray | None:
    """The frames in which one cell was matched to another, or None if that is their way.

    It happens where little shows but passing activity. Successive frames are then more alike as
    they are than across the jump that was found.
    """
    jumps = np.nan_to_num(np.diff(shifts, axis=0))
    sizes = np.hypot(*jumps.T)
    large = np.flatnonzero(sizes > _LEAST_JUMP)
    false, true = list[int](), 0
    for index in large[np.argsort(-sizes[large])][:_MOST_JUMPS_CHECKED]:
        before, after = map(band_passed, reduced(movie.frames(kept[index : index + 2]), line_shift))
        gain = correlation(before, after, *jumps[index]) - correlation(before, after, 0, 0)
        false += [index] * bool(gain < -_CLEAR_GAIN)
        true += gain > _CLEAR_GAIN
        if true >= _ENOUGH_TRUE_JUMPS and not false:
            break
    if len(false) > max(true, 2) and len(large) > _COMMON * len(kept):
        return None
    mismatched, edges = np.zeros(len(kept), bool), np.r_[0, large + 1, len(kept)]
    for place in np.searchsorted(large, false):
        start, jump, stop = edges[place : place + 3]
        mismatched[slice(start, jump) if jump - start < stop - jump else slice(jump, stop)] = True
    return mismatched


def judge(
    movie: Movie, kept: range, matches: np.ndarray, bad_below: float, reference: Span | None
) -> Motion | None:
    """Shifts count from the median position, over the `reference` period or the whole movie."""
    session, numbers = movie.session, np.array(kept)
    shown = np.isfinite(matches[:, 0])
    if not shown.any():
        session.warn(
            f"{movie.path}: its frames show too little lasting structure to be aligned, so motion "
            "is not corrected. Give -O motion=false, or `motion_from` a brighter channel."
        )
        return None
    contrast, doubt, likeness = matches[shown, 2:].T
    is_poor = (doubt == _MISMATCHED) | _falls_short(likeness, np.median(likeness), bad_below / 2)
    # Activity changes the picture and so lowers the correlation, but only ever adds contrast.
    for window in _USUAL_OVER:
        usual = ndimage.median_filter(contrast, min(window, len(contrast)), mode="mirror")
        is_poor |= _falls_short(contrast, usual, bad_below)
    bad = ~shown
    bad[shown] = is_poor | (doubt == _AT_LIMIT)
    if (strayed := numbers[shown][(doubt == _AT_LIMIT) & ~is_poor]).size:
        session.warn(
            f"{movie.path}: the frames {listing(strayed, 8)} moved further than max_shift, and are "
            "flagged as bad. Raise that option to correct them."
        )
    if (poor := numbers[shown][is_poor]).size:
        session.warn(
            f"{movie.path}: {len(poor)} of {len(kept)} frames match the others poorly, and are "
            f"flagged as bad: {listing(poor, 8)}. They do not count towards F0 or the images."
        )
    times, anchors = movie.times[numbers], ~bad
    if reference:
        anchors &= (reference[0] <= times) & (times < reference[1])
    if not anchors.any():
        raise session.fault(
            f"{movie.path} ({times[0]:g} to {times[-1]:g} s) has no good frame to align to. Check "
            "the options `reference` and `max_shift`."
        )
    return Motion(matches[:, :2] - np.median(matches[anchors, :2], axis=0), matches[:, 4], bad)


def _falls_short(values: np.ndarray, usual: np.ndarray, share: float) -> np.ndarray:
    spread = 1.48 * np.median(np.abs(values - usual))
    return (values < share * usual) & (values < usual - _CLEARLY * spread) & (share > 0)
