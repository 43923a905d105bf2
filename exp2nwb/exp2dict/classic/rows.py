"""Groups that NWB 1 repeated for each trial, unit or event, as rows of tables."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from exp2nwb.exp2dict.classic.general import electrode_rows
from exp2nwb.exp2dict.classic.quantities import power_of_ten, scaled
from exp2nwb.exp2dict.classic.series import is_series, type_of
from exp2nwb.exp2dict.classic.work import Work, be_lenient, items_of, peek, shape_of, take, text_of
from exp2nwb.model.arrays import is_array, load
from exp2nwb.model.casting import as_array
from exp2nwb.model.columns import Column, as_column
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, dotted, natural_order
from exp2nwb.model.values import Entry, Link, Table
from exp2nwb.schema.branches import Branch

Row = dict[str, Any]
_ATTRIBUTE_NAMES = ("description", "colnames", "id", "name", "namespace", "neurodata_type")


def groups_in(branch: Branch) -> list[Branch]:
    groups = [member for member in branch.members.values() if member.members and not member.entry]
    return sorted(groups, key=lambda member: natural_order(member.key[-1]))


def take_fields(group: Branch, noun: str) -> Row:
    """Remove the group's plain values, and name them as columns."""
    names = [n for n, m in group.members.items() if m.entry and len(shape_of(m.value)) < 3]
    names = [name for name in names if not isinstance(peek(group, name), Link | Table)]
    fields: Row = {}
    for name in [*names, *group.attrs]:
        column = f"{noun}_{name}" if name in (*_ATTRIBUTE_NAMES, "source", *fields) else name
        fields[column] = take(group, name)
    return fields


