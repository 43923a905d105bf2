"""The numbers behind each plot."""

from collections import deque
from math import ceil
from typing import Annotated

import numpy as np
from fastapi import Query, Response

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer import content as seen
from exp2nwb.viewer.content.scales import scale_of
from exp2nwb.viewer.routes.common import Opened, Target, answer, make_router, picture_fields

router = make_router()

Index = Annotated[int, Query(ge=0)]
Bins = Annotated[int, Query(ge=1, le=4000)]
Channels = Annotated[int, Query(ge=1, le=64)]
Number = Annotated[float | None, Query(allow_inf_nan=False)]

_FIRST_LOOK, _LATER_LOOK = 0.06, 0.7  # seconds of reading before an envelope is sent
_LARGEST_MATRIX = 20_000_000
_first_looks = deque([object()], maxlen=1)


@router.get("/streams")
def streams(content: Opened) -> Response:
    return answer(seen.streams(content))


@router.get("/series")
def series(node: Target) -> Response:
    trace = seen.Trace(node)
    clock = trace.clock
    return answer(
        {name: getattr(clock, name) for name in ("span", "count", "rate", "problem", "warning")}
        | {"names": trace.names, "unit": trace.unit, "gaps": len(clock.gap_rows)}
        | {"timed": not (node.is_dataset or clock.problem)}
    )


@router.get("/envelope")
def envelope(
    node: Target,
    start: Number = None,
    stop: Number = None,
    first: Index = 0,
    count: Channels = 1,
    bins: Bins = 1000,
    again: bool = False,
) -> Response:
    """A first look is quick, and cuts short the later looks at other windows."""
    if not again:
        _first_looks.append(object())
    latest = _first_looks[0]
    found = seen.Trace(node).envelope(
        start,
        stop,
        range(first, first + count),
        bins,
        _LATER_LOOK if again else _FIRST_LOOK,
        lambda: again and _first_looks[0] is not latest,
    )
    return answer(found)


@router.get("/sample")
def sample(node: Target, time: float, first: Index = 0, count: Channels = 1) -> Response:
    """The values on show at a time; null if there are none then."""
    trace = seen.Trace(node)
    row = trace.clock.row_at(time)
    return answer(None if row is None else trace.sample(row, range(first, first + count)))


@router.get("/matrix")
def matrix(node: Target, most: Annotated[int, Query(ge=1, le=5000)] = 400) -> Response:
    """Every so many rows and columns of a dataset or a series with two axes."""
    data = node if node.is_dataset else node["data"]
    if len(data.shape) != 2 or data.dataset.size > _LARGEST_MATRIX:
        raise ConversionError(f"{data.path}: only a matrix of up to 20 million values is drawn so.")
    steps = [max(1, ceil(data.shape[0] / most)), max(1, ceil(data.shape[1] / 400))]
    scale = scale_of(data, None if node.is_dataset else node, data.shape[1])
    stored = data.dataset[:: steps[0], :: steps[1]]
    values = scale.apply(stored, np.arange(0, data.shape[1], steps[1]))
    return answer({"columns": values.T, "steps": steps, "unit": scale.unit})


@router.get("/units")
def units(node: Target, span: bool = True) -> Response:
    found = seen.Units(node)
    return answer({"count": found.count, "spikes": found.spikes, "span": span and found.span})


@router.get("/raster")
def raster(
    node: Target,
    start: Number = None,
    stop: Number = None,
    first: Index = 0,
    count: Annotated[int, Query(ge=1, le=500)] = 100,
    bins: Bins = 500,
) -> Response:
    return answer(seen.Units(node).raster(start, stop, first, count, bins))


@router.get("/waveforms")
def waveforms(node: Target, first: Index = 0) -> Response:
    """From a unit on, or of one channel of a series of spikes."""
    is_series = seen.kind_of(node) == "snippets"
    return answer(seen.snippets(node, first) if is_series else seen.mean_waveforms(node, first, 8))


@router.get("/events")
def events(node: Target, start: Number = None, stop: Number = None, bins: Bins = 600) -> Response:
    return answer(seen.Events(node).between(start, stop, bins))


@router.get("/trial")
def trial(node: Target, row: Index = 0) -> Response:
    trials, sheet = seen.Events(node), seen.Sheet(node)
    if row >= len(trials.starts):
        raise ConversionError(f"{node.path}: it has {len(trials.starts):,} rows, counted from 0.")
    cells = zip(sheet.columns, sheet.page(row, 1).cells, strict=True)
    return answer(
        {
            "start": trials.starts[row],
            "stop": trials.stops[row],
            "moments": list(trials.moments(row).items()),
            "fields": [(column.name, cell[0]) for column, cell in cells if cell],
        }
    )


@router.get("/movie")
def movie(node: Target) -> Response:
    found = seen.Movie(node)
    return answer(
        {name: getattr(found.clock, name) for name in ("count", "rate", "problem", "warning")}
        | {"planes": found.planes, "external": found.is_external}
    )


@router.get("/frame")
def frame(
    node: Target,
    index: Index = 0,
    time: Number = None,
    plane: Index = 0,
    low: Number = None,
    high: Number = None,
) -> Response:
    """By its number, or the one on show at a time; null if there is none then."""
    found = seen.Movie(node)
    row = index if time is None else found.clock.row_at(time)
    if row is None:
        return answer(None)
    limits = None if low is None or high is None else (low, high)
    fields = picture_fields(found.frame(row, plane), limits)
    return answer(
        fields | {"index": row, "time": None if found.clock.problem else found.clock.time(row)}
    )


@router.get("/still")
def still(node: Target, plane: Index = 0, low: Number = None, high: Number = None) -> Response:
    """An image, or the mean of a movie."""
    limits = None if low is None or high is None else (low, high)
    return answer(picture_fields(seen.still_of(node, plane), limits))


@router.get("/rois")
def rois(node: Target) -> Response:
    backdrops = [backdrop.path for backdrop in seen.backdrops(node)]
    return answer({"outlines": seen.outlines(node), "backdrops": backdrops})


@router.get("/probes")
def probes(node: Target) -> Response:
    return answer(seen.probes(node))
