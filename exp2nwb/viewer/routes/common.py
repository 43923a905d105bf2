"""What routers share.

    router = make_router()

    @router.get("/example")
    def example(node: Target) -> Response:
        return answer({"shape": node.shape})

`Target` is the object at the query's `file` and `path`, `Opened` that file, and `Files` the
library. A route that saves takes `Files` alone, and writes inside `files.released(file)`.
Whatever a route raises, the page shows in place of what it asked for.
"""

import json
import math
import traceback
from base64 import b64encode
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import is_dataclass
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Depends, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute

from exp2nwb.model.errors import describe
from exp2nwb.viewer.content import Content, Node, Picture
from exp2nwb.viewer.library import Library, Refused


async def _files(request: Request) -> Library:
    return request.app.state.library


Files = Annotated[Library, Depends(_files)]


def _opened(files: Files, file: str = "") -> Iterator[Content]:
    with files.opened(file) as content:
        yield content


Opened = Annotated[Content, Depends(_opened)]


def _target(content: Opened, path: str) -> Node:
    return content[path]


Target = Annotated[Node, Depends(_target)]


def answer(value: Any, status: int = 200) -> Response:
    """JSON of dataclasses and arrays too. Arrays of numbers reach the page as Float64Array."""
    return Response(json.dumps(_plain(value)), status, media_type="application/json")


def _plain(value: Any) -> Any:
    if isinstance(value, str | int) or value is None:
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.ndim in (1, 2):
        packed = b64encode(value.astype("<f8").tobytes()).decode()
        return {"float64": packed, "shape": value.shape}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else str(value)


def picture_fields(picture: Picture, limits: tuple[float, float] | None = None) -> dict[str, Any]:
    """What `pictureFigure` in the page draws."""
    limits = limits or picture.limits()
    form = "JPEG" if picture.values.shape[2:] == (3,) and picture.values.size > 200_000 else "PNG"
    encoded = b64encode(picture.encoded(limits, form)).decode()
    return {
        "source": f"data:image/{form.lower()};base64,{encoded}",
        "width": picture.values.shape[1],
        "height": picture.values.shape[0],
        "limits": limits,
        "colour": picture.is_colour,
        "unit": picture.unit,
        "frames": picture.frames,
        "total": picture.total,
    }


class _Route(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def tolerant(request: Request) -> Response:
            try:
                return await handle(request)
            except RequestValidationError as error:
                faults = [f"{fault['loc'][-1]}: {fault['msg']}." for fault in error.errors()]
                return answer({"failure": " ".join(faults)}, 422)
            except Refused as error:
                return answer({"failure": str(error)}, 403)
            except Exception as error:  # a fault in the data is an answer, not a failed request
                if request.app.state.debug:
                    traceback.print_exception(error)
                return answer({"failure": describe(error)})

        return tolerant


def make_router() -> APIRouter:
    return APIRouter(route_class=_Route)
