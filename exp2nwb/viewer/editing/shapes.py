"""An ROI's pixels: drawn, found, or read from ImageJ's files; and those files, written.

Coordinates are ImageJ's: pixel x spans x to x + 1. The `imagej` extractor decides which pixels an
outline holds, so a drawn ROI, its export and its conversion agree.
"""

import io
import re
import zipfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.extras import require
from exp2nwb.model.values import Table
from exp2nwb.viewer.content import outline_of

_MOVE, _LINE, _CLOSE = 0, 1, 4  # the steps of a composite selection's path


@dataclass
class Roi:
    """Its pixels may lie beyond the frame. An ellipse's `points` are two corners of its box."""

    name: str
    x: list[int]
    y: list[int]
    weight: list[float] | None = None
    kind: Literal["ellipse", "polygon", "outline"] = "outline"
    points: list[tuple[int, int]] = field(default_factory=list)

    def within(self, size: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The x, y and weight of its pixels in a frame."""
        x, y = np.array([self.x, self.y], np.int64)
        inside = (x >= 0) & (x < size[0]) & (y >= 0) & (y < size[1])
        weight = np.array(self.weight or np.ones(len(x)), np.float32)
        return x[inside], y[inside], weight[inside]

    def rings(self) -> list[np.ndarray]:
        """The corners of each loop of its edge."""
        corners = np.column_stack(outline_of(np.array(self.x), np.array(self.y))) + 0.5
        loops = np.split(corners, np.flatnonzero(np.isnan(corners[:, 0])))
        return [loop[~np.isnan(loop[:, 0])][:-1].astype(int) for loop in loops if len(loop)]


def of_pixels(name: str, x: np.ndarray, y: np.ndarray, weight: np.ndarray | None = None) -> Roi:
    if weight is None or (weight == 1).all():
        return Roi(name, x.astype(int).tolist(), y.astype(int).tolist())
    counts = weight > 0  # as in `analyze calcium`
    x, y = x[counts].astype(int), y[counts].astype(int)
    return Roi(name, x.tolist(), y.tolist(), weight[counts].astype(float).tolist())


@cache
def _extractor() -> Any:
    from exp2nwb.analysis.registry import installed_extractor

    return installed_extractor("imagej")


def drawn(kind: Literal["ellipse", "polygon"], points: list[tuple[int, int]]) -> Roi:
    roi = Roi("", [], [], None, kind, points)
    roi.x, roi.y = _extractor().module.pixels(_selection(roi)).T.tolist()
    if not roi.x:
        raise ConversionError(f"This {kind} holds the middle of no pixel. Draw a larger one.")
    return roi


def _selection(roi: Roi) -> Any:
    roifile = require("roifile", "imaging", "an ImageJ ROI")
    rings = roi.rings() if roi.kind == "outline" else [np.array(roi.points)]
    (left, top), (right, bottom) = (
        end(np.concatenate(rings), 0).tolist() for end in (np.min, np.max)
    )
    # roifile miscounts characters beyond 16 bits. With no name, that of the file is read.
    name = roi.name if max(roi.name, default="") <= "\uffff" else ""
    selection = roifile.ImagejRoi(name=name, left=left, top=top, right=right, bottom=bottom)
    if roi.kind == "ellipse":
        selection.roitype = roifile.ROI_TYPE.OVAL
    elif len(rings) == 1:
        selection.roitype = roifile.ROI_TYPE.POLYGON
        selection.integer_coordinates = (rings[0] - (left, top)).astype(np.int32)
        selection.n_coordinates = len(rings[0])
    else:
        path: list[int] = []
        for ring in rings:
            path += [*np.c_[[_MOVE] + [_LINE] * (len(ring) - 1), ring].flat, _CLOSE]
        selection.roitype, selection.shape_roi_size = roifile.ROI_TYPE.RECT, len(path)
        selection.multi_coordinates = np.array(path, np.float32)
    return selection


def to_imagej(rois: list[Roi]) -> bytes:
    """A RoiSet.zip."""
    file, taken = io.BytesIO(), set[str]()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for roi in rois:
            if not roi.x:
                raise ConversionError(f"The ROI {roi.name} has no pixel. Delete it.")
            member = re.sub(r'[\x00-\x1f/\\:*?"<>|]|^\.', "_", roi.name)  # no file name holds these
            while member.casefold() in taken:
                member += "_"
            taken.add(member.casefold())
            archive.writestr(f"{member}.roi", _selection(roi).tobytes())
    return file.getvalue()


def from_imagej(name: str, content: bytes) -> tuple[list[Roi], list[str]]:
    """The ROIs of a .zip or .roi file, and the extractor's warnings."""
    from exp2nwb.exp2dict.session import Session

    suffix = ".zip" if content.startswith(b"PK") else ".roi"
    with TemporaryDirectory() as folder:
        stem = re.sub(r"[^\w -]", "_", Path(name).stem)[:100] or "rois"
        file = Path(folder, stem + suffix)
        file.write_bytes(content)
        session = Session(file, options={"movie": "none"})
        try:
            values = [v for part in _extractor().parts(session).values() for v in part().values()]
        except ConversionError as error:
            cause = str(error).replace(str(file), name)
            raise ConversionError(cause.replace(", or list the file under `ignore`", "")) from error
    tables = [value.columns for value in values if isinstance(value, Table)]
    if not tables:
        raise ConversionError(f"{name}: it holds no ROI. Give a RoiSet.zip or a .roi file.")
    column = tables[0]["pixel_mask"]
    masks = np.split(column.values[:], np.asarray(column.ends, np.int64)[:-1])
    rois = [of_pixels(n, m["x"], m["y"]) for n, m in zip(tables[0]["roi_name"], masks, strict=True)]
    found = session._findings
    warnings = [text.replace(str(file), name) for text in found.problems.warnings]
    warnings += [f"{name}:{text.partition(':')[2]}." for text in found.notes if "edge cuts" in text]
    if len(planes := set(tables[0].get("z_position", ())) - {0}) > 1:
        warnings.append(
            f"{name}: its ROIs were drawn on {len(planes)} planes, and all now lie on this image. "
            "Delete those of the other planes."
        )
    return [roi for roi in rois if roi.x], warnings
