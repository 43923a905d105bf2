"""One pulse per frame."""

import numpy as np

from exp2nwb.exp2dict.sync.mapping import ClockMap
from exp2nwb.exp2dict.sync.matching import Match
from exp2nwb.exp2dict.sync.series import Series
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import dotted


def match_frames(movies: list[Series], pulses: np.ndarray) -> Match:
    """Channels share their frames, and planes take turns. Untimed frames count as seconds."""
    if all(movie.is_timed for movie in movies):
        frames = np.unique(np.concatenate([m.times(np.arange(m.count())) for m in movies]))
    elif any(movie.is_timed for movie in movies) or len({m.count() for m in movies}) > 1:
        raise ConversionError("its series do not share their frames. List each under `sources`.")
    else:
        frames = np.arange(movies[0].count(), dtype=np.float64)
    if len(frames) != len(pulses) or len(frames) < 2:
        name = dotted(movies[0].key)
        volumes = f" If there is one pulse per volume, set `own` to {name}." * (len(movies) > 1)
        raise ConversionError(
            f"{name if len(movies) == 1 else 'it'} has {len(frames)} frames, but the reference has "
            f"{len(pulses)} pulses. Which belong together is unknown: give a file with exactly "
            f"one time for each frame.{volumes}"
        )
    if not (np.diff(pulses) > 0).all():
        raise ConversionError(
            "the reference's times do not rise, so they cannot be those of frames."
        )
    slope = float((pulses[-1] - pulses[0]) / (frames[-1] - frames[0]))
    counts = (len(frames), len(pulses))
    return Match(ClockMap(frames, pulses, slope), frames, pulses, counts, counts)
