"""A file's tree as the nested values that a JSON Schema is applied to."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np

from exp2nwb.model.arrays import load
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import SERIES_SHORTHAND, Key, dotted, key_of_path, split_key
from exp2nwb.model.quantities import split_quantity
from exp2nwb.model.tree import WHOLE, Dataset, Group, Node, SoftLink
from exp2nwb.model.values import SPECIFICATIONS, Link
from exp2nwb.schema.completion import UNKNOWN

_MOST_VALUES = 100_000
_NOT_FIELDS = ("neurodata_type", "namespace", "object_id", "colnames", "exp2nwb", ".specloc")
_KEPT = re.compile(r"Given as (.+), for which NWB has no place\.")
_WITH_UNIT = {kind: type(kind.__name__, (kind,), {}) for kind in (int, float, str, list)}


class Fields(dict[str, Any]):
    """A group's members and attributes, without those that are blank."""

    type: str | None = None


class Row(Fields):
    number = 0


class Columns(Fields):
    def rows(self) -> Iterator[Row]:
        columns = {name: cells for name, cells in self.items() if isinstance(cells, list)}
        for number in range(max(map(len, columns.values()), default=0)):
            cells = {name: own[number] for name, own in columns.items() if number < len(own)}
            row = Row({name: cell for name, cell in cells.items() if not _is_blank(cell)})
            row.number = number
            yield row


def content_of(root: Group, names: Collection[str]) -> Fields:
    """Outside /general, an array that is still in its file is read only if it is in `names`."""
    fields = _group((), root, names)
    fields.pop(SPECIFICATIONS, None)
    scratch = root.children.get("scratch")
    # A lab's own key, such as general.subject.cage, counts where it was given.
    for node in scratch.children.values() if isinstance(scratch, Group) else ():
        if kept := _KEPT.fullmatch(str(_plain(node.attrs.get("notes")))):
            key, holder = split_key(kept[1]), fields
            for name in key[:-1]:
                inner = holder.setdefault(name, Fields())
                holder = inner if isinstance(inner, Fields) else Fields()
            if not _is_blank(value := _value(key, node, names)):
                holder[key[-1]] = value
    return fields


def _group(key: Key, group: Group, names: Collection[str]) -> Fields:
    found = {name: _plain(value) for name, value in group.attrs.items() if name not in _NOT_FIELDS}
    for name, holder in SERIES_SHORTHAND.items():
        if (member := group.children.get(holder)) and name in member.attrs and not member.type:
            found[name] = _plain(member.attrs[name])
    found |= {name: _value((*key, name), child, names) for name, child in group.children.items()}
    if is_table := "colnames" in group.attrs:
        for name in sorted(group.children, key=len):
            column = re.sub(r"(_index)+$", "", name)
            if group.children[name].type == "VectorIndex" and column in found:
                ends = found.pop(name)
                found[column] = [found[column][a:b] for a, b in zip([0, *ends], ends, strict=False)]
    # In a finished file, this is what stands for a required text that nobody gave.
    is_filled_in = group.verbatim and key[1:2] != ("subject",) and group.type != "EntityParameters"
    fields = (Columns if is_table else Fields)(
        (name, value)
        for name, value in found.items()
        if not _is_blank(value) and not (is_filled_in and value == UNKNOWN)
    )
    fields.type = group.type
    return fields


def _value(key: Key, node: Node, names: Collection[str]) -> Any:
    if isinstance(node, SoftLink):
        return dotted(node.target)
    if isinstance(node, Group):
        return _group(key, node, names)
    assert isinstance(node, Dataset)
    is_wanted = key[0] == "general" or key[-1].removesuffix("_index") in names or node.shape == ()
    is_near = isinstance(node.value, np.ndarray) and node.value.size <= _MOST_VALUES // 100
    is_read = node.shape is not None and prod(node.shape) <= _MOST_VALUES and (is_wanted or is_near)
    value = _plain(load(node.value)) if is_read else []
    if node.references == (WHOLE,) and isinstance(value, list):
        return [dotted(key_of_path(str(path))) for path in value]
    unit = _plain(node.attrs.get("unit"))
    if unit is None and isinstance(value, str):
        with suppress(ConversionError):
            unit = (split_quantity(value) or (None, None))[1]
        return _with_unit(value, unit)
    return _with_unit(value, unit) if unit or node.type == "Parameter" else value


def _with_unit(value: Any, unit: str | None) -> Any:
    """The value, marked as one that can state a unit. Core NWB fixes those of most numbers."""
    if type(value) not in _WITH_UNIT:
        return value
    marked = _WITH_UNIT[type(value)](value)
    marked.unit = unit
    return marked


def _plain(value: Any) -> Any:
    if isinstance(value, Link):
        return dotted(value.key)
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype == np.float32:
        return value.astype(str).astype(float).tolist()  # 0.1, rather than 0.10000000149
    return _decoded(value.tolist()) if value.dtype.kind in "OSV" else value.tolist()


def _decoded(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_decoded(item) for item in value]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _is_blank(value: Any) -> bool:
    return value is None or value != value or (isinstance(value, str) and not value.strip())
