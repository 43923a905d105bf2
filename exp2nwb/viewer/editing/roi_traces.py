"""An ROI's mean in each frame, read a little at a time so that something shows at once."""

import threading
import time
from typing import Any

import numpy as np
from xxhash import xxh3_64_hexdigest

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content import clock_of
from exp2nwb.viewer.content.scales import scale_of
from exp2nwb.viewer.editing.rois import Scene
from exp2nwb.viewer.editing.shapes import Roi

_BLOCK_PIXELS = 2_000_000  # of whole frames, as those are what is decompressed


class _Reading:
    def __init__(self, scene: Scene, x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> None:
        self._data, count = scene.node["data"].dataset, clock_of(scene.node).count
        plane = (scene.plane,) * (self._data.ndim - 3)
        self._box = (np.s_[x.min() : x.max() + 1], np.s_[y.min() : y.max() + 1], *plane)
        self._x, self._y, self._weight = x - x.min(), y - y.min(), weight.astype(np.float64)
        chunk = (self._data.chunks or (1,))[0]
        self._step = chunk * max(1, _BLOCK_PIXELS // (chunk * int(np.prod(scene.size))))
        # By reversed bits, the blocks read so far are always spread over the whole movie.
        blocks = range(-(-count // self._step))
        self._waiting = sorted(blocks, key=lambda block: f"{block:040b}"[::-1], reverse=True)
        self.means, self.is_read = np.full(count, np.nan), np.zeros(count, bool)
        self.nbytes, self.lock = 2 * self.means.nbytes, threading.Lock()

    def advance(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._waiting:
            first = self._waiting[-1] * self._step
            frames = np.s_[first : min(first + self._step, len(self.means))]
            values = self._data[frames, *self._box][:, self._x, self._y].astype(np.float64)
            known = np.isfinite(values)
            with np.errstate(all="ignore"):
                self.means[frames] = (
                    np.where(known, values, 0) @ self._weight / (known @ self._weight)
                )
            self.is_read[frames] = True
            self._waiting.pop()
            if time.monotonic() > deadline:
                break


def trace_of(scene: Scene, roi: Roi, seconds: float) -> dict[str, Any]:
    """The frames read so far, after `seconds` more of reading."""
    mask = roi.within(scene.size)
    if not len(mask[0]):
        raise ConversionError(f"The ROI {roi.name} lies outside the image. Move or delete it.")
    key = ("ROI", scene.node.path, scene.plane, xxh3_64_hexdigest(b"".join(map(bytes, mask))))
    reading = scene.content.remember(key, lambda: _Reading(scene, *mask))
    with reading.lock:
        reading.advance(seconds)
        rows = np.flatnonzero(reading.is_read)
    clock, scale = clock_of(scene.node), scale_of(scene.node["data"])
    times, values = clock.times(rows), scale.apply(reading.means[rows])
    gaps = np.searchsorted(rows, clock.gap_rows)  # where no line may be drawn
    return {
        "times": np.insert(times, gaps, np.nan),
        "values": np.insert(values, gaps, np.nan),
        "unit": scale.unit,
        "pixels": len(mask[0]),
        "read": len(rows),
        "total": clock.count,
        "problem": clock.problem,
    }
