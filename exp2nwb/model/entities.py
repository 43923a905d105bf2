"""Where entities stand in a file, and the short forms in which their fields may be given."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import ATTRS, Key, dotted, near_miss
from exp2nwb.model.quantities import same_unit, split_quantity
from exp2nwb.model.values import Entries, Entry, Link

NAMESPACE = "ndx-lab-entities"
PARAMETERS = "parameters"
HOLDERS = (PARAMETERS, "files", "links")
# The groups of /general, and the type of what each holds.
COLLECTIONS = {
    "sources": "Source",
    "systems": "System",
    "calibrations": "Calibration",
    "protocols": "StimulusProtocol",
    "epochs": "Epoch",
    "registrations": "Registration",
    "annotations": "Annotation",
    "analyses": "Analysis",
    "entities": "Entity",
}
_NESTED = {("Source", "sources"): "Source", ("System", "channels"): "Channel"}
_CORE_TYPES = ("Device", "Subject")
_ADDED_TO_CORE = (*HOLDERS, "notes", "uuid", "kind")
_TAKEN_NAMES = ("namespace", "neurodata_type", "object_id", ATTRS)


class Address(NamedTuple):
    """A key, as the innermost entity on its way and the rest."""

    entity: Key
    type: str
    field: Key


def address(key: Key) -> Address | None:
    if key[:2] == ("general", "subject"):
        return Address(key[:2], "Subject", key[2:])
    if len(key) < 3 or key[0] != "general" or key[1:3] == ("devices", "models"):
        return None
    kind, depth = "Device" if key[1] == "devices" else COLLECTIONS.get(key[1]), 3
    if kind is None:
        return None
    while len(key) > depth + 1 and (kind, key[depth]) in _NESTED:
        kind, depth = _NESTED[kind, key[depth]], depth + 2
    return Address(key[:depth], kind, key[depth:])


def needs_extension(key: Key) -> bool:
    """Whether the key is an entity's, and core NWB has no place for it."""
    found = address(key)
    if found is None:
        return False
    return found.type not in _CORE_TYPES or any(name in _ADDED_TO_CORE for name in found.field[:1])


def expand(entries: Entries, problems: Problems) -> Entries:
    """The same entries with each short form, such as `488 nm`, as the keys that it stands for."""
    expanded: Entries = {}
    for key, entry in entries.items():
        with problems.collect(entry.place(key)):
            _check_spelling(key)
            for own, value in _long_form(key, entry.value):
                if own in expanded:
                    raise ConversionError(f"{dotted(own)} is given twice. Keep one.")
                expanded[own] = replace(entry, value=value)
    return expanded


def without_value(key: Key, value: Any, origin: str) -> Entries:
    """What a key in a metadata file means that has nothing, or `{}`, after it."""
    found = address(key)
    if found and found.field[:1] == (PARAMETERS,) and re.fullmatch(r"\d+( .*)?", key[-1]):
        raise ConversionError(
            f"{key[-1]!r} stands alone after a comma. Write numbers with a decimal point and no "
            "comma, and lists in [brackets]."
        )
    if not found or found.field or (found.type in _CORE_TYPES and value is None):
        return {}
    return {} if found.type == "Subject" else {(*key, "neurodata_type"): Entry(found.type, origin)}


def _check_spelling(key: Key) -> None:
    """A slip here would send a whole entity to /scratch."""
    found, meant = address(key), None
    if len(key) > 2 and key[0] in COLLECTIONS and key[0] != "epochs":
        meant = ("general", *key)
    elif not found and len(key) > 3 and key[0] == "general":
        name = near_miss(key[1], COLLECTIONS) if key[2] != ATTRS else None
        meant = ("general", name, *key[2:]) if name else None
    elif found and len(found.field) > 1 and not needs_extension(key):
        name = near_miss(found.field[0], HOLDERS)
        meant = (*found.entity, name, *found.field[1:]) if name else None
    elif found and found.type == "Source" and len(found.field) > 1:
        name = near_miss(found.field[0], ["sources"])
        meant = (*found.entity, name, *found.field[1:]) if name else None
    if meant:
        raise ConversionError(f"NWB has no such name. Did you mean {dotted(meant)}?")


def _long_form(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    found = address(key)
    if found is None or not needs_extension(key):
        yield key, value
        return
    holder, name, rest = (*found.field, "")[0], found.field[1:2], found.field[2:]
    if not found.field and key[-1] not in _TAKEN_NAMES:
        times = " Times belong in intervals.epochs." * (found.type == "Epoch")
        raise ConversionError(
            f"expected the fields of a {found.type}, found a value. Give each field its own key, "
            f"such as {dotted((*key, 'description'))}.{times}"
        )
    if holder not in HOLDERS:
        yield key, value
    elif not name:
        yield from _listed_files(key, value)
    elif name[0] in _TAKEN_NAMES:
        raise ConversionError(f"NWB uses the name {name[0]} itself. Choose another.")
    elif found.field[:2] == (PARAMETERS, "unit"):
        raise ConversionError("a unit belongs to one parameter. Write it as in power: 5 mW.")
    elif holder != PARAMETERS:
        is_one_link = holder == "links" and isinstance(value, Link)
        yield key, [value] if is_one_link else value
    elif rest == ("value",):
        yield key[:-1], value
    elif rest and rest[0] != ATTRS and rest not in (("unit",), ("description",)):
        raise ConversionError(
            "a parameter has only a value, a unit and a description. Correct the name; for a "
            f"parameter of its own, write {dotted((*found.entity, holder, '_'.join(name + rest)))}."
        )
    elif not rest and (quantity := _quantity(value)):
        yield from ((key, quantity[0]), ((*key, "unit"), quantity[1]))
    else:
        yield key, value


def _listed_files(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
    paths = value if isinstance(value, list | tuple) else [value]
    if key[-1] != "files" or not all(isinstance(path, str | PurePath) for path in paths):
        raise ConversionError(f"expected names with their values. Write {key[-1]}: {{NAME: ...}}.")
    for path in paths:
        yield (*key, re.sub(r"[^\w-]+", "_", str(path)).strip("_") or "file"), path


def _quantity(value: Any) -> tuple[Any, str] | None:
    if isinstance(value, str):
        return split_quantity(value)
    if not isinstance(value, list | tuple) or not all(isinstance(item, str) for item in value):
        return None
    pairs = [pair for item in value if (pair := split_quantity(item))]
    if not pairs or len(pairs) < len(value):
        return None
    numbers, units = zip(*pairs, strict=True)
    if not all(same_unit(unit, units[0]) for unit in units):
        raise ConversionError(f"it mixes {listing(dict.fromkeys(units))}. Give all in one unit.")
    return list(numbers), units[0]
