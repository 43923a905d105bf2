"""The file's own fields, devices, electrodes, stimulation sites and imaging planes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from exp2nwb.exp2dict.classic.quantities import number_in
from exp2nwb.exp2dict.classic.work import Work, be_lenient, items_of, peek, shape_of, take, text_of
from exp2nwb.model.arrays import load
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, dotted, hdf5_path
from exp2nwb.model.values import Entry, Link, Rows, Table
from exp2nwb.schema.branches import Branch

DEVICES = ("general", "devices")
EXTRACELLULAR = ("general", "extracellular_ephys")
ELECTRODES = (*EXTRACELLULAR, "electrodes")
_NUMBERS = {
    "excitation_lambda": ("meters", -9),
    "emission_lambda": ("meters", -9),
    "imaging_rate": ("hertz", 0),
}


def is_path(text: str) -> bool:
    return text.startswith(("/", "general.", "general/"))


def device(work: Work, branch: Branch) -> None:
    if branch.entry and text_of(branch.value) is not None:
        branch.attrs["description"], branch.entry = branch.entry, None
        be_lenient(branch)
    elif work.lenient and not branch.entry:
        work.put((*branch.key, "neurodata_type"), "Device", branch.first)


def device_link(work: Work, named: Any, like: Entry) -> Link:
    """NWB 1 named a device or described it in place; now it is an object that is linked to."""
    text = text_of(named) or ""
    if isinstance(named, Link) or is_path(text):
        return named if isinstance(named, Link) else Link(text)
    devices = work.at(DEVICES).members
    for name, known in devices.items():
        if text.strip() and text in (name, text_of(peek(known, "description"))):
            return Link(hdf5_path(known.key))
    key: Key = (*DEVICES, "_".join(re.findall(r"[\w-]+", text.partition("(")[0])[:4]) or "unknown")
    key = work.free(key, "other") if text.strip() else key
    work.put((*key, "neurodata_type"), "Device", like)
    work.put((*key, "description"), text if text.strip() else None, like)
    return Link(hdf5_path(key))


def with_device(work: Work, branch: Branch) -> None:
    """A site, a plane or an electrode: its device becomes a link, and its texts numbers."""
    named = peek(branch, "device")
    is_current = isinstance(named, Link) or is_path(text_of(named) or "")
    has_texts = any(text_of(peek(branch, name)) for name in ("device", *_NUMBERS))
    if branch.entry or not (work.lenient or (has_texts and not is_current)):
        return
    be_lenient(branch)
    like = branch.first
    for holder in [branch, *(member for member in branch.members.values() if not member.entry)]:
        for name, unit in _NUMBERS.items():
            given = holder.members.get(name)
            if given and given.entry and text_of(given.value) is not None:
                original = given.entry
                given.entry = replace(original, value=number_in(original.value, *unit))
                work.keep(given.key, original)
                if given.value is None:
                    work.remove(given)
                if holder is not branch:
                    holder.attrs["neurodata_type"] = _channel(like)
    work.put((*branch.key, "device"), device_link(work, take(branch, "device"), like), like)


def _channel(like: Entry) -> Entry:
    return replace(like, value="OpticalChannel")


def imaging_plane(work: Work, branch: Branch) -> None:
    with_device(work, branch)
    has_channel = any(not member.entry for member in branch.members.values())
    if not branch.entry and branch.first.lenient and not has_channel:
        branch.member("channel").attrs["neurodata_type"] = _channel(branch.first)


def plane_link(work: Work, name: Any, like: Entry) -> Link:
    """The imaging plane of that name. One that was only named is made, with nothing known of it."""
    if isinstance(name, Link):
        return name
    key = ("general", "optophysiology", re.sub("[/:]", "_", text_of(name) or "unknown"))
    if not work.find(key):
        work.put((*key, "device"), device_link(work, None, like), like)
        work.at((*key, "channel")).attrs["neurodata_type"] = _channel(like)
    return Link(hdf5_path(key))


def electrodes(work: Work, branch: Branch) -> None:
    """NWB 1's parallel arrays become the electrodes table."""
    like, rows = branch.first, _rows_from_map(work, branch)
    for group in [member for member in branch.members.values() if member.key != ELECTRODES]:
        if group.entry:
            work.keep_all(group)
        else:
            rows += _rows_from_channels(work, group)
            with_device(work, group)
    if rows and not work.find(ELECTRODES):
        _put_table(work, rows, like)


