"""Drawing ROIs. The page holds those that are not saved, and sends them with each request."""

from base64 import b64decode, b64encode
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import Body, Depends, Query, Response

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content import Content, still_of
from exp2nwb.viewer.editing import shapes
from exp2nwb.viewer.editing.roi_traces import trace_of
from exp2nwb.viewer.editing.rois import Scene, scenes
from exp2nwb.viewer.editing.saving import Change, reading, save
from exp2nwb.viewer.editing.shapes import Roi
from exp2nwb.viewer.routes.common import Files, Opened, Target, answer, make_router
from exp2nwb.viewer.routes.editing import Text

router = make_router()

Plane = Annotated[int, Query(ge=0)]
Rois = Annotated[list[Roi], Body(embed=True)]
_FIRST_LOOK, _LATER_LOOK = 0.15, 0.8  # seconds of reading before a trace is sent


def _scene(node: Target, plane: Plane = 0) -> Scene:
    return Scene(node, plane)


Chosen = Annotated[Scene, Depends(_scene)]


def _shown(roi: Roi) -> dict[str, Any]:
    return vars(roi) | {"rings": [ring.tolist() for ring in roi.rings()]}


@router.get("/roi/scenes")
def list_scenes(content: Opened) -> Response:
    return answer([node.path for node in scenes(content)])


@router.get("/roi/scene")
def one_scene(files: Files, path: str, plane: Plane = 0, file: str = "") -> Response:
    with reading(files, file) as (content, status):
        scene = Scene(content[path], plane)
        sets = [{"path": own.path, "kept": scene.why_kept(own)} for own in scene.tables()]
        return answer(
            status
            | {"size": scene.size, "planes": scene.planes, "movie": scene.is_movie, "sets": sets}
            | {"backdrops": [node.path for node in scene.backdrops()], "free": scene.free_name()}
        )


@router.get("/roi/set")
def one_set(scene: Chosen, table: str) -> Response:
    return answer(list(map(_shown, scene.rois_of(scene.content[table]))))


@router.post("/roi/draw")
def draw(
    scene: Chosen,
    kind: Annotated[Literal["ellipse", "polygon"], Body()],
    points: Annotated[list[tuple[int, int]], Body(min_length=2, max_length=5000)],
) -> Response:
    if (np.abs(points) > 2 * np.array(scene.size)).any():
        raise ConversionError(f"This {kind} reaches far outside the image. Draw it again.")
    return answer(_shown(shapes.drawn(kind, points)))


@router.get("/roi/cell")
def cell(node: Target, x: int, y: int, diameter: float, plane: Plane = 0) -> Response:
    """The outline of the cell at a pixel of the image on show."""
    from exp2nwb.analysis.outlines import grow_outline

    mask = grow_outline(still_of(node, plane).values.T, x, y, diameter)
    return answer(_shown(shapes.of_pixels("", *np.nonzero(mask))))


@router.post("/roi/trace")
def trace(scene: Chosen, roi: Annotated[Roi, Body(embed=True)], again: bool = False) -> Response:
    return answer(trace_of(scene, roi, _LATER_LOOK if again else _FIRST_LOOK))


@router.post("/roi/import")
def import_set(name: Text, content: Text) -> Response:
    rois, warnings = shapes.from_imagej(name, b64decode(content))
    return answer({"rois": list(map(_shown, rois)), "warnings": warnings})


@router.post("/roi/export")
def export_set(rois: Rois) -> Response:
    return answer({"zip": b64encode(shapes.to_imagej(rois)).decode()})


@router.post("/roi/save")
def save_set(
    files: Files,
    path: str,
    state: Text,
    name: Text,
    rois: Rois,
    opened: Annotated[str | None, Body()] = None,
    plane: Plane = 0,
    file: str = "",
) -> Response:
    def change(content: Content) -> Change:
        return Scene(content[path], plane).change(name, rois, opened)

    return answer(save(files, file, state, change))
