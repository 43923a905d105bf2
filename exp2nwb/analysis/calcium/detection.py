"""Finding active cells: the liveliest spot first, and the next once its signal is taken out."""

from functools import reduce

import numpy as np
from scipy import ndimage, special

from exp2nwb.analysis.movies import in_order
from exp2nwb.analysis.outlines import blob_at, box_around, distances
from exp2nwb.analysis.signals import ratio

Box = tuple[slice, ...]

_CHANCE = 1e-8  # that noise at one spot passes the threshold
_FEWEST_BINS = 8
_MOST_UNSEEN = 0.2  # of the time, for the middle of a cell near the edge
_EDGE_LEVEL = 0.4  # of the signal in a cell's middle
_AREAS = (0.15, 4.5)  # in cells of the stated diameter
_FAINTEST = 0.015  # a smaller change, against the brightness, is what alignment leaves behind


def find_cells(
    bins: np.ndarray,
    images: dict[str, np.ndarray],
    diameter: float,
    threshold: float,
    jobs: int,
) -> list[np.ndarray]:
    """Each cell's flat pixel numbers, the clearest first. `bins` is used up."""
    count, unseen = _steady(bins)
    if count < _FEWEST_BINS or not np.isfinite(images["noise"]).any():
        return []
    search = _Search(bins, images, unseen, diameter, jobs)
    usual = np.median(search.scores[search.scores > 0]) if search.scores.any() else np.inf
    freedom = count - _trend_terms(len(bins))
    least = (
        usual * threshold * 1.2 * special.chdtri(freedom, _CHANCE) / special.chdtri(freedom, 0.5)
    )
    cells = []
    while (scores := search.scores).flat[best := scores.argmax()] > least:
        cell = search.take(divmod(int(best), scores.shape[1]))
        cells += [] if cell is None else [cell]
    return cells


def _trend_terms(count: int) -> int:
    return 2 if count < 50 else 4


def _steady(bins: np.ndarray) -> tuple[int, np.ndarray]:
    """Take each pixel's mean and slow trend, such as bleaching, off, and fill what is NaN.

    Returns how many bins have data, and in what share of them each pixel has none.
    """
    trends = np.polynomial.legendre.legvander(
        np.linspace(-1, 1, len(bins)), _trend_terms(len(bins)) - 1
    )
    basis = np.linalg.qr(trends)[0].astype(np.float32)
    gaps = np.isnan(bins).reshape(len(bins), -1)
    pixels = bins.reshape(len(bins), -1)
    for start in range(0, pixels.shape[1], 1024):
        strip = pixels[:, start : start + 1024]
        lost = gaps[:, start : start + 1024]
        if lost.any():
            strip[lost] = 0
            strip += lost * (strip.sum(axis=0) / np.maximum((~lost).sum(axis=0), 1))
        strip -= basis @ (basis.T @ strip)
    shown = ~gaps.all(axis=1)
    pixels[~shown] = 0
    for index in np.flatnonzero(shown & gaps.any(axis=1)):
        # A step between the tissue's common signal and zero would look like a row of cells.
        pixels[index, gaps[index]] = pixels[index].mean(where=~gaps[index])
    unseen = (gaps.sum(axis=0) - np.sum(~shown)) / max(1, shown.sum())
    return int(shown.sum()), unseen.reshape(bins.shape[1:])


def _middle(cell: np.ndarray) -> tuple[int, ...]:
    return tuple(round(float(along.mean())) for along in np.nonzero(cell))


def _follows_surroundings(patch: np.ndarray, cell: np.ndarray, trace: np.ndarray) -> bool:
    """A vessel, a silent cell or a bright spot of neuropil differs only in its share of that."""
    around = np.median(patch[:, ~cell][:, ::3], axis=1)
    shared, own = abs(trace @ around), trace @ patch[:, cell].mean(axis=1)
    likeness = shared / (np.linalg.norm(around) + 1e-30)
    return bool(likeness > 0.5 and own < 3 * likeness * shared)


