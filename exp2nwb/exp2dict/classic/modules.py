"""Processing modules and patch-clamp sweeps, once their series have their types."""

import re
from dataclasses import replace

from exp2nwb.exp2dict.classic.general import electrode_rows
from exp2nwb.exp2dict.classic.series import is_series, type_of
from exp2nwb.exp2dict.classic.work import Work, descendants, items_of, peek, shape_of, take
from exp2nwb.model.keys import hdf5_path, natural_order
from exp2nwb.model.values import Link, Table
from exp2nwb.schema.branches import Branch
from exp2nwb.schema.spec import Spec, core_schema

_RECORDINGS = ("general", "intracellular_ephys", "intracellular_recordings")


def interface(work: Work, branch: Branch) -> None:
    """An interface that NWB no longer has, or that cannot hold its series, gives them up."""
    name, schema = branch.key[-1], core_schema()
    if branch.entry or is_series(branch) or type_of(branch):
        return
    if not (branch.first.lenient or name == "BehavioralEvents" or not branch.first.origin):
        return
    if (indices := take(branch, "electrode_idx")) is not None:
        like = branch.first
        work.put((*branch.key, "electrodes"), electrode_rows(work, items_of(indices), like), like)
    if name in schema and not schema.spec(name).deprecated and _holds(branch, schema.spec(name)):
        return
    for inner in descendants(branch):
        if is_series(inner) and type_of(inner) and work.find(inner.key) is inner:
            flat = "_".join(inner.key[len(branch.key) - 1 :])
            work.move(inner, work.free((*branch.key[:-1], flat), "classic"))
    work.keep_all(branch)


def _holds(branch: Branch, spec: Spec) -> bool:
    schema = core_schema()
    for name, member in spec.children.items():
        given = branch.members.get(name)
        if member.required and given is None:
            return False
        if given and member.kind == "group" and not schema.is_a(type_of(given), member.type):
            return False
    inner = [
        m
        for n, m in branch.members.items()
        if n not in spec.children and (m.members or isinstance(m.value, Table))
    ]
    for slot in spec.slots:
        wanted = schema.spec(str(slot.type))
        is_for_series = schema.is_a(slot.type, "TimeSeries")
        fits = (
            schema.is_a(type_of(m), slot.type)
            if is_for_series
            else isinstance(m.value, Table) or _holds(m, wanted)
            for m in inner
        )
        if not inner or not all(fits):
            return False
    return True


def module_fields(work: Work, module: Branch) -> None:
    for name, member in list(module.members.items()):
        is_plain = member.entry and not isinstance(member.value, Link | Table)
        if is_plain and name not in ("description", "neurodata_type"):
            work.keep_all(member)


def sweeps(work: Work, root: Branch) -> None:
    """A response and the stimulus of the same name are one row of the recordings table."""
    if work.find(_RECORDINGS):
        return
    responses, stimuli = (
        _clamps(work, key) for key in (("acquisition",), ("stimulus", "presentation"))
    )
    rows = []
    for name in sorted(responses | stimuli, key=natural_order):
        response, stimulus = responses.get(name), stimuli.get(name)
        either = response or stimuli[name]
        number = re.search(r"\d+$", name)
        for series in filter(None, (response, stimulus)):
            if number and peek(series, "sweep_number") is None:
                work.put((*series.key, "sweep_number"), int(number[0]), series.first)
        rows.append((peek(either, "electrode"), _span(stimulus, either), _span(response, either)))
    if rows:
        like = replace(either.first, lenient=False)
        names = (("electrodes", "electrode"), ("stimuli", "stimulus"), ("responses", "response"))
        for (table, column), values in zip(names, zip(*rows, strict=True), strict=True):
            work.put((*_RECORDINGS, table), Table({column: list(values)}), like)


def _clamps(work: Work, key: tuple[str, ...]) -> dict[str, Branch]:
    members = home.members if (home := work.find(key)) else {}
    return {
        name: member
        for name, member in members.items()
        if member.first.lenient and core_schema().is_a(type_of(member), "PatchClampSeries")
    }


def _span(series: Branch | None, other: Branch) -> tuple[int, int, Link]:
    """NWB marks a missing side with -1, and a link to the side that is there."""
    if series is None:
        return -1, -1, Link(hdf5_path(other.key))
    return 0, shape_of(peek(series, "data"))[0], Link(hdf5_path(series.key))
