"""Frames, mean images and stored images. NWB stores x by y; a picture here is rows by columns."""

import io
from dataclasses import dataclass

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content.clocks import clock_of
from exp2nwb.viewer.content.kinds import is_external
from exp2nwb.viewer.content.nodes import Node
from exp2nwb.viewer.content.scales import scale_of

_MEAN_PIXELS = 30_000_000


@dataclass(frozen=True)
class Picture:
    """`values` is y by x in `unit`, or y by x by colour. A mean is of `frames` out of `total`."""

    values: np.ndarray
    unit: str = ""
    frames: int = 1
    total: int = 1

    @property
    def sampled(self) -> bool:
        return self.frames < self.total

    @property
    def is_colour(self) -> bool:
        return self.values.ndim == 3

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def limits(self) -> tuple[float, float]:
        """Values for black and white that a few stray pixels do not spoil."""
        if self.is_colour and self.values.dtype == np.uint8:
            return 0.0, 255.0
        step = 1 + int(np.sqrt(self.values.size / 300_000))
        known = (some := self.values[::step, ::step])[np.isfinite(some)].astype(np.float64)
        if not known.size:
            return 0.0, 1.0
        low, high = np.percentile(known, [0.2, 99.8])
        low, high = (low, high) if high > low else (known.min(), known.max())
        return float(low), float(high if high > low else low + 1)

    def encoded(self, limits: tuple[float, float] | None = None, form: str = "PNG") -> bytes:
        from PIL import Image

        low, high = limits or self.limits()
        levels = self.values
        if levels.dtype != np.uint8 or (low, high) != (0, 255):
            scaled = np.nan_to_num((levels - np.float64(low)) * (255 / (high - low or 1)))
            levels = np.clip(scaled, 0, 255).round().astype(np.uint8)
        image, file = Image.fromarray(np.ascontiguousarray(levels)), io.BytesIO()
        image.save(file, form, compress_level=1, quality=90)
        return file.getvalue()


def image_of(node: Node) -> Picture:
    """A dataset of the kind image."""
    stored, scale = np.swapaxes(node.dataset[...], 0, 1), scale_of(node)
    if stored.ndim == 3 and stored.shape[2] in (3, 4):
        return Picture(stored)
    if stored.ndim != 2:
        raise ConversionError(f"{node.path}: its shape {node.shape} is not that of a picture.")
    return Picture(scale.apply(stored), scale.unit)


class Movie:
    """A series of frames, stored in the file or in videos beside it."""

    def __init__(self, series: Node) -> None:
        self.node, self.clock = series, clock_of(series)
        self.is_external, self.planes, self._is_colour = (
            is_external(series),
            1,
            False,
        )
        if not self.is_external:
            self._data = series["data"]
            self._scale, shape = scale_of(self._data, series), self._data.shape
            if len(shape) not in (3, 4):
                raise ConversionError(f"{series.path}: its shape {shape} is not that of a movie.")
            is_volume = series.is_a("TwoPhotonSeries", "OnePhotonSeries")
            self._is_colour = shape[3:] == (3,) and self._data.dtype == np.uint8 and not is_volume
            self.planes = shape[3] if len(shape) == 4 and not self._is_colour else 1

    def frame(self, index: int, plane: int = 0) -> Picture:
        if not (0 <= index < self.clock.count and 0 <= plane < self.planes):
            raise ConversionError(
                f"{self.node.path}: it has {self.clock.count:,} frames of {self.planes} planes."
            )
        if self.is_external:
            from exp2nwb.viewer.content.videos import video_frame

            return Picture(video_frame(self.node, index))
        has_planes = len(self._data.shape) == 4 and not self._is_colour
        stored = self._data.dataset[np.s_[index, :, :, plane] if has_planes else index]
        if self._is_colour:
            return Picture(np.swapaxes(stored, 0, 1))
        return Picture(self._scale.apply(stored.T), self._scale.unit)

    def mean(self, plane: int = 0, most: int = 200) -> Picture:
        """Of at most `most` frames, spread over the whole movie."""

        def average() -> Picture:
            first = self.frame(0, plane)
            allowed = min(most, 20 if self.is_external else _MEAN_PIXELS // first.values.size)
            count = min(self.clock.count, max(1, allowed))
            total = first.values.astype(np.float64)
            for index in np.linspace(0, self.clock.count - 1, count).round().astype(int)[1:]:
                total += self.frame(int(index), plane).values
            mean = (total / count).astype(first.values.dtype)
            return Picture(mean, first.unit, count, self.clock.count)

        return self.node.content.remember(("mean", self.node.path, plane, most), average)
