"""The mean of each ROI, and of the neuropil around it, in every frame."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from exp2nwb.analysis.calcium.correcting import Corrected, Frame
from exp2nwb.analysis.signals import ratio

NEUROPIL_GAP = 2  # pixels
NEUROPIL_AREA = 4  # times the ROI's
_ROWS_AT_ONCE = 1024


def neuropil_masks(masks: sparse.csr_array, shape: tuple[int, int]) -> sparse.csr_array:
    """For each ROI, the nearest pixels that are clear of every ROI."""
    taken = np.zeros(shape, bool)
    taken.flat[masks.indices] = True
    free = ndimage.distance_transform_edt(~taken) > NEUROPIL_GAP
    rings = [_ring(own, free) for own in np.split(masks.indices, masks.indptr[1:-1])]
    return mask_matrix(rings, [np.ones(len(ring)) for ring in rings], shape)


def _ring(pixels: np.ndarray, free: np.ndarray) -> np.ndarray:
    if not len(pixels):
        return pixels
    x, y = np.unravel_index(pixels, free.shape)
    wanted, reach = NEUROPIL_AREA * len(pixels), int(1.2 * np.sqrt(len(pixels))) + NEUROPIL_GAP + 1
    while True:
        left, top = max(0, x.min() - reach), max(0, y.min() - reach)
        around = free[left : x.max() + reach + 1, top : y.max() + reach + 1]
        outside = np.ones(around.shape, bool)
        outside[x - left, y - top] = False
        away = np.where(around, ndimage.distance_transform_edt(outside), np.inf)
        near = np.sort(away[away <= reach])[:wanted]
        if len(near) == wanted or reach > sum(free.shape):
            ring_x, ring_y = np.nonzero(away <= near.max(initial=0))
            return np.ravel_multi_index((ring_x + left, ring_y + top), free.shape)
        reach *= 2


def mask_matrix(pixels: list[Any], weights: list[Any], shape: tuple[int, ...]) -> sparse.csr_array:
    """A row of weights for each mask, by flat pixel number."""
    ends = np.cumsum([0, *map(len, pixels)]).astype(np.int32)
    columns = np.concatenate([[], *pixels]).astype(np.int32)
    values = np.concatenate([[], *weights]).astype(np.float32)
    return sparse.csr_array((values, columns, ends), (len(pixels), shape[0] * shape[1]))


class _Tally:
    def __init__(self, tracer: "Tracer", indices: range) -> None:
        self._tracer, self._first = tracer, indices.start
        self.means = np.full((len(indices), tracer.masks.shape[0]), np.nan, np.float32)

    def add(self, frame: Frame) -> None:
        tracer, (x, y) = self._tracer, frame.box
        weights = (
            tracer.weights_within(x.start, x.stop, y.start, y.stop)
            if frame.seen is None
            else tracer.weights_of(frame.seen)
        )
        self.means[frame.index - self._first] = tracer.masks @ frame.values.ravel() / weights


class Tracer:
    """A mask's mean is over its pixels in view, and NaN if those are under half of it."""

    def __init__(self, corrected: Corrected, masks: sparse.csr_array) -> None:
        self.masks, self._shape = masks, corrected.shape[1:]
        self._whole = masks @ np.ones(masks.shape[1], np.float32)
        self.means = corrected.movie.session.store.scratch((len(corrected), masks.shape[0]))
        self._waiting: list[np.ndarray] = []
        self._written = 0
        self.weights_within = lru_cache(1024)(self._weights_within)

    def weights_of(self, seen: np.ndarray) -> np.ndarray:
        weights = self.masks @ seen.ravel().astype(np.float32, copy=False)
        return np.where(ratio(weights, self._whole) >= 0.5, weights, np.nan)

    def _weights_within(self, left: int, right: int, top: int, bottom: int) -> np.ndarray:
        seen = np.zeros(self._shape, np.float32)
        seen[left:right, top:bottom] = 1
        return self.weights_of(seen)

    def tally(self, indices: range) -> _Tally:
        return _Tally(self, indices)

    def take(self, tally: _Tally) -> None:
        self._waiting.append(tally.means)
        end = self._written + sum(map(len, self._waiting))
        if end - self._written >= _ROWS_AT_ONCE or end == len(self.means):
            self.means[self._written : end] = np.concatenate(self._waiting)
            self._waiting, self._written = [], end
