"""Finding objects by type and by a condition."""

from functools import partial
from typing import Any

import numpy as np

from exp2nwb.model.entities import PARAMETERS
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.expressions import parse_condition
from exp2nwb.model.keys import dotted, near_miss
from exp2nwb.reading.arrays import Array
from exp2nwb.reading.objects import Object, Series, TableObject
from exp2nwb.reading.outline import outline

_MOST_ITEMS = 10_000
# Where a field is looked for if the object itself has none of that name.
_OF_THE_FILE = ("", "general.", "general.subject.", f"general.subject.{PARAMETERS}.", "scratch.")
_NEVER_INHERITED = ("description", "uuid", "kind")
# What these hold counts as fields of the entity that has them.
_HOLDERS = ("EntityParameters", "EntityFiles", "EntityLinks")


def find_in(top: Object, type_name: str | None, where: str | None) -> list[Any]:
    source = top._source
    condition = parse_condition(where) if where else None
    if (
        type_name
        and type_name not in source.schema
        and (meant := near_miss(type_name, source.schema))
    ):
        raise ConversionError(f"{source.path}: it has no type {type_name}. Did you mean {meant}?")
    root, found = Object(source, source.file["/"], ()), []
    for line in outline(top):
        if type_name:
            fits = line.type == type_name or source.schema.is_a(line.type, type_name)
        else:
            fits = line.type is not None and line.dtype is None and line.type not in _HOLDERS
        if fits:
            item, home = source.locate(line.key)
            own = top._wrap(item, home, linked=line.dtype is not None)
            if not isinstance(own, Object | Array):  # a typed single value, or a column of links
                own = Array(source.path, item, item.name, None)
                own.path, own.type, own.attrs = dotted(home), line.type, {}
            own.linked = False
            if condition is None or condition(partial(_field, own, root, line.key)):
                found.append(own)
    return found


def _field(item: Object | Array, root: Object, key: tuple[str, ...], name: str) -> Any:
    shape = (
        item.shape
        if isinstance(item, Array)
        else item.data.shape
        if isinstance(item, Series) and name in ("samples", "channels")
        else ()
    )
    own: dict[str, Any] = {"name": key[-1] if key else "", "path": item.path, "type": item.type}
    own |= dict(zip(("samples", "channels"), shape, strict=False))
    if name == "rows" and isinstance(item, TableObject):
        return item.rows
    value = own.get(name, item.attrs.get(name) if isinstance(item, Array) else item.get(name))
    if value is None and isinstance(item, Object):
        value = item.get(f"{PARAMETERS}/{name}" if "/" in name else f"{PARAMETERS}.{name}")
    for prefix in _OF_THE_FILE if value is None and name not in _NEVER_INHERITED else ():
        value = root.get(prefix + name) if value is None else value
    if isinstance(value, Array | np.ndarray):
        return np.ravel(value[:]).tolist() if np.prod(value.shape) <= _MOST_ITEMS else None
    if isinstance(value, list):
        return [target.name if isinstance(target, Object) else target for target in value]
    return value.name if isinstance(value, Object) else value