def _rows_from_map(work: Work, branch: Branch) -> list[dict[str, Any]]:
    positions, groups = peek(branch, "electrode_map"), items_of(peek(branch, "electrode_group"))
    is_map = len(shape_of(positions)) == 2 and shape_of(positions)[1] == 3
    count = shape_of(positions)[0] if is_map else len(groups)
    if len(groups) not in (0, 1, count):
        raise ConversionError(
            f"{dotted(branch.key)}: electrode_map has {count} rows, but electrode_group has "
            f"{len(groups)}. Give one group for each electrode."
        )
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    if is_map:
        for row, place in zip(rows, (load(positions) * 1e6).tolist(), strict=True):
            row |= dict(zip(("rel_x", "rel_y", "rel_z"), place, strict=True))
    take(branch, "electrode_group")
    for index, row in enumerate(rows):
        row["group_name"] = text_of(groups[index % len(groups)]) if groups else "unknown"
    for name in ("impedance", "filtering"):
        values = items_of(peek(branch, name))
        if rows and len(values) in (1, count):
            take(branch, name)
            for index, row in enumerate(rows):
                row[name] = values[index % len(values)]
    return rows


def _rows_from_channels(work: Work, group: Branch) -> list[dict[str, Any]]:
    """The last NWB 1 drafts kept channel_* arrays in each group."""
    names = [name for name in group.members if name.startswith("channel_")]
    shapes = [shape_of(peek(group, name)) for name in names]
    if not names or len({shape[:1] for shape in shapes}) > 1 or not shapes[0]:
        return []
    kept_names = {"channel_location": "location", "channel_filtering": "filtering"}
    columns = {kept_names.get(name, name): load(take(group, name)).tolist() for name in names}
    return [
        {"group_name": group.key[-1], **{name: values[row] for name, values in columns.items()}}
        for row in range(shapes[0][0])
    ]


def _put_table(work: Work, rows: list[dict[str, Any]], like: Entry) -> None:
    for row in rows:
        key = (*EXTRACELLULAR, re.sub("[/:]", "_", str(row["group_name"]).strip() or "unknown"))
        if peek(work.find(key), "device") is None:
            work.put((*key, "device"), device_link(work, None, like), like)
        row["group"] = Link(hdf5_path(key))
        row.setdefault("location", text_of(peek(work.find(key), "location")) or "unknown")
    names = dict.fromkeys(name for row in rows for name in row)
    about = {f"rel_{axis}": f"The {axis} of electrode_map, in micrometres." for axis in "xyz"}
    descriptions = {name: about[name] for name in names if name in about}
    descriptions |= {
        n: f"The classic field {n}." for n in names if n.startswith(("channel_", "imped"))
    }
    work.put(
        ELECTRODES, Table({n: [row.get(n) for row in rows] for n in names}, descriptions), like
    )


def electrode_rows(work: Work, indices: Any, like: Entry) -> Rows:
    """Rows for `electrode_idx`, which counts from 0. Without a table, blank rows are made."""
    flat = [int(index) for row in indices for index in np.ravel(row)]
    table = work.find(ELECTRODES)
    is_blank = table is not None and isinstance(table.value, Table) and _is_blank(table.value)
    if flat and (table is None or (is_blank and len(table.value.columns["group"]) <= max(flat))):
        _put_table(work, [{"group_name": "unknown"} for _ in range(max(flat) + 1)], like)
    return Rows(dotted(ELECTRODES), indices)


def _is_blank(table: Table) -> bool:
    return len(table.columns) == 3 and set(table.columns.get("group_name", ())) == {"unknown"}


def linked(work: Work, home: Key, named: Any) -> Link | None:
    """A link to the object of that name in `home`, if there is one."""
    text = text_of(named) or ""
    if isinstance(named, Link) or (is_path(text) and not work.lenient):
        return named if isinstance(named, Link) else Link(text)
    members = found.members if (found := work.find(home)) else {}
    groups = [name for name, member in members.items() if not member.entry]
    name = text.rpartition("/")[2]
    return Link(hdf5_path((*home, name))) if name in groups else None
