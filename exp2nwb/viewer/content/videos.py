"""Frames of the videos that a series names in `external_file`."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.extras import require
from exp2nwb.viewer.content.nodes import Node

# Playlists and the like name further files, which FFmpeg would go on to open.
_OPTIONS = {
    "format_whitelist": "mov,avi,matroska,asf,flv,ogg,mpeg,mpegts,mpegvideo,h264,hevc",
    "protocol_whitelist": "none",
}
_READ_AHEAD = 8  # frames, so that playing need not seek for each
_AHEAD_BYTES = 1 << 24


def video_files(series: Node) -> list[str]:
    return [str(name) for name in np.ravel(series["external_file"].read())]


def frame_count(series: Node) -> int:
    last = len(video_files(series)) - 1
    return int(_first_frames(series)[last]) + _video(series, last).count


def video_frame(series: Node, index: int) -> np.ndarray:
    firsts = _first_frames(series)
    which = max(0, int(np.searchsorted(firsts, index, "right")) - 1)
    return _video(series, which).frame(index - int(firsts[which]))


def _first_frames(series: Node) -> np.ndarray:
    firsts = np.ravel(series["external_file"].attribute("starting_frame", [0]))
    if len(firsts) != len(video_files(series)):
        raise ConversionError(f"{series.path}: starting_frame does not have a value for each file.")
    return firsts


def _video(series: Node, which: int) -> "_Video":
    content, name = series.content, video_files(series)[which]
    file = (content.folder / name.replace("\\", "/")).resolve()
    if "://" in name or not content.allows(file):
        raise ConversionError(
            f"{series.path}: its video {name} lies outside {content.boundary}, so it is not read. "
            "To see it, run exp2nwb view on a folder that holds both."
        )
    if not file.is_file():
        raise ConversionError(f"{series.path}: its video {name} is missing. Put it at {file}.")
    return content.remember(("video", file), lambda: _Video(file))


class _Video:
    """It holds no file open between frames."""

    nbytes = _AHEAD_BYTES

    def __init__(self, file: Path) -> None:
        self._file, self._lock = file, threading.Lock()
        self._recent: dict[int, np.ndarray] = {}
        with self._opened() as (container, stream):
            # AVI has no times of showing, and a bare stream none at all; their frames are counted.
            self._is_bare = container.format.name in ("h264", "hevc", "mpegvideo")
            is_avi = container.format.name == "avi"
            packets = [
                (p.dts if is_avi or p.pts is None else p.pts, p.is_keyframe, p.pts is None)
                for p in container.demux(stream)
                if p.size and not p.is_discard
            ]
        self.count = len(packets)
        self._is_bare = self._is_bare or any(tick is None for tick, _, _ in packets)
        self._is_counted = is_avi or self._is_bare or any(untimed for _, _, untimed in packets)
        if not self._is_bare:
            packets.sort()
        self._ticks = [tick for tick, _, _ in packets]
        self._keys = np.flatnonzero([is_key for _, is_key, _ in packets])
        self._can_seek = not self._is_bare and (is_avi or not self._is_counted)

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        av = require("av", "video", "A video")
        try:
            with (
                self._file.open("rb") as file,
                av.open(file, container_options=_OPTIONS, metadata_errors="replace") as container,
            ):
                yield container, container.streams.video[0]
        except (av.FFmpegError, IndexError) as error:
            cause = getattr(error, "strerror", None) or "it has no video stream"
            raise ConversionError(
                f"{self._file}: it cannot be read as a video ({cause})."
            ) from error

    def frame(self, index: int) -> np.ndarray:
        with self._lock:
            if index not in self._recent and 0 <= index < self.count:
                wanted = _READ_AHEAD if index - 1 in self._recent else 1
                keys = self._keys[self._keys <= index].tolist() if self._can_seek else []
                # Some containers seek to a later frame than was asked for.
                for key in dict.fromkeys([*keys[::-1][:2], 0]):
                    self._recent = self._decode(key, index, wanted)
                    if index in self._recent:
                        break
            if index not in self._recent:
                raise ConversionError(
                    f"{self._file}: frame {index:,} cannot be decoded; it has {self.count:,}."
                )
            return self._recent[index]

    def _decode(self, key: int, index: int, wanted: int) -> dict[int, np.ndarray]:
        found: dict[int, np.ndarray] = {}
        with self._opened() as (container, stream):
            for place, frame in self._frames(container, stream, key):
                if place >= index:
                    found[place] = frame.to_ndarray(format="rgb24")
                    if len(found) >= min(wanted, _AHEAD_BYTES // found[place].nbytes):
                        break
        return found

    def _frames(self, container: Any, stream: Any, key: int) -> Iterator[tuple[int, Any]]:
        """Each frame from a key frame on, with its place in the order of showing."""
        if key:
            container.seek(self._ticks[key], stream=stream)
        places = {tick: place for place, tick in enumerate(self._ticks)}
        place, has_begun = key, not (key and self._is_counted)
        for packet in container.demux(stream):
            has_begun = has_begun or packet.dts == self._ticks[key]
            for frame in packet.decode() if has_begun else ():
                if self._is_counted and key and place == key and not frame.key_frame:
                    continue
                if self._is_counted:
                    yield place, frame
                    place += 1
                elif frame.pts in places:
                    yield places[frame.pts], frame
