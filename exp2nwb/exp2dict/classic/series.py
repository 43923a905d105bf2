"""NWB 1 series: their type, units and links as they are now."""

from dataclasses import replace
from typing import Any

import numpy as np

from exp2nwb.exp2dict.classic.general import electrode_rows, linked, plane_link
from exp2nwb.exp2dict.classic.quantities import power_of_ten, scaled
from exp2nwb.exp2dict.classic.work import (
    Work,
    be_lenient,
    descendants,
    items_of,
    peek,
    shape_of,
    take,
    text_of,
)
from exp2nwb.model.arrays import is_array, load, transposed
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import hdf5_path
from exp2nwb.model.values import Link, Rows
from exp2nwb.schema.branches import Branch
from exp2nwb.schema.dtypes import check_shape
from exp2nwb.schema.spec import Spec, core_schema

PLAIN = "TimeSeries"
_PHYSICAL = ("volts", "amperes", "watts")
_TEXT_LINKS = ("site", "imaging_plane", "electrode_name")


def is_series(branch: Branch) -> bool:
    return not branch.entry and bool(
        branch.members.keys() & {"data", "timestamps", "external_file"}
    )


def type_of(branch: Branch | None) -> str | None:
    return text_of(peek(branch, "neurodata_type"))


def _is_classic(work: Work, branch: Branch) -> bool:
    if not is_series(branch) or "colnames" in branch.members:
        return False
    counted = "num_samples" in branch.members and "external_file" not in branch.members
    named = any(text_of(peek(branch, name)) for name in _TEXT_LINKS)
    marked = "electrode_idx" in branch.members or "ancestry" in branch.attrs
    return (
        work.lenient or branch.first.lenient or counted or marked or (named and not type_of(branch))
    )


def series(work: Work, branch: Branch) -> None:
    if not _is_classic(work, branch):
        return
    be_lenient(branch)
    like, ancestry = branch.first, [str(name) for name in items_of(take(branch, "ancestry"))]
    _tidy_times(work, branch)
    _tidy_texts(branch)
    has_times = bool(branch.members.keys() & {"timestamps", "starting_time", "rate"})
    has_values = peek(branch, "data") is not None or "external_file" in branch.members
    if work.lenient and not (has_times and has_values and _lengths_agree(branch)):
        work.warn(
            branch,
            "its values and times are missing or differ in number, so it is kept as plain data.",
        )
        work.keep_all(branch)
        return
    count = peek(branch, "num_samples")
    if "external_file" not in branch.members and items_of(count) == list(
        shape_of(peek(branch, "data"))[:1]
    ):
        take(branch, "num_samples")
    _link_fields(work, branch)
    wanted = _wanted_types(branch, ancestry)
    kind = next((name for name in wanted if _fits(work, branch, core_schema().spec(name))), PLAIN)
    if wanted and wanted[0] != kind:
        work.warn(branch, f"it lacks what a {wanted[0]} now needs, so it is stored as a {kind}.")
    if kind == "AbstractFeatureSeries" and "feature_units" not in branch.members:
        units = ["unknown"] * len(items_of(peek(branch, "features")))  # pynwb insists on them
        work.put((*branch.key, "feature_units"), units, like)
    if core_schema().is_a(kind, "ImageSeries"):
        _turn_frames(branch, is_old_file=bool(ancestry))
    _settle_units(work, branch, core_schema().spec(kind))
    work.put((*branch.key, "neurodata_type"), kind, like)


def _tidy_texts(branch: Branch) -> None:
    """NWB 2 has no `source`, and its place for remarks is `comments`."""
    source, comments = (text_of(peek(branch, name)) for name in ("source", "comments"))
    if source is not None:
        like = branch.first
        take(branch, "source")
        if source.strip():
            take(branch, "comments")
            branch.member("comments").entry = replace(
                like, value=f"{comments or ''} Source: {source}".strip()
            )
    for name in branch.attrs.keys() & branch.members.keys() & {"comments", "description"}:
        branch.attrs[f"{name}_attribute"] = branch.attrs.pop(name)


