"""A camera's video, timed by the frames that were logged."""

from typing import Any

import numpy as np
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._movies import Announced, announce
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors.rig.columns import merged
from exp2nwb.extractors.rig.log import Log
from exp2nwb.extractors.video import external_series, survey

from exp2nwb import ConversionError, Session


def video_series(
    session: Session, log: Log, name: str, channel: dict[str, Any]
) -> Dictionary | np.ndarray:
    """The series, or if the video cannot be read, only the times of its frames."""
    rows, file = merged(log.batches(name), "frame"), log.path.parent / channel["video"]
    require("av", "video", file)
    try:
        video = survey(session, file)
    except ConversionError as error:
        session.warn(f"{error} Only the times of its frames are converted, as events.{name}.")
        return np.sort(rows["time"])
    logged = int(rows["frame"][-1]) + 1
    if logged > video.frames:
        session.warn(
            f"{file}: it holds {video.frames} frames, but {logged} were logged. It is taken to "
            "have lost the last ones."
        )
    times, held = np.full(video.frames, np.nan), rows["frame"] < video.frames
    times[rows["frame"][held]] = rows["time"][held]
    if untimed := int(np.isnan(times).sum()):
        session.warn(f"{file}: the log lacks the times of {untimed} of its {video.frames} frames.")
        if logged < video.frames:  # the log ended first
            times = times[:logged]
    timing = {"timestamps": times}
    announce(session, Announced(name, [file], (len(times), *video.size), timing, is_video=True))
    return external_series(file, video.size, len(times)) | timing
