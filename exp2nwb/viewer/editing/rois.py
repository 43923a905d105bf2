"""What ROIs can be drawn on, the sets that a file has for it, and storing a new set."""

import re
from collections import Counter
from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.values import Link, Ragged, Table
from exp2nwb.viewer.content import Content, Movie, Node, backdrops, kind_of, objects
from exp2nwb.viewer.content.kinds import is_external
from exp2nwb.viewer.content.tables import ids_of, numbers
from exp2nwb.viewer.editing.saving import (
    Change,
    check_text,
    free_name,
    is_made_here,
    key_of,
    why_kept,
)
from exp2nwb.viewer.editing.shapes import Roi, of_pixels

ROIS_LAYOUT = 1
_STAMP = "Drawn in exp2nwb view"
_MODULE = "/processing/ophys"
_HOLDER = f"{_MODULE}/ImageSegmentation"
_OWN = {"pixel_mask", "voxel_mask", "roi_name", "imaging_plane", "reference_images"}


def scenes(content: Content) -> list[Node]:
    """Stored grey movies, a microscope's first; then an image for ROIs whose movie is absent."""
    movies = [node for node in objects(content, "movie") if _is_drawable(node)]
    movies.sort(key=lambda node: "imaging_plane" not in node.children)
    tied = (backdrops(table) for table in objects(content, "rois"))
    images = [own[0] for own in tied if own and set(own).isdisjoint(movies)]
    return list(dict.fromkeys([*movies, *(node for node in images if _is_grey_image(node))]))


def _is_drawable(movie: Node) -> bool:
    if is_external(movie) or movie.path.startswith("/stimulus/"):
        return False
    shape = movie["data"].shape  # which `kind_of` has read already
    is_volume = len(shape) == 4 and movie.is_a("TwoPhotonSeries", "OnePhotonSeries")
    return all(shape) and (len(shape) == 3 or is_volume)


def _is_grey_image(node: Node) -> bool:
    return kind_of(node) == "image" and len(node.shape) == 2