def _tidy_times(work: Work, branch: Branch) -> None:
    for name in ("timestamps", "starting_time"):
        if times := branch.members.get(name):
            times.attrs.pop("interval", None)
            unit = text_of(take(times, "unit")) or "seconds"
            power = power_of_ten(unit, "seconds")
            if power is None:
                raise ConversionError(
                    f"{times.place}: its unit {unit!r} is not one of time. Use seconds."
                )
            if power and times.entry:
                times.entry = replace(times.entry, value=scaled(load(times.value), power))
    if "timestamps" in branch.members and "starting_time" in branch.members and work.lenient:
        work.keep_all(branch.members["starting_time"])


def _lengths_agree(branch: Branch) -> bool:
    data, times = shape_of(peek(branch, "data")), shape_of(peek(branch, "timestamps"))
    is_one_frame = times == (1,) and len(data) == 2
    if "external_file" in branch.members or not times or is_one_frame:
        return bool(data) or "external_file" in branch.members
    return len(times) == 1 and data[:1] == times and len(data) <= 4


def _link_fields(work: Work, branch: Branch) -> None:
    like = branch.first
    if (indices := take(branch, "electrode_idx")) is not None:
        work.put((*branch.key, "electrodes"), electrode_rows(work, items_of(indices), like), like)
    homes = {
        "site": ("site", "optogenetics"),
        "electrode_name": ("electrode", "intracellular_ephys"),
    }
    for old, (new, home) in homes.items():
        if link := linked(work, ("general", home), peek(branch, old)):
            take(branch, old)
            work.put((*branch.key, new), link, like)
    if (plane := peek(branch, "imaging_plane")) is not None:
        link = linked(work, ("general", "optophysiology"), plane)
        if link or not work.lenient:
            work.put((*branch.key, "imaging_plane"), link or plane_link(work, plane, like), like)


def _wanted_types(branch: Branch, ancestry: list[str]) -> list[str]:
    """The types to try, the most specific first."""
    schema = core_schema()
    stated = [name for name in (*ancestry, type_of(branch)) if schema.is_a(name, PLAIN)]
    by_field = {
        "imaging_plane": "TwoPhotonSeries",
        "site": "OptogeneticSeries",
        "rois": "RoiResponseSeries",
        "electrodes": "ElectricalSeries",
        "external_file": "ImageSeries",
        "bits_per_pixel": "ImageSeries",
    }
    implied = next((kind for name, kind in by_field.items() if name in branch.members), PLAIN)
    is_telling = stated and (stated[-1] != PLAIN or "external_file" not in branch.members)
    line = schema.ancestry(stated[-1] if is_telling else implied)
    return [name for name in line if schema.is_a(name, PLAIN) and not schema.spec(name).deprecated]


def _fits(work: Work, branch: Branch, spec: Spec) -> bool:
    schema, data = core_schema(), branch.members.get("data")
    for name, member in spec.children.items():
        value = peek(branch, name)
        if member.kind == "link" and member.required and not isinstance(value, Link):
            return False
        if member.kind == "link" and isinstance(value, Link) and name.startswith("indexed"):
            ancestry = items_of(peek(target := work.find(work.follow(value)), "ancestry"))
            if not any(schema.is_a(k, member.target_type) for k in (type_of(target), *ancestry)):
                return False
        is_needed = member.kind == "dataset" and member.required and member.fixed is None
        if (
            is_needed
            and value is None
            and (name != "data" or "external_file" not in branch.members)
        ):
            return False
    if "external_file" in branch.members:
        return "external_file" in spec.children
    if data is None or spec.type == PLAIN:
        return True
    shape = shape_of(data.value)
    if schema.is_a(spec.type, "ImageSeries") and len(shape) == 2 and _has_one_time(branch):
        shape = (1, *shape)
    try:
        check_shape(shape, spec.children["data"])
    except ConversionError:
        return False
    region = peek(branch, "electrodes")
    is_per_column = isinstance(region, Rows) and spec.type == "ElectricalSeries"
    if is_per_column and len(region.rows) != (shape[1] if len(shape) > 1 else 1):
        return False
    fixed = spec.children["data"].attributes["unit"].fixed
    return fixed not in _PHYSICAL or _power_to(branch, fixed) is not None


