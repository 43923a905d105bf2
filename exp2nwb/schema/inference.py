"""Choosing the neurodata type of an object that does not state one."""

from collections.abc import Iterable, Mapping
from typing import Any

from exp2nwb.model.columns import Column
from exp2nwb.model.entities import NAMESPACE
from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.keys import did_you_mean
from exp2nwb.model.values import Link, Rows, Table
from exp2nwb.schema.dtypes import check_shape
from exp2nwb.schema.spec import Schema, Spec

SERIES = "TimeSeries"
TABLE = "DynamicTable"


def allowed_types(schema: Schema, slots: list[Spec]) -> list[str]:
    """Every type that fits one of the slots, the most general first."""
    names = {name for slot in slots if slot.kind != "link" for name in schema.subtypes(slot.type)}
    return sorted(names, key=lambda name: (len(schema.ancestry(name)), name))


def check_stated_type(schema: Schema, stated: str, slots: list[Spec]) -> None:
    if stated not in schema:
        raise ConversionError(
            f"the type {stated!r} is unknown.{did_you_mean(stated, schema)} "
            "If an extension defines it, name that under `extensions`."
        )
    if schema.spec(stated).deprecated:
        raise ConversionError(f"NWB says of the type {stated}: {schema.spec(stated).doc[:200]}")
    if stated not in allowed_types(schema, slots):
        kinds = listing(dict.fromkeys(slot.type for slot in slots if slot.type)) or "typed object"
        verb = "holds only" if any(slot.type for slot in slots) else "holds no"
        raise ConversionError(f"a {stated} cannot stand here: this place {verb} {kinds}. Move it.")


def infer_type(
    schema: Schema, slots: list[Spec], name: str, value: Any, members: Mapping[str, Any]
) -> str | None:
    """The type for `value` or a group of `members` in one of the slots; None if none fits."""
    specs = [schema.spec(allowed) for allowed in allowed_types(schema, slots)]
    specs = [spec for spec in specs if not spec.deprecated]
    if isinstance(value, Table):
        tables = [spec for spec in specs if schema.is_a(spec.type, TABLE)]
        return tables[0].type if tables else None
    # In our own extension, attributes without their dataset are an error rather than strays.
    takes_values = all(
        s.kind == "dataset" and schema.namespace(str(s.type)) == NAMESPACE for s in specs
    )
    if value is not None or takes_values:
        return _dataset_type(specs, value)
    groups = [spec for spec in specs if spec.kind == "group"]
    series = [spec for spec in groups if schema.is_a(spec.type, SERIES)]
    if series and any(key in members for key in ("data", "external_file")):
        return _series_type(series, members)
    for spec in groups:
        if name in (spec.type, spec.raw.get("default_name")) and spec.raw.get("default_name"):
            return spec.type
    # Where a place takes one kind of object, that is the type. Abstract kinds have no fields.
    kinds = [schema.spec(slot.type) for slot in slots if slot.kind == "group" and slot.type]
    concrete = [spec for spec in kinds if spec.children or spec.attributes or spec.slots]
    if len(kinds) == 1 and concrete:
        return concrete[0].type
    fitting = [spec for spec in concrete if members.keys() & spec.children.keys()]
    if len(fitting) == 1:
        return fitting[0].type
    return series[0].type if series and members.keys() & {"timestamps", "rate"} else None


def widened(schema: Schema, type_name: str | None, names: Iterable[str]) -> str | None:
    """The type, or the one in our own extension that adds a place for one of the names."""
    if NAMESPACE not in schema.documents or type_name is None or type_name not in schema:
        return type_name
    own = schema.spec(type_name)
    wanted = set(names) - own.children.keys() - own.attributes.keys()
    for other in schema if wanted and (own.children or own.attributes) else ():
        if schema.namespace(other) == NAMESPACE and schema.ancestry(other)[1:2] == [type_name]:
            spec = schema.spec(other)
            if wanted & {*spec.children, *spec.attributes}:
                return other
    return type_name


def _dataset_type(specs: list[Spec], value: Any) -> str | None:
    """The most specific dataset type that the value's shape fits."""
    datasets = [spec for spec in specs if spec.kind == "dataset"]
    shaped = [spec for spec in datasets if spec.shapes]
    for spec in reversed(shaped):
        try:
            check_shape(tuple(getattr(value, "shape", ())), spec)
        except ConversionError:
            continue
        return spec.type
    return (shaped or datasets)[0].type if datasets else None


def _series_type(series: list[Spec], members: Mapping[str, Any]) -> str | None:
    """The most general series that has a place for the links and regions given."""
    telling = {
        name
        for name, value in members.items()
        if (isinstance(value, Link | Rows | Column) or name == "external_file")
        and any(name in spec.children for spec in series)
    }
    fitting = [spec for spec in series if telling <= spec.children.keys()] or series
    parents = {spec.type for spec in fitting}
    general = [spec for spec in fitting if spec.raw.get("neurodata_type_inc") not in parents]
    if len(general) > 1:
        raise ConversionError(
            f"it could be any of {listing(spec.type for spec in general)}. "
            "Set its `neurodata_type`."
        )
    return general[0].type
