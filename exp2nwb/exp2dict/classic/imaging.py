"""Images, segmentations and ROI traces."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from exp2nwb.exp2dict.classic.general import plane_link
from exp2nwb.exp2dict.classic.rows import Row, groups_in, table_of, take_fields
from exp2nwb.exp2dict.classic.work import Work, be_lenient, items_of, peek, shape_of, take
from exp2nwb.model.arrays import LazyArray, load, transposed
from exp2nwb.model.casting import as_text, exact_cast
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import dotted
from exp2nwb.model.values import Link, Ragged, Rows, Table
from exp2nwb.schema.branches import Branch

_PIXEL = np.dtype([("x", "u4"), ("y", "u4"), ("weight", "f8")])
_ROI_FIELDS = {"pixmap", "pix_mask", "img_mask"}


def _is_picture(value: Any) -> bool:
    shape = shape_of(value)
    return len(shape) == 2 or (len(shape) == 3 and shape[2] in (3, 4))


def _x_first(picture: Any) -> Any:
    return transposed(picture, (1, 0, 2)[: len(shape_of(picture))])


def images(work: Work, branch: Branch) -> None:
    if peek(branch, "neurodata_type") or branch.members.keys() & {"data", "timestamps"}:
        return
    like = branch.first
    be_lenient(branch)
    for member in list(branch.members.values()):
        if member.entry and _is_picture(member.value):
            member.entry = replace(member.entry, value=_x_first(member.value))
        elif member.key[-1] != "description":
            work.keep_all(member)
    if branch.members.keys() - {"description"}:
        work.put((*branch.key, "neurodata_type"), "Images", like)
    else:
        work.keep_all(branch)


def segmentation(work: Work, plane: Branch) -> None:
    groups = {g.key[-1]: g for g in groups_in(plane) if g.members.keys() & _ROI_FIELDS}
    if not groups:
        return
    like = replace(plane.first, lenient=False)
    be_lenient(plane)
    listed = peek(plane, "roi_ids") if "roi_ids" in plane.members else peek(plane, "roi_list")
    order = [_name(item) for item in items_of(listed)]
    if sorted(order) == sorted(groups):
        take(plane, "roi_ids", "roi_list")
        groups = {name: groups[name] for name in order}
    masks = [_pixels(group) for group in groups.values()]
    has_pixels = all(mask is not None for mask in masks)
    pictures = [peek(group, "img_mask") for group in groups.values()]
    has_pictures = len({shape_of(p) for p in pictures}) == 1 and len(shape_of(pictures[0])) == 2
    if not (has_pixels or has_pictures):
        if work.lenient:
            work.keep_all(plane)
            return
        raise ConversionError(
            f"{dotted(plane.key)}: each ROI needs a pixmap of (row, column) pairs counted from 0, "
            "and as many weights as pixels."
        )
    rows: list[Row] = []
    for name, group in groups.items():
        for field in ("pixmap", "pix_mask", "weight", "pix_mask_weight") * has_pixels:
            take(group, field)
        if has_pictures:
            take(group, "img_mask")
        rows.append({"roi_name": name, **take_fields(group, "roi")})
        work.keep_all(group)
    table = table_of(rows)
    if (ids := _numbers(list(groups))) is not None:
        table.columns["id"] = ids
    if has_pixels:
        pixels = [mask for mask in masks if mask is not None]
        table.columns["pixel_mask"] = Ragged(
            np.concatenate(pixels), np.cumsum([len(p) for p in pixels])
        )
    if has_pictures:
        table.columns["image_mask"] = _Masks(pictures)
    _references(work, plane)
    link = plane_link(
        work, take(plane, "imaging_plane_name", "imaging_plane") or plane.key[-1], like
    )
    for name, member in list(plane.members.items()):
        if name not in ("description", "reference_images"):
            work.keep_all(member)
    plane.entry = replace(like, value=table)
    work.put((*plane.key, "imaging_plane"), link, like)


def _name(item: Any) -> str:
    return str(int(item)) if isinstance(item, float) and item.is_integer() else as_text(item)


def _numbers(names: list[str]) -> list[int] | None:
    found = [re.fullmatch(r"\D*(\d+)", name) for name in names]
    numbers = [int(match[1]) for match in found if match]
    return numbers if len(set(numbers)) == len(names) else None


def _pixels(group: Branch) -> np.ndarray | None:
    """The original's pixmap is (row, column); NWB 1's pix_mask is (x, y)."""
    is_pixmap = "pixmap" in group.members
    pairs = peek(group, "pixmap" if is_pixmap else "pix_mask")
    weights = peek(group, "weight" if is_pixmap else "pix_mask_weight")
    if shape_of(pairs) == (0,):
        return np.empty(0, _PIXEL)
    if shape_of(pairs)[1:] != (2,) or shape_of(weights) not in ((), shape_of(pairs)[:1]):
        return None
    pairs = exact_cast(load(pairs), np.uint32)
    pixels = np.empty(len(pairs), _PIXEL)
    pixels["x"], pixels["y"] = pairs.T[::-1] if is_pixmap else pairs.T
    pixels["weight"] = 1.0 if weights is None else load(weights)
    return pixels


class _Masks(LazyArray):
    def __init__(self, pictures: list[Any]) -> None:
        self.pictures = pictures
        self.shape = (len(pictures), *shape_of(pictures[0])[::-1])
        self.dtype = np.result_type(*{getattr(p, "dtype", np.dtype(float)) for p in pictures})
        self.identity = ("masks", pictures)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.stack([load(picture).T for picture in self.pictures[start:stop]])


def _references(work: Work, plane: Branch) -> None:
    for name, member in list(plane.members.items()):
        if name.startswith("ref_image") and member.entry and len(shape_of(member.value)) == 2:
            like, picture = member.entry, load(take(plane, name))
            # A still has no rate, but NWB keeps reference images as series.
            fields = {"data": picture.T[None], "unit": "n.a.", "rate": 0.0}
            for field, value in fields.items():
                work.put(
                    (*plane.key, "reference_images", name, field),
                    value,
                    replace(like, lenient=False),
                )


def traces(work: Work, branch: Branch) -> None:
    """A plane's traces: time first, and tied to the rows of its segmentation."""
    data = branch.members.get("data")
    if not data or not data.entry or "rois" in branch.members:
        return
    be_lenient(branch)
    like, names = branch.first, [_name(name) for name in items_of(peek(branch, "roi_names"))]
    shape, times = shape_of(data.value), shape_of(peek(branch, "timestamps"))[:1]
    if len(shape) == 2:
        # Classic data is ROI by time, so that is the reading of a square too.
        is_time_last = shape[1:] == times if times else shape[0] == len(names)
        if is_time_last:
            data.entry = replace(data.entry, value=transposed(data.value, (1, 0)))
            shape = shape[::-1]
    found = _rows_of(work, branch, names, shape[1] if len(shape) == 2 else 1)
    if found:
        work.put((*branch.key, "rois"), found, like)
        work.put((*branch.key, "rois", "description"), "The ROI of each column.", like)
        take(branch, "segmentation_interface")
        if not work.lenient:
            take(branch, "roi_names")
    elif not work.lenient:
        raise ConversionError(
            f"{dotted(branch.key)}: its data has the shape {shape_of(data.value)}, time first, and "
            f"{len(names)} roi_names, which do not match the ROIs of an ImageSegmentation plane. "
            "Give each plane its own traces, named by its ROI ids."
        )


def _rows_of(work: Work, branch: Branch, names: list[str], count: int) -> Rows | None:
    link = peek(branch, "segmentation_interface")
    home = work.find(
        work.follow(link) if isinstance(link, Link) else (*branch.key[:2], "ImageSegmentation")
    )
    planes = (
        [plane for plane in home.members.values() if isinstance(plane.value, Table)] if home else []
    )
    own = [plane for plane in planes if plane.key[-1] == branch.key[-1]]
    for plane in own or planes:
        known = plane.value.columns.get("roi_name", [])
        for wanted, given in ((names, known), (_numbers(names), _numbers(known))):
            if wanted and given and len(wanted) == count and set(wanted) <= set(given):
                rows = {name: row for row, name in enumerate(given)}
                return Rows(dotted(plane.key), [rows[name] for name in wanted])
    only = own or planes
    # Old files often name traces otherwise than masks, but list both in one order.
    if (
        len(only) == 1
        and len(only[0].value.columns.get("roi_name", ())) == count
        and (work.lenient or not names)
    ):
        return Rows(dotted(only[0].key), list(range(count)))
    return None
