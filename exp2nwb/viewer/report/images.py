"""Mean images, with the ROIs that belong to them."""

import numpy as np

from exp2nwb.model.errors import describe
from exp2nwb.viewer.content import (
    Content,
    Node,
    Picture,
    backdrops,
    kind_of,
    objects,
    outlines,
    still_of,
)
from exp2nwb.viewer.report.blocks import Block, Section, clipped
from exp2nwb.viewer.report.figures import as_svg, label, new_figure

_MOST_IMAGES, _MOST_NAMED_ROIS = 8, 60
_OUTLINE = "#ffb020"


def images_section(content: Content) -> Section:
    tables, used = list(objects(content, "rois")), set()

    def show(node: Node) -> Block | None:
        if kind_of(node) != "rois":
            return None if node in used else _image(still_of(node), None, "")
        remark = "The file ties no image to them."
        for backdrop in backdrops(node):
            try:
                picture = still_of(backdrop)
            except Exception as error:
                remark = f"{backdrop.path} cannot be shown: {describe(error)}"
                continue
            used.add(backdrop)
            return _image(picture, node, f"They are drawn on {backdrop.path}.")
        return _image(None, node, remark)

    nodes = [*tables, *objects(content, "movie"), *objects(content, "image")]
    return Section("Images", 1_400_000).show_each(nodes, show, _MOST_IMAGES)


def _image(picture: Picture | None, rois: Node | None, remark: str) -> Block:
    rows, columns = picture.values.shape[:2] if picture else (1, 1)
    figure = new_figure(0.5 + float(np.clip(3.5 * rows / columns, 1.2, 4.2)), 4.9)
    axes, remarks = figure.subplots(), [remark]
    if picture:
        low, high = picture.limits()
        if picture.is_colour:
            axes.imshow(np.clip((picture.values[..., :3] - low) / (high - low), 0, 1))
        else:
            image = axes.imshow(picture.values, cmap="gray", vmin=low, vmax=high)
            figure.colorbar(image, label=label(picture.unit or "no unit"), shrink=0.7)
        if picture.total > 1:
            some = f"{picture.frames:,} sampled from " * picture.sampled
            remarks.append(f"The mean of {some}{picture.total:,} frames.")
    else:
        axes.set(aspect="equal")
        axes.invert_yaxis()
    if rois:
        found = outlines(rois)
        remarks.insert(0, f"{len(found):,} ROIs.")
        x, y = (np.concatenate([[], *(np.r_[getattr(o, a), np.nan] for o in found)]) for a in "xy")
        axes.plot(
            x,
            y,
            color=_OUTLINE,
            lw=1.1 if len(found) <= _MOST_NAMED_ROIS else 0.6,
            rasterized=len(x) > 4000,
        )
        for own in found if len(found) <= _MOST_NAMED_ROIS else ():
            if own.pixels:
                corner = np.nanmax(own.x), np.nanmin(own.y)
                axes.text(*corner, label(own.name, 10), color=_OUTLINE, size=6.5, clip_on=True)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)")
    return Block(caption=clipped(" ".join(remarks).strip()), svg=as_svg(figure), style="half")
