"""Growing one cell's outline from a pixel within it."""

from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.extras import require

DEFAULT_DIAMETER = 12.0  # pixels


def grow_outline(image: Any, x: int, y: int, diameter: float = DEFAULT_DIAMETER) -> np.ndarray:
    """The mask of the cell at `image[x, y]` in a mean or correlation image, in the image's shape.

    `diameter` is a cell's rough size in pixels. A dark nucleus is filled in, and a neighbour that
    touches is cut off. Raises ConversionError where nothing stands out.
    """
    ndimage = require("scipy.ndimage", "analysis", "an outline")
    image, x, y = np.asarray(image, np.float64), int(x), int(y)
    if image.ndim != 2 or not (0 <= x < image.shape[0] and 0 <= y < image.shape[1]):
        raise ConversionError(f"the pixel {x}, {y} lies outside the image of {image.shape}.")
    if not 2 <= diameter < np.inf:
        raise ConversionError(f"the diameter is {diameter}. Give 2 pixels or more.")
    box = box_around((x, y), round(1.5 * diameter), image.shape)
    seed, patch = (x - box[0].start, y - box[1].start), image[box]
    if np.isfinite(patch[seed]):
        patch = np.where(np.isfinite(patch), patch, np.median(patch[np.isfinite(patch)]))
        smooth = ndimage.gaussian_filter(patch, diameter / 16)
        floor = np.percentile(smooth, 35)
        top = np.percentile(smooth[distances(patch.shape, seed) <= diameter / 3], 85)
        noise = 1.48 * np.median(np.abs(patch - ndimage.uniform_filter(patch, 3)))
        cell = blob_at(smooth >= (floor + top) / 2, seed, diameter)
        is_bounded = 0 < cell.sum() < 0.8 * np.pi * diameter**2
        if is_bounded and top - floor > 1.3 * noise * min(1, 12 / diameter):
            mask = np.zeros(image.shape, bool)
            mask[box] = cell
            return mask
    raise ConversionError(
        f"no cell stands out at the pixel {x}, {y}. Choose a pixel nearer a cell's middle, another "
        "image or another diameter."
    )


def box_around(centre: tuple[int, ...], reach: int, shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(
        slice(max(0, at - reach), min(size, at + reach + 1))
        for at, size in zip(centre, shape, strict=True)
    )


def distances(shape: tuple[int, ...], centre: tuple[int, ...]) -> np.ndarray:
    x, y = np.ogrid[: shape[0], : shape[1]]
    return np.hypot(x - centre[0], y - centre[1])


def blob_at(bright: np.ndarray, seed: tuple[int, ...], diameter: float) -> np.ndarray:
    """The round piece of a mask that lies at a seed, parted from others where it narrows."""
    from scipy import ndimage

    away = distances(bright.shape, seed)
    filled = ndimage.binary_fill_holes(bright)
    near = np.where(filled & (away <= diameter / 3), away, np.inf)
    if np.isinf(near.min()):
        return np.zeros_like(bright)
    pieces, _ = ndimage.label(filled)
    blob = pieces == pieces.flat[near.argmin()]
    if not _is_round(blob):
        depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(blob), 0.7)
        middles = blob & (depth == ndimage.maximum_filter(depth, int(diameter / 2) | 1))
        markers, _ = ndimage.label(ndimage.binary_dilation(middles) & blob)
        watershed = require("skimage.segmentation", "analysis", "an outline").watershed
        pieces = watershed(-depth, markers, mask=blob)
        blob &= pieces == pieces.flat[near.argmin()]
    return blob & (away <= 1.25 * diameter)


def _is_round(blob: np.ndarray) -> bool:
    """Whether its pixels lie hardly further from its middle than those of a disc would."""
    x, y = np.nonzero(blob)
    return bool(x.var() + y.var() < 1.1 * len(x) / (2 * np.pi))