def _cell(value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.shape:
        return value.item()
    return load(value) if is_array(value) else value


def table_of(rows: list[Row], standard: tuple[str, ...] = (), **descriptions: str) -> Table:
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [_cell(row.get(name)) for row in rows]
        if any(cell is not None and shape_of(cell)[:1] != (0,) for cell in cells):
            columns[name] = cells
    about = {
        name: f"The classic field {name}." for name in columns if name not in (*standard, "id")
    }
    return Table(
        columns, about | {name: descriptions[name] for name in descriptions if name in columns}
    )


def _ids(names: list[str]) -> list[int] | None:
    numbers = [re.search(r"(\d+)$", name) for name in names]
    ids = [int(number[1]) for number in numbers if number]
    return ids if len(set(ids)) == len(names) else None


def _with_ids(rows: list[Row], names: list[str]) -> list[Row]:
    ids = _ids(names)
    return [{"id": i, **row} for i, row in zip(ids, rows, strict=True)] if ids else rows


def _put_table(work: Work, key: Key, table: Table, like: Entry, qualifier: str) -> Key:
    taken = work.find(key)
    key = work.free(key, qualifier) if taken and taken.entry else key
    work.put(key, table, replace(like, lenient=False))
    return key


def epochs(work: Work, branch: Branch) -> None:
    like = branch.first
    groups = [g for g in groups_in(branch) if {"start_time", "stop_time"} & g.members.keys()]
    trials = [group for group in groups if re.fullmatch(r"(?i)trial_?\d+", group.key[-1])]
    others = [group for group in groups if all(group is not trial for trial in trials)]
    for noun, own in (("trial", trials), ("epoch", others)):
        rows = [_epoch_row(work, group, noun) for group in own]
        names = [group.key[-1] for group in own]
        if noun == "trial" and _ids(names):
            rows = _with_ids(rows, names)
        else:
            rows = [{**row, f"{noun}_name": name} for row, name in zip(rows, names, strict=True)]
        if rows:
            table = table_of(rows, ("start_time", "stop_time", "tags", "timeseries"))
            _put_table(work, ("intervals", f"{noun}s"), table, like, "classic")
    work.keep_all(branch)


def _epoch_row(work: Work, group: Branch, noun: str) -> Row:
    row = {}
    for name in ("start_time", "stop_time"):
        times = items_of(take(group, name))
        if len(times) != 1:
            raise ConversionError(
                f"{dotted((*group.key, name))} needs one time, in seconds. Give it."
            )
        row[name] = times[0]
    row["tags"] = items_of(take(group, "tags"))
    row["timeseries"] = []
    for window in groups_in(group):
        link, start, count = (peek(window, name) for name in ("timeseries", "idx_start", "count"))
        if isinstance(link, Link) and type_of(work.find(work.follow(link))) and items_of(count):
            row["timeseries"].append((int([*items_of(start), 0][0]), int(items_of(count)[0]), link))
            for name in ("timeseries", "idx_start", "count"):
                take(window, name)
    return row | take_fields(group, noun)


def events(work: Work, branch: Branch) -> None:
    """A series of BehavioralEvents."""
    if peek(branch, "timestamps") is None:
        return
    like, times = branch.first, as_array(load(peek(branch, "timestamps"))).astype(float).ravel()
    given = peek(branch, "data")
    values = np.ones(len(times)) if given is None else as_array(load(given))
    if values.shape[:1] != times.shape:
        if work.lenient:
            return
        raise ConversionError(
            f"{dotted(branch.key)} has {len(np.atleast_1d(values))} values but {len(times)} "
            "timestamps. Give one timestamp for each."
        )
    unit = text_of(take(branch.members["timestamps"], "unit")) or "seconds"
    if (power := power_of_ten(unit, "seconds")) is None:
        raise ConversionError(f"{dotted(branch.key)}: {unit!r} is not a unit of time. Use seconds.")
    times = scaled(times, power)
    columns, starts = _event_columns(branch, times, values)
    for name in ("timestamps", "data", "ancestry", "neurodata_type"):
        take(branch, name)
    take(branch.members.get("timestamps", branch), "interval")
    if items_of(peek(branch, "num_samples")) == [len(times)]:
        take(branch, "num_samples")
    for name, member in list(branch.members.items()):
        length = shape_of(member.value)[:1]
        if member.entry and length in ((len(times),), (len(starts),)):
            extra = as_array(load(take(branch, name)))
            column = f"event_{name}" if name in (*_ATTRIBUTE_NAMES, *columns) else name
            columns[column] = extra if len(extra) == len(starts) else extra[starts]
    known = np.isfinite(columns["timestamp"])
    if not known.all():
        work.warn(branch, f"{np.count_nonzero(~known)} events have no time, and are left out.")
    description = " ".join(
        filter(None, (text_of(take(branch, n)) for n in ("description", "comments")))
    )
    source = text_of(take(branch, "source"))
    work.keep_all(branch)
    if known.any():
        about = {
            n: f"The classic field {n}."
            for n in columns
            if n not in ("timestamp", "duration", "annotation")
        }
        table = Table({name: column[known] for name, column in columns.items()}, about, times=[])
        key = _put_table(work, ("events", branch.key[-1]), table, like, branch.key[1])
        work.put((*key, "description"), description or None, like)
        work.put((*key, "source_description"), source or None, like)


def _event_columns(branch: Branch, times: np.ndarray, values: np.ndarray) -> tuple[Row, np.ndarray]:
    """The table's columns, and which samples begin its rows."""
    every = np.arange(len(times))
    if values.dtype == object:
        return {"timestamp": times, "annotation": values}, every
    if values.ndim == 1 and (values == 1).all():
        return {"timestamp": times}, every
    if values.ndim == 1 and np.isin(values, (1, -1)).all():
        starts, stops = np.flatnonzero(values == 1), np.flatnonzero(values == -1)
        if np.isin(stops - 1, starts).all():
            ends = np.where(np.isin(starts + 1, stops), np.r_[times, np.nan][starts + 1], np.nan)
            return {"timestamp": times[starts], "duration": ends - times[starts]}, starts
    scale = [*items_of(peek(branch.members.get("data"), "conversion")), 1][0]
    if scale != 1 and np.isfinite(scale):
        take(branch.members["data"], "conversion")
        values = values * scale
    return {"timestamp": times, "value": values}, every


def timed_only(work: Work, branch: Branch) -> None:
    """A series of texts, or of times alone, is a table of events now."""
    is_annotation = "AnnotationSeries" in items_of(peek(branch, "ancestry"))
    has_values = peek(branch, "data") is not None or "external_file" in branch.members
    if (
        is_series(branch)
        and branch.first.lenient
        and (is_annotation or not (has_values or work.lenient))
    ):
        events(work, branch)


def units(work: Work, module: Branch) -> None:
    """UnitTimes and EventWaveform of one module, or its Clustering."""
    sorted_times, waveforms = (module.members.get(name) for name in ("UnitTimes", "EventWaveform"))
    like = (sorted_times or waveforms or module).first
    rows: dict[str, Row] = {}
    for group in groups_in(sorted_times) if sorted_times else ():
        times = take(group, "times")
        rows[group.key[-1]] = {"spike_times": _vector(times), **take_fields(group, "unit")}
    if sorted_times:
        _add_cell_types(rows, sorted_times)
    elif (clusters := module.members.get("Clustering")) and {
        "num",
        "times",
    } <= clusters.members.keys():
        like, labels, times = (
            clusters.first,
            _vector(peek(clusters, "num")),
            _vector(peek(clusters, "times")),
        )
        if len(labels) == len(times):
            rows = {
                f"unit_{n}": {"spike_times": times[labels == n]}
                for n in np.unique(labels).astype(int)
            }
            work.keep_all(clusters)
    shapes = _waveforms(work, waveforms, rows) if waveforms else None
    for holder in filter(None, (sorted_times, waveforms)):
        be_lenient(holder)
    if sorted_times:
        work.keep_all(sorted_times)
    if not rows:
        return
    names = sorted(rows, key=natural_order)
    table = table_of(
        _with_ids([{**rows[name], "unit_name": name} for name in names], names),
        ("spike_times", "electrodes"),
    )
    if "electrodes" in table.columns:
        indices: list[Any] = [[] if row is None else row for row in table.columns["electrodes"]]
        table.columns["electrodes"] = electrode_rows(work, indices, like)
    key = (
        (*module.key, "units")
        if work.find(("units",)) and work.at(("units",)).entry
        else ("units",)
    )
    if shapes and waveforms:
        table.columns["waveforms"] = _waveform_column(
            [shapes[0].get(name) for name in names], shapes[2]
        )
        work.put((*key, "waveforms", "unit"), shapes[1], replace(like, lenient=False))
    work.put(key, table, replace(like, lenient=False))
    work.put((*key, "neurodata_type"), "Units", like)


def _vector(value: Any) -> np.ndarray:
    return np.empty(0) if value is None else np.ravel(as_array(load(value)))


def _add_cell_types(rows: dict[str, Row], holder: Branch) -> None:
    """The original wrote each as "unit_01 - pyramidal"."""
    labels = [str(label) for label in items_of(peek(holder, "cell_types"))]
    if rows and len(labels) == len(rows):
        take(holder, "cell_types")
        named = [label.partition(" - ") for label in labels]
        by_name = {name: label for name, _, label in named if name in rows}
        for (name, row), label in zip(rows.items(), labels, strict=True):
            row["cell_type"] = by_name.get(name, label)


def _waveforms(
    work: Work, holder: Branch, rows: dict[str, Row]
) -> tuple[dict[str, np.ndarray], str, str] | None:
    """Each unit's waveforms, their unit and their part, if one column can hold them all.

    Any others stay series of their own, which a column names.
    """
    part, groups = holder.first.part, groups_in(holder)
    fitting, layouts = [], set()
    for group in groups:
        times, shape = _vector(peek(group, "timestamps")), shape_of(peek(group, "data"))
        row = rows.setdefault(group.key[-1], {"spike_times": times})
        row["electrodes"] = [int(index) for index in items_of(peek(group, "electrode_idx"))]
        is_aligned = peek(group, "timestamps") is None or np.array_equal(times, row["spike_times"])
        if len(shape) in (2, 3) and shape[0] == len(row["spike_times"]) and is_aligned:
            fitting.append(group)
            layouts.add((shape[-1], _waveform_scale(group)[0]))
    found = {}
    for group in groups:
        name = group.key[-1]
        if len(layouts) == 1 and any(group is other for other in fitting):
            data, scale = load(take(group, "data")), _waveform_scale(group)[1]
            found[name] = data if scale == 1 else data * scale
            for field in ("timestamps", "electrode_idx", "num_samples", "ancestry"):
                take(group, field)
            leftovers = take_fields(group, "unit")
            if about := group.members.get("data"):
                for field in ("unit", "conversion"):
                    take(about, field)
                leftovers |= {
                    n.removeprefix("unit_"): v for n, v in take_fields(about, "unit").items()
                }
            rows[name] |= {f"waveform_{n.removeprefix('unit_')}": v for n, v in leftovers.items()}
            work.keep_all(group)
        else:
            be_lenient(group)
            moved = work.move(group, work.free((*holder.key[:-1], f"waveforms_{name}"), "classic"))
            rows[name]["waveform_series"] = dotted(moved.key)
    work.keep_all(holder)
    return (found, layouts.pop()[1], part) if found else None


def _waveform_scale(group: Branch) -> tuple[str, float]:
    about = group.members.get("data")
    unit = text_of(peek(about, "unit")) or "unknown"
    scale = [*items_of(peek(about, "conversion")), 1][0]
    if not np.isfinite(scale):
        return "unknown", 1
    power = power_of_ten(unit, "volts")
    return (unit, scale) if power is None else ("volts", scaled(scale, power))


def _waveform_column(per_unit: list[np.ndarray | None], part: str) -> Column:
    """For each unit its spikes, and for each spike a row for each electrode."""
    given = [data for data in per_unit if data is not None]
    flat = as_column([data.reshape(-1, data.shape[-1]) for data in given], 1).values
    electrodes = [np.full(len(data), data.shape[1] if data.ndim == 3 else 1) for data in given]
    spikes = np.cumsum([0 if data is None else len(data) for data in per_unit])
    return Column(flat, [np.cumsum(np.concatenate(electrodes)), spikes], part=part)