def _has_one_time(branch: Branch) -> bool:
    return shape_of(peek(branch, "timestamps")) == (1,)


def _scale_field(branch: Branch, name: str) -> Any:
    value = peek(branch.members.get("data"), name)
    return peek(branch, name) if value is None else value


def _has_no_scale(branch: Branch) -> bool:
    scale = items_of(_scale_field(branch, "conversion"))
    return bool(scale) and not (isinstance(scale[0], int | float) and 0 < abs(scale[0]) < np.inf)


def _power_to(branch: Branch, unit: str) -> int | None:
    """The power of ten from the stated unit to `unit`; None if the values cannot be put in it."""
    stated = text_of(_scale_field(branch, "unit"))
    return None if _has_no_scale(branch) or stated is None else power_of_ten(stated, unit)


def _settle_units(work: Work, branch: Branch, spec: Spec) -> None:
    data, like = branch.members.get("data"), branch.first
    fixed = spec.children["data"].attributes["unit"].fixed
    if data and _has_no_scale(branch):
        # A default of 1 would claim that the values are in the stated unit.
        for name in ("conversion", "unit"):
            value = take(data, name)
            work.keep((*data.key, name), None if value is None else replace(like, value=value))
    elif data and fixed in _PHYSICAL:
        power = _power_to(branch, fixed) or 0
        given = {
            name: items_of(_scale_field(branch, name)) for name in ("conversion", "resolution")
        }
        for name in ("unit", "conversion", "resolution"):
            take(data, name)
            take(branch, name)
        data.attrs["conversion"] = replace(
            like, value=scaled([*given["conversion"], 1.0][0], power)
        )
        if given["resolution"] and given["resolution"][0] > 0:
            data.attrs["resolution"] = replace(like, value=scaled(given["resolution"][0], power))
    for name, member in list(branch.members.items()):
        unit = spec.children[name].attributes.get("unit") if name in spec.children else None
        if unit and unit.fixed and name not in ("data", "timestamps", "starting_time"):
            _settle_setting(work, member, unit.fixed)


def _settle_setting(work: Work, setting: Branch, unit: str) -> None:
    """An amplifier setting such as capacitance_fast, in pF."""
    power = power_of_ten(text_of(peek(setting, "unit")) or unit, unit)
    if power is None or setting.entry is None or text_of(setting.value) is not None:
        work.keep_all(setting)
    else:
        take(setting, "unit")
        setting.entry = replace(setting.entry, value=scaled(load(setting.value), power))


def _turn_frames(branch: Branch, is_old_file: bool) -> None:
    """NWB 1 stored frames as rows by columns; now x comes first."""
    data = branch.members.get("data")
    if not data or not data.entry or not is_array(data.value) or not is_old_file:
        return
    frames = data.value
    frames = load(frames)[None] if len(frames.shape) == 2 else frames
    is_colour = len(frames.shape) == 4 and frames.shape[-1] == 3
    axes = (0, 2, 1, 3) if is_colour else (0, *range(len(frames.shape) - 1, 0, -1))
    data.entry = replace(data.entry, value=transposed(frames, axes))


def share_timestamps(work: Work, branch: Branch) -> None:
    """Series that were given the very same times link to one copy."""
    first: dict[int, Branch] = {}
    for holder in descendants(branch):
        times = holder.members.get("timestamps")
        if (
            times
            and times.entry
            and times.entry.lenient
            and is_array(times.value)
            and type_of(holder)
        ):
            owner = first.setdefault(id(times.value), times)
            if owner is not times and not times.attrs:
                times.entry = replace(times.entry, value=Link(hdf5_path(owner.key)))
