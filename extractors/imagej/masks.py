"""The pixels of a selection. ImageJ counts a pixel whose centre lies inside the outline."""

from typing import Any

import numpy as np

_LINES = ("LINE", "POLYLINE", "FREELINE", "ANGLE")


def pixels(roi: Any) -> np.ndarray:
    """Rows of x and y, for a roifile.ImagejRoi."""
    kind = roi.roitype.name
    if kind == "POINT":
        return np.unique(_rounded(roi.coordinates()), axis=0)
    if kind in _LINES:
        return _along(np.asarray(roi.coordinates(), np.float64))
    if roi.composite or kind not in ("RECT", "OVAL"):
        return _inside([np.asarray(ring, np.float64) for ring in roi.coordinates(multi=True)])
    size = np.array([roi.right - roi.left, roi.bottom - roi.top])
    if size.min() < 1:
        return np.empty((0, 2), np.int64)
    grid = np.indices(size.tolist()).reshape(2, -1).T
    # An oval is a rectangle whose corners are rounded all the way.
    radii = (size if kind == "OVAL" else np.minimum(size, roi.rounded_rect_arc_size)) / 2
    if radii.all():
        beyond = np.maximum(np.abs(grid + 0.5 - size / 2) - (size / 2 - radii), 0)
        grid = grid[(beyond**2 / radii**2).sum(axis=1) <= 1]
    return grid + np.array([roi.left, roi.top])


def _rounded(values: Any) -> np.ndarray:
    """Halves go up, as in Java."""
    return np.floor(np.asarray(values, np.float64) + 0.5).astype(np.int64)


def _along(points: np.ndarray) -> np.ndarray:
    steps = np.ceil(np.abs(np.diff(points, axis=0)).max(axis=1)).astype(int)
    pieces = [np.linspace(points[i], points[i + 1], count + 1) for i, count in enumerate(steps)]
    return np.unique(_rounded(np.concatenate([points, *pieces])), axis=0)


def _inside(rings: list[np.ndarray]) -> np.ndarray:
    """By the even-odd rule, so that a ring within another is a hole."""
    found = [np.empty((0, 2), np.int64)]
    if not any(map(len, rings)):
        return found[0]
    x1, y1 = np.concatenate(rings).T
    x2, y2 = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings]).T
    for row in range(*_rounded([y1.min(), y1.max()])):
        cut = (y1 < row + 0.5) != (y2 < row + 0.5)
        x = x1[cut] + (row + 0.5 - y1[cut]) * (x2 - x1)[cut] / (y2 - y1)[cut]
        # A centre exactly on an edge goes to the pixels on the edge's left.
        for left, right in _rounded(np.sort(x) + 1e-8).reshape(-1, 2):
            found.append(np.column_stack([np.arange(left, right), np.full(right - left, row)]))
    return np.concatenate(found)
