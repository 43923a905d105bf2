"""Camera videos and the microscope's frames, timed by the log."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
from exp2nwb.extractors._imaging import Dictionaries, photon_series
from exp2nwb.extractors._movies import Announced, announce
from exp2nwb.extractors._parts import objects
from exp2nwb.extractors.ataraxis.behavior import events
from exp2nwb.extractors.ataraxis.entries import Source
from exp2nwb.extractors.tiff.movie import channel_movies
from exp2nwb.extractors.tiff.stack import Stack
from exp2nwb.extractors.video import survey

from exp2nwb import ConversionError, Session

_CAMERAS = {51: "face", 62: "left|body", 73: "right"}
_STACK = re.compile(r"mesoscope_(\d+)_(\d+)\.tiff?")


def camera(session: Session, files: list[Path], source: Source, start: datetime) -> Dictionaries:
    """Each entry is one saved frame."""
    number, times = source.number, source.seconds()
    renamed = re.compile(rf"(?:.*_)?((?:{_CAMERAS.get(number, '(?!)')})_camera)")
    videos = {
        file: found[1] if found else f"camera_{number}"
        for file in files
        if file.suffix.lower() == ".mp4"
        if (found := renamed.fullmatch(file.stem)) or file.stem == f"{number:03}"
    }
    session.claim(*videos)
    if len(videos) > 1:
        raise ConversionError(
            f"{' and '.join(map(str, videos))}: each could be the video of camera {number}. List "
            "all but one under `ignore`."
        )
    if not videos:
        about = f"Each frame that camera {number} saved. Its video was not found."
        return objects({f"events.camera_{number}_frames": events(about, times)})
    ((file, name),) = videos.items()
    video = survey(session, file)
    if video.frames != len(times):
        raise ConversionError(
            f"{file}: it has {video.frames} frames, but {source.file.name} times {len(times)}. "
            "Copy both again, or list the video under `ignore` to convert the times alone."
        )
    timing = {"timestamps": times}
    announce(session, Announced(name, [file], (len(times), *video.size), timing, start, True))
    fields = {
        "neurodata_type": "ImageSeries",
        "description": f"The video {file.name} of camera {number}, timed as each frame arrived.",
        "external_file": [file],
        "format": "external",
        "unit": "n.a.",
        "dimension": list(video.size),
    }
    return objects({f"acquisition.{name}": fields | timing})


def mesoscope(
    session: Session, files: list[Path], pulses: np.ndarray, start: datetime
) -> Dictionaries:
    """The rig's own recompression drops ScanImage's headers, so only the pulses time the frames."""
    spans: dict[Path, tuple[int, int]] = {
        file: (int(found[1]), int(found[2]))
        for file in files
        if (found := _STACK.fullmatch(file.name))
    }
    if not spans or not len(pulses):
        return {}
    files = sorted(spans, key=spans.__getitem__)
    session.claim(*files)
    (movie, *_) = channel_movies(session, [Stack(file) for file in files])
    if len(movie) != len(pulses):
        raise ConversionError(
            f"{files[0].parent}: it has {len(movie)} frames, but the log has {len(pulses)} frame "
            "pulses, and nothing says which belong together. List the folder under `sources`, with "
            "the extractor tiff and its option `timestamps`, or under `ignore`."
        )
    timing = {"timestamps": pulses}
    announce(session, Announced("mesoscope", files, movie.shape, timing, start))
    about = f"Read from {files[0].name} to {files[-1].name}, and timed by the frame pulses."
    fields = {"data": movie, "unit": "n.a.", "description": about, **timing}
    return photon_series("mesoscope", "TwoPhotonSeries", fields)
