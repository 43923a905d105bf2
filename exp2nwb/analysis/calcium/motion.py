"""Each frame's shift, and which frames are not to be trusted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from exp2nwb.analysis.calcium.preparing import Sample, loader
from exp2nwb.analysis.calcium.registration import bin_size, binned, build_template
from exp2nwb.analysis.movies import Movie
from exp2nwb.analysis.parameters import Span
from exp2nwb.model.errors import listing

_SMALLEST_FRAME = 16  # pixels
_USUAL_OVER = 201  # frames; bleaching is slower than this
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
    """`matches` is by frame: x, y, contrast, whether at the limit, correlation. It may be empty."""
    size = bin_size(movie.shape)

    def reduced(frames: np.ndarray) -> Any:
        load, buffer = loader(movie.shape, line_shift), np.empty(movie.shape, np.float32)
        for frame in frames:
            load(frame, buffer)
            yield binned(buffer, size)

    def match(_: range, frames: np.ndarray) -> np.ndarray:
        assert template is not None
        found = np.full((len(frames), 5), np.nan)
        with np.errstate(invalid="ignore"):
            for row, frame in zip(found, reduced(frames), strict=True):
                if frame.max() > frame.min():
                    row[:4] = template.match(frame)
                    row[4] = template.likeness(frame, row[0], row[1])
        found[:, :2] *= size
        return found

    template = None
    if min(movie.shape) >= _SMALLEST_FRAME:
        small = np.array(list(reduced(sample.frames)))
        template = build_template(small, max_shift / size, movie.session.jobs)
    if template is None:
        return {"matches": np.empty((0, 5))}
    return {
        "matches": np.concatenate(list(movie.sweep("Finding motion", movie.blocks(kept), match)))
    }


def judge(
    movie: Movie, kept: range, matches: np.ndarray, bad_below: float, reference: Span | None
) -> Motion | None:
    """Shifts count from the median position, over the `reference` period or the whole movie."""
    session, numbers = movie.session, np.array(kept)
    shown = np.isfinite(matches[:, 0])
    if not shown.any():
        session.warn(
            f"{movie.path}: its frames are too small or show too little structure to be aligned, "
            "so motion is not corrected. Give -O motion=false, or `motion_from` a brighter channel."
        )
        return None
    contrast, at_limit, correlation = matches[shown, 2:].T
    usual = ndimage.median_filter(contrast, min(_USUAL_OVER, len(contrast)), mode="mirror")
    # Activity changes the picture and so lowers the correlation, but only ever adds contrast.
    is_faint = _falls_short(contrast, usual, bad_below)
    is_unlike = _falls_short(correlation, np.median(correlation), bad_below / 2)
    bad = ~shown
    bad[shown] = is_faint | is_unlike | (at_limit > 0)
    if (strayed := numbers[shown][(at_limit > 0) & ~is_faint & ~is_unlike]).size:
        session.warn(
            f"{movie.path}: the frames {listing(strayed, 8)} moved further than max_shift, and are "
            "flagged as bad. Raise that option to correct them."
        )
    if (poor := numbers[shown][is_faint | is_unlike]).size:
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