class _Search:
    """Scores are on a coarser grid: the variance of cell-sized spots, over that of noise."""

    def __init__(
        self,
        bins: np.ndarray,
        images: dict[str, np.ndarray],
        unseen: np.ndarray,
        diameter: float,
        jobs: int,
    ) -> None:
        self._bins, self._diameter = bins, diameter
        self._step = max(1, min(int(diameter / 4), min(bins.shape[1:]) // 8))
        self._spots = np.array(list(in_order(self._filtered, bins, jobs)))
        mean, noise = images["mean"], images["noise"]
        self._brightness = np.nan_to_num(mean - np.nanpercentile(mean, 1))
        noise = self._coarse(np.nan_to_num(noise, nan=np.nanmedian(noise)))
        noise = ndimage.gaussian_filter(noise, diameter / 8 / self._step)
        # Where hardly a photon arrives, a single one would stand out.
        self._weights = np.nan_to_num(ratio(1.0, np.maximum(noise, 0.3 * np.mean(noise))))
        self._weights[self._coarse(unseen) > _MOST_UNSEEN * self._step**2] = 0
        self._taken = np.zeros(bins.shape[1:], bool)
        self.scores = np.einsum("txy,txy->xy", self._spots, self._spots) * self._weights

    def _coarse(self, image: np.ndarray) -> np.ndarray:
        step = self._step
        x, y = (size // step * step for size in image.shape)
        rows = reduce(np.add, (image[start:x:step] for start in range(step)))
        return reduce(np.add, (rows[:, start:y:step] for start in range(step)))

    def _filtered(self, image: np.ndarray) -> np.ndarray:
        size = self._diameter / self._step
        spots = ndimage.gaussian_filter(self._coarse(image), size / 6, truncate=3)
        return spots - ndimage.uniform_filter(spots, int(2 * size) | 1)

    def take(self, spot: tuple[int, ...]) -> np.ndarray | None:
        """The cell at a spot, if it is one. Either way, the spot is not offered again."""
        coarse, box, seed = self._around(spot)
        within = tuple(at - own.start for at, own in zip(spot, coarse, strict=True))
        near = distances(self.scores[coarse].shape, within) <= self._diameter / 4 / self._step
        self._weights[coarse][near] = self.scores[coarse][near] = 0
        patch = self._patch(box)
        found = self._grow(patch, self._spots[:, spot[0], spot[1]], seed)
        # In a cell larger than the stated diameter, the liveliest spot lies on its rim.
        if found and np.hypot(*np.subtract(middle := _middle(found[0]), seed)) > self._diameter / 4:
            spot = tuple(
                (own.start + at) // self._step for own, at in zip(box, middle, strict=True)
            )
            coarse, box, seed = self._around(spot)
            patch = self._patch(box)
            found = self._grow(patch, found[1], seed)
        if found is None:
            return None
        cell, trace, footprint = found
        change = footprint[cell].mean() * np.ptp(trace) / 4
        is_cell = (
            self._taken[box][cell].mean() < 0.3
            and change > _FAINTEST * self._brightness[box][cell].mean()
            and not _follows_surroundings(patch, cell, trace)
        )
        self._weights[coarse][self._coarse(cell) > 0] = 0
        footprint *= ndimage.binary_dilation(cell, iterations=max(2, int(self._diameter / 4)))
        self._subtract(spot, box, trace, footprint)
        if not is_cell:
            return None
        self._taken[box] |= cell
        x, y = np.nonzero(cell)
        return (x + box[0].start) * self._bins.shape[-1] + y + box[1].start

    def _around(
        self, spot: tuple[int, ...], reach: float = 1.5
    ) -> tuple[Box, Box, tuple[int, ...]]:
        """So many diameters around a spot, on both grids, and the spot's pixel within that."""
        step = self._step
        coarse = box_around(spot, round(reach * self._diameter / step), self.scores.shape)
        box = tuple(slice(own.start * step, own.stop * step) for own in coarse)
        seed = (at * step + step // 2 - own.start for at, own in zip(spot, box, strict=True))
        return coarse, box, tuple(seed)

    def _patch(self, box: Box) -> np.ndarray:
        return np.ascontiguousarray(self._bins[:, *box])

    def _subtract(
        self, spot: tuple[int, ...], box: Box, trace: np.ndarray, footprint: np.ndarray
    ) -> None:
        reached = ndimage.find_objects((footprint != 0).astype(np.int8))[0]
        self._bins[:, *box][:, *reached] -= trace[:, None, None] * footprint[reached]
        # The filter's dark halo reaches beyond the box, and would be taken for more cells.
        coarse, wide, _ = self._around(spot, 3)
        margins = [(a.start - b.start, b.stop - a.stop) for a, b in zip(box, wide, strict=True)]
        spots = self._spots[:, *coarse]
        spots -= trace[:, None, None] * self._filtered(np.pad(footprint, margins))
        self.scores[coarse] = np.einsum("txy,txy->xy", spots, spots) * self._weights[coarse]

    def _grow(
        self, patch: np.ndarray, trace: np.ndarray, seed: tuple[int, ...]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The pixels that follow a trace, that trace refined, and how strongly each follows it."""
        shape, pixels = patch.shape[1:], patch.reshape(len(patch), -1)
        middle = distances(shape, seed) <= max(1, self._diameter / 4)
        usual_area = np.pi * self._diameter**2 / 4
        for _ in range(2):
            trace = trace / (np.linalg.norm(trace) + np.float32(1e-30))
            footprint = (trace @ pixels).reshape(shape)
            footprint -= np.median(footprint)
            smooth = ndimage.gaussian_filter(footprint, self._diameter / 14)
            top = np.sort(smooth[middle])[3 * middle.sum() // 4]
            cell = blob_at(smooth >= _EDGE_LEVEL * top, seed, self._diameter)
            if top <= 0 or not _AREAS[0] <= cell.sum() / usual_area <= _AREAS[1] or cell.all():
                return None
            around = ~cell & (smooth < 0.2 * top) & (smooth > -0.2 * top)
            weights = cell / cell.sum() - around / max(1, around.sum())
            trace = pixels @ weights.ravel().astype(np.float32)
        trace /= np.linalg.norm(trace) + np.float32(1e-30)
        footprint = (trace @ pixels).reshape(shape)
        return cell, trace, footprint - np.median(footprint)
