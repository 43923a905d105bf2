"""The mean, maximum and correlation images, and a short binned movie to find cells in."""

from math import prod
from typing import Any

import numpy as np

from exp2nwb.analysis.calcium.correcting import Corrected, Frame, clear_outside
from exp2nwb.analysis.calcium.shifting import Box
from exp2nwb.analysis.signals import period_of, ratio

_BINNED_PIXELS = 40 << 20
_FEWEST_BINS, _MOST_BINS = 24, 600
_LONGEST_SUM = 256  # frames
_SHORTEST_BIN = 0.25  # seconds; calcium changes little in less


class _Sum:
    """Of frames less a level, with how many of them showed each pixel."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.total = np.zeros(shape, np.float32)
        self.boxes: list[Box] = []
        self.seen: Any = 0

    def include(self, other: "_Sum") -> None:
        self.total += other.total
        self.boxes += other.boxes
        self.seen = self.seen + other.seen

    def counts(self) -> np.ndarray:
        along = [np.zeros((len(self.boxes), size), np.float32) for size in self.total.shape]
        for row, box in enumerate(self.boxes):
            along[0][row, box[0]] = along[1][row, box[1]] = 1
        return along[0].T @ along[1] + self.seen


class _Tally:
    def __init__(self, level: np.ndarray, indices: range, bin_frames: int) -> None:
        self._level, self._bin_frames, self.indices = level, bin_frames, indices
        self.sums: dict[int, _Sum] = {}
        # Each pixel times itself, its neighbour in y, and its neighbour in x.
        self._steps = (0, 1, level.shape[1])
        self.products = np.zeros((3, level.size), np.float32)
        self.maximum = np.full(level.shape, -np.inf, np.float32)
        self.brightness = np.full(len(indices), np.nan)
        self._change, self._product = np.empty_like(level), np.empty(level.size, np.float32)

    def add(self, frame: Frame) -> None:
        values, box, seen = frame.values, frame.box, frame.seen
        shown = values[box][::8] if seen is None else values[seen]
        self.brightness[frame.index - self.indices.start] = shown.mean() if shown.size else np.inf
        if frame.is_bad:
            return
        number = frame.index // self._bin_frames
        own = self.sums.get(number) or self.sums.setdefault(number, _Sum(values.shape))
        change = np.subtract(values, self._level, out=self._change)
        if seen is None:
            clear_outside(change, box)
            own.boxes.append(box)
            np.maximum(self.maximum[box], values[box], out=self.maximum[box])
        else:
            change *= seen
            own.seen = own.seen + seen.astype(np.float32)
            np.maximum(self.maximum, values, out=self.maximum, where=seen)
        own.total += change
        flat = change.ravel()
        for products, step in zip(self.products, self._steps, strict=True):
            end = flat.size - step
            products[:end] += np.multiply(flat[:end], flat[step:], out=self._product[:end])


class Projector:
    """`level` is any image near the mean. Taking it off keeps float32 sums exact enough."""

    def __init__(self, corrected: Corrected, level: np.ndarray, with_bins: bool) -> None:
        count, shape = len(corrected), corrected.shape[1:]
        self._level = np.nan_to_num(level, nan=np.nanmean(level)).astype(np.float32)
        most = int(np.clip(_BINNED_PIXELS // prod(shape), _FEWEST_BINS, _MOST_BINS))
        brief = min(round(_SHORTEST_BIN / period_of(corrected.times)), count // 50)
        self._bin_frames = max(-(-count // most), brief) if with_bins else _LONGEST_SUM
        bins = -(-count // self._bin_frames)
        self.bins = np.full((bins if with_bins else 0, *shape), np.nan, np.float32)
        self._number, self._bin = 0, _Sum(shape)
        self._total, self._counts = np.zeros((2, *shape))
        self._products = np.zeros((3, prod(shape)))
        self._maximum = np.full(shape, -np.inf, np.float32)
        self._brightness = np.full(count, np.nan)

    def tally(self, indices: range) -> _Tally:
        return _Tally(self._level, indices, self._bin_frames)

    def take(self, tally: _Tally) -> None:
        self._products += tally.products
        np.maximum(self._maximum, tally.maximum, out=self._maximum)
        self._brightness[tally.indices.start : tally.indices.stop] = tally.brightness
        for number, own in tally.sums.items():
            if number == self._number:
                self._bin.include(own)
            else:
                self._close_bin()
                self._number, self._bin = number, own

    def _close_bin(self) -> None:
        total, counts = self._bin.total, self._bin.counts()
        self._total += total
        self._counts += counts
        if len(self.bins):
            # A bin of few frames would be noisier than the rest, and look like activity.
            is_full = counts > 0.6 * self._bin_frames
            np.divide(total, counts, out=self.bins[self._number], where=is_full)

    def finish(self) -> None:
        self._close_bin()
        self._bin = _Sum(self._level.shape)

    def images(self) -> dict[str, np.ndarray]:
        """`noise` is the variance that a pixel does not share with its neighbours."""
        counts, mean = self._counts, ratio(self._total, self._counts)
        squares, along_y, along_x = self._products.reshape(3, *counts.shape)
        variance = ratio(squares, counts) - mean**2
        spread = np.sqrt(np.where(variance > 1e-5 * mean**2, variance, 0))
        total, pairs = np.zeros((2, *counts.shape))
        for products, a, b in (
            (along_x, np.s_[:-1], np.s_[1:]),
            (along_y, np.s_[:, :-1], np.s_[:, 1:]),
        ):
            covariance = ratio(products[a], np.minimum(counts[a], counts[b])) - mean[a] * mean[b]
            pair = np.clip(ratio(covariance, spread[a] * spread[b]), -1, 1)
            for side in (a, b):
                total[side] += np.nan_to_num(pair)
                pairs[side] += np.isfinite(pair)
        correlation = ratio(total, pairs)
        return {
            "mean": mean + self._level,
            "maximum": np.where(counts > 0, self._maximum, np.nan),
            "correlation": correlation,
            "noise": variance * (1 - correlation),
            "brightness": self._brightness,
        }
