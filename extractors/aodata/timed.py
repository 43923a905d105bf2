"""Epochs, and the responses and other data that have a time for each sample."""

from datetime import UTC, datetime

import numpy as np
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors._timing import time_fields
from exp2nwb.extractors.aodata.entities import Entities
from exp2nwb.extractors.aodata.tree import Item, Stored, Tree, parse_date

_SECONDS = {"seconds": 1.0, "sec": 1.0, "s": 1.0, "milliseconds": 1e-3, "ms": 1e-3, "minutes": 60.0}
_JITTER = 1e-6  # of a sample; beyond it a series keeps its timestamps


def epoch_starts(tree: Tree) -> dict[str, datetime]:
    stated = {e.path: parse_date(tree.value(e, "startTime")) for e in tree.entities("EPOCH")}
    return {path: tree.session.localize(at, tree.path) for path, at in stated.items() if at}


def _seconds(zero: datetime | None, moment: datetime | None) -> float | None:
    if zero is None or moment is None:
        return None
    return (moment.astimezone(UTC) - zero.astimezone(UTC)).total_seconds()


def _timing(tree: Tree, entity: Item) -> np.ndarray | None:
    """Seconds from the start of the epoch. An entity with no Timing has its epoch's."""
    owner = tree.owner(entity.path)
    item = tree.find(f"{entity.path}/Timing")
    if item is None and entity.kind == "RESPONSE" and owner:
        item = tree.find(f"{owner.path}/Timing")
    if item is None or not isinstance(item.value, Stored):
        return None
    unit = str(item.attrs.get("Units") or "seconds").lower()
    times = np.asarray(item.value, np.float64)
    if unit in _SECONDS and times.size == max(times.shape) and (np.diff(times.ravel()) > 0).all():
        return times.ravel() * _SECONDS[unit]
    tree.session.warn(
        f"{tree.path}: {item.path} is not a rising list of times in a known unit, so what it times "
        "is kept as a plain array."
    )
    return None


def add_series(entities: Entities, starts: dict[str, datetime], zero: datetime | None) -> None:
    tree, unplaced = entities.tree, []
    for entity in tree.entities():
        data = tree.items.get(f"{entity.path}/Data")
        if (
            not data
            or not isinstance(data.value, Stored)
            or (times := _timing(tree, entity)) is None
        ):
            continue
        stored, epoch = data.value, tree.owner(entity.path)
        # MATLAB's rows are samples, and are the last axis in HDF5; early files have them first.
        is_turned = stored.shape[-1] == len(times)
        if not is_turned and stored.shape[0] != len(times):
            tree.session.warn(
                f"{tree.path}: {data.path} has {' by '.join(map(str, stored.shape))} values but "
                f"{len(times)} timestamps, so it is kept as a plain array, with no times."
            )
            continue
        if stored.ndim > 4:
            continue  # more axes than a TimeSeries may have
        shift = _seconds(zero, starts.get(epoch.path) if epoch else None)
        unplaced += [entity.path] * (shift is None)
        unit = tree.value(entity, "Units") or data.attrs.get("Units")
        fields: Dictionary = {
            "neurodata_type": "TimeSeries",
            "data": Stored(stored.file, stored.name, stored.shape, stored.dtype, is_turned),
            "unit": unit if isinstance(unit, str) else "unknown",
            "description": f"{data.path} in {tree.path.name}.",
            **time_fields(times + (shift or 0.0), _JITTER),
        }
        if shift is None:
            fields["comments"] = "Its times count from the start of its epoch, which is not known."
        entities.add_data(data, entity, fields)
    if unplaced:
        tree.session.warn(
            f"{tree.path}: the times of {len(unplaced)} series, such as {unplaced[0]}, count from "
            "the start of their epoch, not of the session. Give each epoch its startTime in AOData."
        )


def epoch_rows(
    entities: Entities, starts: dict[str, datetime], zero: datetime | None
) -> list[tuple[float, float, str]]:
    """The start, end and key of each epoch whose start and Timing are both known."""
    tree, rows = entities.tree, []
    for path, moment in starts.items():
        start, times = _seconds(zero, moment), _timing(tree, tree.items[path])
        if start is not None and times is not None and times[-1] > 0:
            rows.append((start, start + float(times[-1]), entities.keys[path]))
    return rows
