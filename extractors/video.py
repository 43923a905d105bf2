"""Videos, linked by a relative path and timed by their frames' own timestamps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._imaging import name_in_session, stated_times
from exp2nwb.extractors._movies import Announced, announce
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors._timing import time_fields

from exp2nwb import ConversionError, Session

TRIED_ON = "real MP4 and AVI files; generated ones of uneven rate, and MKV"
OPTIONS = {
    "rate": "frames per second, instead of the times in the file",
    "timestamps": "a file with each frame's time in seconds, instead of the times in the file",
    "name": "the name of the series",
}
_SUFFIXES = (
    ".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".wmv", ".flv", ".ogv", ".mpg", ".mpeg",
    ".mj2", ".h264",
)  # fmt: skip


@dataclass
class Video:
    size: tuple[int, int]
    frames: int
    times: np.ndarray | None  # in the order of showing, from the first frame
    nominal_rate: float | None


def detect(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES and path.is_file()


def parts(session: Session) -> Parts:
    is_one = session.path.is_file()
    files = [session.path] if is_one else session.files(*(f"*{suffix}" for suffix in _SUFFIXES))
    session.claim(*files)
    faults, found = Faults(), {}
    for file in files:
        name = name_in_session(session, file.parent, file.stem) or "video"
        if sum(file.with_suffix(suffix).exists() for suffix in _SUFFIXES) > 1:
            name = safe_name(name, file.suffix)
        if stated := _options.text(session, "name"):
            name = safe_name(stated, name if len(files) > 1 else None)
        with faults.collect():
            found[f"acquisition.{name}"] = {f"acquisition.{name}": _series(session, file, name)}
    faults.raise_all()
    return as_parts(found)


def _series(session: Session, file: Path, name: str) -> Dictionary:
    video = survey(session, file)
    timing = stated_times(session, video.frames, file)
    if timing is None and video.times is not None:
        timing = time_fields(video.times, 1e-6, video.nominal_rate)
    if timing is None:
        session.warn(
            f"{file}: its frames have no times, or times that do not rise. They need the option "
            "`rate` or `timestamps`, or `sync`."
        )
        timing = {"rate": None}
    announce(session, Announced(name, [file], (video.frames, *video.size), timing, is_video=True))
    return external_series(file, video.size, video.frames) | timing


def external_series(file: Path, size: tuple[int, int], frames: int) -> Dictionary:
    return {
        "neurodata_type": "ImageSeries",
        "description": f"The video {file.name}.",
        "external_file": [file],
        "format": "external",
        "unit": "n.a.",
        "dimension": list(size),
        "num_samples": frames,
    }


def survey(session: Session, file: Path) -> Video:
    """From the packets alone: decoding an hour of video would take minutes."""
    av = require("av", "video", file)
    try:
        # Given an open file, FFmpeg reads no meaning into its name.
        with file.open("rb") as opened, av.open(opened, metadata_errors="replace") as container:
            if not container.streams.video:
                raise ValueError("it has no video stream")
            stream = container.streams.video[0]
            if len(container.streams.video) > 1:
                session.warn(f"{file}: it has several video streams, and is timed by the first.")
            is_avi = container.format.name == "avi"
            ticks, hidden, is_cut = _packet_ticks(av, container, stream, is_avi)
            if not ticks:
                raise ValueError("it has no whole frame")
            rate = float(stream.average_rate) if stream.average_rate else None
            # A bare stream has no clock, and FFmpeg would make one up.
            is_bare = container.format.flags & av.format.Flags.no_timestamps.value
            times = None if is_bare else _times(ticks, stream.time_base)
            # An AVI file's count includes the slots of dropped frames.
            held = max(len(ticks), (ticks[-1] or 0) + 1) if is_avi else len(ticks) + hidden
            _report_loss(session, file, stream, held, times, is_cut)
            return Video((stream.width, stream.height), len(ticks), times, rate)
    except (av.FFmpegError, OSError, ValueError) as error:
        raise ConversionError(
            f"{file}: it cannot be read as a video ({getattr(error, 'strerror', None) or error}). "
            "An MP4 file that was never closed has no index. Copy or repair it, or list it under "
            "`ignore`."
        ) from error


def _packet_ticks(
    av: Any, container: Any, stream: Any, is_avi: bool
) -> tuple[list[int | None], int, bool]:
    """Each shown frame's time in ticks, how many more are hidden, and whether the last is cut."""
    ticks, hidden, is_cut = [], 0, False
    try:
        for packet in container.demux(stream):
            if packet.size and packet.is_discard:
                hidden += 1
            elif packet.size:
                # AVI has a slot for each frame, and no times of showing.
                ticks.append(packet.dts if is_avi or packet.pts is None else packet.pts)
                is_cut = packet.is_corrupt
    except av.FFmpegError:
        return ticks, hidden, True
    return ticks[: len(ticks) - is_cut], hidden, is_cut


def _times(ticks: list[int | None], tick: Any) -> np.ndarray | None:
    if None in ticks or not tick:
        return None
    # Frames are stored out of order, but only by a few places.
    order = np.argsort(np.array(ticks), kind="stable")
    shown = np.array(ticks, np.int64)[order]
    if (np.diff(shown) == 0).any() or np.abs(order - np.arange(len(order))).max() > 32:
        return None
    return (shown - shown[0]).astype(np.float64) * tick.numerator / tick.denominator


def _report_loss(
    session: Session, file: Path, stream: Any, held: int, times: np.ndarray | None, is_cut: bool
) -> None:
    lost = f"{stream.frames - held} of its {stream.frames} frames" if stream.frames > held else ""
    duration = stream.metadata.get("DURATION", "").split(":")  # Matroska counts no frames
    if not stream.frames and len(duration) == 3 and times is not None and len(times) > 1:
        end = sum(float(part) * unit for part, unit in zip(duration, (3600, 60, 1), strict=True))
        missing = end - float((stream.start_time or 0) * stream.time_base) - times[-1]
        if missing > 1.5 * np.diff(times).max():
            lost = f"the {missing:.3f} s after its last whole frame"
    if lost or is_cut:
        session.warn(
            f"{file}: it is cut off, and {lost or 'its last frame and any later ones'} are lost. "
            "The whole frames are converted. If a whole copy exists, convert that."
        )