class Scene:
    """One plane of a movie, or an image, with all that the file ties to it."""

    def __init__(self, node: Node, plane: int = 0) -> None:
        self.node, self.plane, self.content = node, plane, node.content
        every = self.content.remember("scenes", lambda: scenes(self.content))
        if node not in every:
            raise ConversionError(f"{node.path}: ROIs are drawn on a stored grey movie or image.")
        self.is_movie, self.size = node.is_group, _size(node)
        self.planes = Movie(node).planes if self.is_movie else 1
        self._is_alone = [_size(other) for other in every].count(self.size) == 1
        if plane >= self.planes:
            raise ConversionError(f"{node.path}: its planes are 0 to {self.planes - 1}.")

    def tables(self) -> list[Node]:
        return [
            table
            for table in objects(self.content, "rois")
            if self._is_drawn_here(table) or (self._is_tied(table) and self._is_in_plane(table))
        ]

    def _is_drawn_here(self, table: Node) -> bool:
        return str(table.attribute("description")).endswith(self._where)

    def _is_tied(self, table: Node) -> bool:
        """One that is tied to nothing counts where no other movie or image has this size."""
        own = backdrops(table)
        return self.node in own or (self._is_alone and not own)

    def _is_in_plane(self, table: Node) -> bool:
        voxels = table.get("voxel_mask")
        return self.planes == 1 or voxels is None or self.plane in _fields(voxels)[2]

    def backdrops(self) -> list[Node]:
        """A stored mean comes first: it is of aligned frames, in which ROIs are taken to lie."""
        tied = [node for table in self.tables() for node in backdrops(table)]
        others = objects(self.content, "image") if self._is_alone else ()
        fitting = [n for n in (*tied, *others) if _is_grey_image(n) and n.shape == self.size]
        means = [n for n in fitting if n in tied and "mean" in n.name.lower()]
        return (
            [self.node] if self.planes > 1 else list(dict.fromkeys([*means, self.node, *fitting]))
        )

    def why_kept(self, table: Node) -> str | None:
        """Why changes to a table must be saved under another name."""
        if not is_made_here(table, _STAMP, ROIS_LAYOUT):
            return f"{table.name} was not drawn in this page"
        if not self._is_drawn_here(table):
            return f"{table.name} was drawn on another movie or plane"
        return why_kept(table, _OWN)

    @property
    def _where(self) -> str:
        return f" On {key_of(self.node.path)}{f', plane {self.plane}' * (self.planes > 1)}."

    def free_name(self) -> str:
        return free_name(self.content.find(_HOLDER), "drawn")

    def rois_of(self, table: Node) -> list[Roi]:
        masks = self._masks(table)
        names = table.value("roi_name", table.value("name", ids_of(table, len(masks))))
        rois = [of_pixels(str(name), *mask) for name, mask in zip(names, masks, strict=True)]
        return [roi for roi in rois if roi.x]

    def _masks(self, table: Node) -> list[tuple[np.ndarray, ...]]:
        name = next((n for n in ("pixel_mask", "voxel_mask") if n in table.children), None)
        if name is None:
            pictures = table["image_mask"].dataset
            if pictures.shape[1:] not in (self.size, (*self.size, self.planes)):
                raise ConversionError(
                    f"{table.path}: its masks have the shape {pictures.shape[1:]}, and "
                    f"{self.node.path} {self.size}."
                )
            flat = (own[..., self.plane] if own.ndim == 3 else own for own in pictures)
            return [(*np.nonzero(own), own[own != 0]) for own in flat]
        x, y, *depth, weight = _fields(table[name])
        if depth and self.planes == 1 and len(np.unique(depth[0])) > 1:
            raise ConversionError(f"{table.path} spans several planes; {self.node.path} has one.")
        counts = depth[0] == self.plane if depth and self.planes > 1 else np.ones(len(x), bool)
        ends = numbers(table[f"{name}_index"]).astype(np.int64)
        rows = [own[counts[own]] for own in np.split(np.arange(len(x)), ends)[:-1]]
        return [(x[own], y[own], weight[own]) for own in rows]

    def change(self, name: str, rois: list[Roi], opened: str | None) -> Change:
        """Only the set that was `opened` may be replaced, and none that anything leans on."""
        if not re.fullmatch(r"[\w-]{1,100}", name) or name.lower() in ("auto", "none", "attrs"):
            raise ConversionError(
                f"A set cannot be called {name!r}. Use letters, digits, _ and -, and not auto or "
                "none, which are options of analyze."
            )
        path = f"{_HOLDER}/{name}"
        if old := self.content.find(path):
            cause = self.why_kept(old) if path == opened else f"the file has a {name} already"
            if cause:
                raise ConversionError(
                    f"Nothing was saved, because {cause}. Save under another name, such as "
                    f"{self.free_name()}."
                )
        if not rois and not old:
            raise ConversionError("There is no ROI to save. Draw one first.")
        if rois:
            return Change(self._stored(path, rois), [key_of(path)] * bool(old))
        # NWB allows no ImageSegmentation with nothing in it.
        for holder in (_HOLDER, _MODULE):
            if len(self.content[holder].children) > 1:
                break
            path = holder
        return Change({}, [key_of(path)])

    def _stored(self, path: str, rois: list[Roi]) -> dict[str, Any]:
        names = [check_text(roi.name).strip() for roi in rois]
        if faulty := [repr(n) for n, count in Counter(names).items() if count > 1 or not n]:
            raise ConversionError(f"Each ROI needs a name of its own. Rename {listing(faulty)}.")
        masks = [self._mask(roi) for roi in rois]
        if outside := [name for name, mask in zip(names, masks, strict=True) if not len(mask)]:
            raise ConversionError(
                f"The ROIs {listing(outside)} lie outside the image. Move or delete them."
            )
        column = Ragged(np.concatenate(masks), np.cumsum(list(map(len, masks))))
        table = Table(
            {"voxel_mask" if self.planes > 1 else "pixel_mask": column, "roi_name": names},
            {"roi_name": "The ROI's name."},
        )
        fields = {
            path: table,
            f"{path}/description": f"{_STAMP}, layout {ROIS_LAYOUT}.{self._where}",
        }
        if not self.content.find(_MODULE):
            fields[f"{_MODULE}/description"] = "Regions of interest."
        if not self.content.find(_HOLDER):
            fields[f"{_HOLDER}/neurodata_type"] = "ImageSegmentation"
        if self.is_movie and self.node.is_a("ImageSeries"):
            fields[f"{path}/reference_images/{self.node.name}"] = Link(self.node.path)
        return fields | self._imaging_plane(f"{path}/imaging_plane")

    def _mask(self, roi: Roi) -> np.ndarray:
        x, y, weight = roi.within(self.size)
        depth = {"z": np.full(len(x), self.plane)} if self.planes > 1 else {}
        mask = np.empty(len(x), [*((axis, "u4") for axis in ("x", "y", *depth)), ("weight", "f4")])
        for name, values in {"x": x, "y": y, **depth, "weight": weight}.items():
            mask[name] = values
        return mask

    def _imaging_plane(self, link: str) -> dict[str, Any]:
        """NWB puts ROIs in an imaging plane, so a camera's movie gets a blank one."""
        original = self.content.find(f"{self.node.path.rpartition('/')[0]}/original")
        holders = [self.node, *[original] * (self.node.name == "corrected" and bool(original))]
        holders += [table for table in self.tables() if self.node in backdrops(table)]
        if known := next(filter(None, (own and own.get("imaging_plane") for own in holders)), None):
            return {link: Link(known.path)}
        name = free_name(self.content.find("/general/optophysiology"), f"{self.node.name}_plane")
        plane, device = f"/general/optophysiology/{name}", self.node.get("device")
        camera = f"/general/devices/{free_name(self.content.find('/general/devices'), 'camera')}"
        return {
            link: Link(plane),
            f"{plane}/description": f"The plane seen in {key_of(self.node.path)}.",
            f"{plane}/channel/neurodata_type": "OpticalChannel",
            f"{plane}/device": Link(device.path if device else camera),
            **({} if device else {f"{camera}/neurodata_type": "Device"}),
        }


def _size(scene: Node) -> tuple[int, ...]:
    return scene["data"].shape[1:3] if scene.is_group else scene.shape


def _fields(column: Node) -> list[np.ndarray]:
    values = column.dataset[...]
    return [values[name] for name in values.dtype.names] if values.dtype.names else list(values.T)
