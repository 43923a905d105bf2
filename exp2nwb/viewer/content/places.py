"""Where things are: electrodes on their probes, and ROIs in their plane."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content.kinds import MASKS, kind_of, objects
from exp2nwb.viewer.content.nodes import Node
from exp2nwb.viewer.content.pictures import Movie, Picture, image_of
from exp2nwb.viewer.content.tables import ids_of, numbers

Pixels = tuple[np.ndarray, np.ndarray]  # x and y


@dataclass(frozen=True)
class Probe:
    """One group's electrodes that have a position. `axes` names the columns, in micrometres."""

    name: str
    axes: tuple[str, str]
    x: np.ndarray
    y: np.ndarray
    rows: np.ndarray
    labels: list[str]


def probes(table: Node) -> list[Probe]:
    """Empty if the electrodes table has no positions."""
    for axes in (("rel_x", "rel_y"), ("rel_x", "rel_z"), ("x", "y"), ("x", "z")):
        if not set(axes) <= table.children.keys():
            continue
        x, y = (numbers(table[axis]).astype(np.float64) for axis in axes)
        known = np.isfinite(x) & np.isfinite(y)
        if not known.any():
            continue
        groups = np.array(table.value("group_name", [""] * len(x)))
        labels = table.value("channel_name", ids_of(table, len(x)))
        found = []
        for name in dict.fromkeys(groups[known].tolist()):
            rows = np.flatnonzero(known & (groups == name))
            names = [str(labels[row]) for row in rows]
            found.append(Probe(str(name), axes, x[rows], y[rows], rows, names))
        return found
    return []


@dataclass(frozen=True)
class Outline:
    """The edges of an ROI's pixels, whose centres are whole numbers. NaN parts its loops."""

    row: int
    name: str
    x: np.ndarray
    y: np.ndarray
    pixels: int


def masks(table: Node) -> Iterator[Pixels]:
    """Each ROI's pixels of any weight but 0. A volume is seen from above."""
    name = next(name for name in MASKS if name in table.children)
    column = table[name].dataset
    if name == "image_mask":
        for row in range(len(column)):
            x, y = np.nonzero(np.nan_to_num(column[row]))[:2]
            yield x, y
        return
    pixels = column[...]
    fields = [pixels[field] for field in pixels.dtype.names] if pixels.dtype.names else pixels.T
    first = 0
    for last in numbers(table[f"{name}_index"]).tolist():
        x, y, weight = (fields[at][first:last] for at in (0, 1, -1))
        yield x[weight != 0].astype(np.int64), y[weight != 0].astype(np.int64)
        first = last


def outlines(table: Node) -> list[Outline]:
    def trace_all() -> list[Outline]:
        edges = [(*outline_of(x, y), len(x)) for x, y in masks(table)]
        names = table.value("name", ids_of(table, len(edges)))
        return [Outline(row, str(names[row]), *found) for row, found in enumerate(edges)]

    return table.content.remember(("outlines", table.path), trace_all)


def outline_of(x: np.ndarray, y: np.ndarray) -> Pixels:
    """Walk along each side of a pixel that has no neighbour there."""
    inside = set(zip(x.tolist(), y.tolist(), strict=True))
    onward: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for i, j in inside:
        corners = ((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1), (i, j))
        for side, neighbour in enumerate(((i, j - 1), (i + 1, j), (i, j + 1), (i - 1, j))):
            if neighbour not in inside:
                onward.setdefault(corners[side], []).append(corners[side + 1])
    points: list[tuple[float, float]] = []
    for start in sorted(onward):
        loop = [start]
        while onward[loop[-1]]:
            step = onward[loop[-1]].pop()
            is_straight = len(loop) > 1 and (loop[-2][0] == step[0] or loop[-2][1] == step[1])
            loop[len(loop) - is_straight :] = [step]
        points += [*loop, (np.nan, np.nan)] if len(loop) > 1 else []
    xs, ys = np.reshape(points[:-1], (-1, 2)).T - 0.5
    return xs, ys


def backdrops(table: Node) -> list[Node]:
    """The images and movies that the file ties to these ROIs, best first."""
    plane, home = table.get("imaging_plane"), table.path.rsplit("/", 2)[0]
    summaries = table.content.find(f"{home}/{table.name}_images")
    images = [n for n in (summaries.walk() if summaries else ()) if kind_of(n) == "image"]
    images.sort(key=lambda node: ("mean" not in node.name.lower(), len(node.name)))
    references = table.get("reference_images")
    linked = [references.get(name) for name in references.children] if references else []
    movies = [node for node in linked if node and kind_of(node) == "movie"]
    movies += [
        node
        for node in objects(table.content, "movie")
        if plane and (own := node.get("imaging_plane")) and own.path == plane.path
    ]
    return list(dict.fromkeys([*images, *movies]))


def still_of(node: Node, plane: int = 0) -> Picture:
    """An image, or the mean of a movie."""
    if (kind := kind_of(node)) not in ("image", "movie"):
        raise ConversionError(f"{node.path}: it is neither an image nor a movie.")
    return image_of(node) if kind == "image" else Movie(node).mean(plane)
