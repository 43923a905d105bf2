"""The results of `analyze`, in the layouts of docs/analysis.md."""

import json
from math import ceil
from typing import Any

import numpy as np
from fastapi import Response

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.viewer.content import Node, Reference, clock_of, image_of, kind_of, objects
from exp2nwb.viewer.content.tables import ids_of, numbers
from exp2nwb.viewer.routes.common import Opened, Target, answer, make_router
from exp2nwb.viewer.routes.plots import Index

router = make_router()

_LAYOUT = 1
_MOST_CELLS = 400_000  # values of one heat map
_MOST_BINS = 1000


def _parameters(table: Node) -> dict[str, Any]:
    """Empty if `analyze` did not write the table."""
    names = list(table.value("parameter", ()))
    if "analysis" not in names:
        return {}
    found = dict(zip(names, map(json.loads, table.value("value")), strict=True))
    if found.get("format", 0) > _LAYOUT:
        raise ConversionError(
            f"{table.path}: a newer exp2nwb wrote these results. Upgrade exp2nwb."
        )
    return found


@router.get("/results")
def results(content: Opened) -> Response:
    """Each run is known by its table of parameters."""
    runs = []
    for table in objects(content, "table"):
        if table.name.endswith("parameters") and table.children.keys() >= {"parameter", "value"}:
            home = table.path.removesuffix("parameters")[:-1]
            try:
                parameters = _parameters(table)
                runs += [{"path": home, "parameters": parameters}] * bool(parameters)
            except Exception as error:
                runs.append({"path": home, "parameters": {}, "error": describe(error)})
    return answer(runs)


def _source_names(region: Node | None, count: int) -> tuple[str, list[str]]:
    """What the first rows of a region stand for, and the name of each."""
    link = region.attribute("table") if region else None
    table = region.content.find(link.path) if region and isinstance(link, Reference) else None
    if region is None or table is None:
        return "Column", [str(column) for column in range(count)]
    rows = numbers(region)[:count]
    named = (table.value(name) for name in ("roi_name", "name", "channel_name"))
    names = next((own for own in named if own is not None), ids_of(table, int(rows.max()) + 1))
    noun = {"rois": "ROI", "units": "Unit", "electrodes": "Electrode"}.get(kind_of(table), "Row")
    return noun, [str(names[row]) for row in rows]


def _groups(module: Node) -> tuple[list[str], int]:
    """The groups of a peri-event analysis, and the rows that each has."""
    count = int(numbers(module["responses/column"]).max()) + 1
    return module["responses/group"].read(np.s_[::count]), count


def _thinned(module: Node, rows: int) -> tuple[np.ndarray, slice]:
    lags = numbers(module["lags/lag"])
    every = np.s_[:: ceil(len(lags) / max(50, _MOST_CELLS // rows))]
    return lags[every], every


@router.get("/results/responses")
def responses(node: Target, group: Index = 0) -> Response:
    """The mean of every cell in one group."""
    (groups, count), table = _groups(node), node["responses"]
    rows, (lags, every) = np.s_[group * count : (group + 1) * count], _thinned(node, count)
    noun, names = _source_names(table.get("source"), count)
    figures = {name: numbers(table[name])[rows] for name in ("baseline", "response", "responsive")}
    return answer(
        {"groups": groups, "noun": noun, "names": names, "lags": lags, "step": every.step}
        | {"means": table["mean"].read((rows, every)), **figures}
    )


@router.get("/results/cell")
def cell(node: Target, column: Index = 0) -> Response:
    """One cell's average in each group, and its single trials."""
    (groups, count), table = _groups(node), node["responses"]
    if column >= count:
        raise ConversionError(f"{node.path}: its columns are 0 to {count - 1}.")
    shown = ("mean", "sem", "events", "baseline", "response", "p_adjusted", "responsive")
    found = {name: table[name].read(np.s_[column::count]) for name in shown}
    found |= {"groups": groups, "lags": numbers(node["lags/lag"])}
    if aligned := node.get("events/aligned"):
        lags, every = _thinned(node, aligned.shape[0])
        values, labels = aligned.read(np.s_[:, every, column]), node["events/group"].read()
        found["trials"] = {"lags": lags, "step": every.step, "values": values, "groups": labels}
    return answer(found)


@router.get("/results/map")
def one_map(node: Target) -> Response:
    values = image_of(node).values
    step = ceil(np.sqrt(values.size / _MOST_CELLS))
    about = node.attribute("description", "")
    return answer({"values": values[::step, ::step], "step": step, "about": about})


@router.get("/results/columns")
def columns(node: Target) -> Response:
    """A table's columns of single numbers."""
    own = {name: c for name, c in node.children.items() if c.is_dataset and len(c.shape) == 1}
    return answer({name: numbers(c) for name, c in own.items() if c.dtype.kind in "fiub"})


@router.get("/results/activity")
def activity(node: Target) -> Response:
    """Each ROI's greatest value in equal bins of time, so that no transient is lost."""
    clock, data = clock_of(node), node["data"].dataset
    if clock.problem or clock.count < 2:
        raise ConversionError(f"{node.path}: it has no stretch of time to draw.")
    (noun, names), times = (
        _source_names(node.get("rois"), data.shape[1]),
        clock.times(np.arange(clock.count)),
    )
    period = float(np.median(np.diff(times)))
    most = min(_MOST_BINS, max(100, _MOST_CELLS // len(names)))
    frames = ceil(round((times[-1] - times[0]) / period + 1) / most)
    bins = ((times - times[0] + period / 2) // (frames * period)).astype(np.int64)
    peaks = np.full((bins[-1] + 1, len(names)), np.nan, np.float32)
    block = max(1, 4_000_000 // len(names))
    for first in range(0, clock.count, block):
        own, starts = np.unique(bins[first : first + block], return_index=True)
        values = data[first : min(first + block, clock.count)]
        peaks[own] = np.fmax(peaks[own], np.fmax.reduceat(values, starts))
    middles = times[0] + (np.arange(len(peaks)) * frames + (frames - 1) / 2) * period
    return answer(
        {"noun": noun, "names": names, "times": middles, "frames": frames, "peaks": peaks.T}
    )
