"""AOData's entities as exp2nwb's, each with its parameters, files and links."""

import json
import posixpath
import uuid
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.aodata.tree import ROOT, Item, Stored, Tree, moment_of, parse_date

from exp2nwb import Link, Table

_HOMES = {
    "SOURCE": "sources",
    "SYSTEM": "systems",
    "DEVICE": "devices",
    "CALIBRATION": "calibrations",
    "STIMULUS": "protocols",
    "EPOCH": "epochs",
    "REGISTRATION": "registrations",
    "ANNOTATION": "annotations",
    "ANALYSIS": "analyses",
}
_NESTED = {("SOURCE", "SOURCE"): "sources", ("SYSTEM", "CHANNEL"): "channels"}
_DATES = ("calibrationDate", "registrationDate", "analysisDate", "experimentDate", "startTime")
_NWB_NAMES = {"attrs", "namespace", "neurodata_type", "object_id"}
# pynwb's own names, and those that would be taken for times on the session's clock.
_TABLE_NAMES = {"id", "name", "description", "colnames", "columns", "parent", *_NWB_NAMES}
_TABLE_NAMES |= {"timestamp", "spike_times", "obs_intervals"}


@dataclass
class Written:
    """What all the files of a session have given so far."""

    objects: dict[str, Dictionary] = field(default_factory=dict)  # by key
    uuids: dict[str, str] = field(default_factory=dict)  # the key that has each

    def add(self, home: str, *pieces: str | None) -> str:
        name = safe_name(*pieces) or "unnamed"
        while f"{home}.{name}" in self.objects or name in (*_NWB_NAMES, "models", "description"):
            name += "_2"
        self.objects[f"{home}.{name}"] = {}
        return f"{home}.{name}"


class Entities:
    """One file's. `prefix` keeps their names apart from those of the session's other files."""

    def __init__(self, tree: Tree, module: str, prefix: str | None, written: Written) -> None:
        self.tree, self.module, self.written = tree, f"processing.{module}", written
        self.keys: dict[str, str] = {}  # by the path in AOData
        for entity in tree.entities():
            self.keys[entity.path] = self._place(entity, prefix)

    def fields(self, entity: Item) -> Dictionary:
        return self.written.objects[self.keys[entity.path]]

    def add_data(self, item: Item, named_after: Item, fields: Dictionary) -> None:
        """A series or a table, which core NWB keeps in a processing module."""
        about = f"The data of the AOData experiment in {self.tree.path.name}."
        self.written.objects[self.module] = {"description": about}
        key = self.written.add(self.module, named_after.path.removeprefix(f"{ROOT}/"))
        self.keys[item.path], self.written.objects[key] = key, fields

    def finish(self) -> None:
        """Give everything in the file, but the data placed so far, to the entity that holds it."""
        tree = self.tree
        for entity in tree.entities():
            self._identify(entity)
        for item in tree.items.values():
            owner = item if item.kind else self._owner(item.path)
            if not item.is_group:
                self._add_dataset(owner, item)
            elif item.attrs != {"Class": "Container"}:
                for name, value in item.attrs.items():
                    if item is not owner or name not in ("UUID", "EntityType"):
                        self._add_parameter(owner, _name(owner, f"{item.path}/{name}"), value)
        for path, target in tree.links.items():
            owner, found = self._owner(path), tree.find(path)
            if found and found.path in self.keys:
                self._add(owner, "links", _name(owner, path), Link(self.keys[found.path]))
            else:
                self._add_parameter(owner, _name(owner, path), target, "A link, in AOData.")
        for path, target in tree.outside.items():
            self._add(self._owner(path), "files", _name(self._owner(path), path), target)

    def _owner(self, path: str) -> Item:
        return self.tree.owner(path) or self.tree.items[ROOT]

    def _place(self, entity: Item, prefix: str | None) -> str:
        owner, name = self.tree.owner(entity.path), posixpath.basename(entity.path)
        if owner and (nest := _NESTED.get((owner.kind, entity.kind))):
            return self.written.add(f"{self.keys[owner.path]}.{nest}", name)
        within = posixpath.basename(owner.path) if owner and owner.path != ROOT else None
        key = self.written.add(
            f"general.{_HOMES.get(entity.kind, 'entities')}", prefix, within, name
        )
        if entity.kind == "DEVICE" and owner and ".channels." in self.keys[owner.path]:
            self.fields(owner).setdefault("devices", []).append(Link(key))
        return key

    def _identify(self, entity: Item) -> None:
        fields, stated = self.fields(entity), entity.attrs.get("UUID")
        fields["kind"] = str(entity.attrs.get("Class") or entity.kind).rpartition(".")[2]
        fields["description"] = f"{entity.path} in {self.tree.path.name}."
        try:
            own = str(uuid.UUID(str(stated)))
        except ValueError:
            self._add_parameter(entity, "UUID", stated)
            return
        first = self.written.uuids.setdefault(own, self.keys[entity.path])
        if first == self.keys[entity.path]:
            fields["uuid"] = own
        else:  # the same animal or device in another experiment, perhaps with other settings
            self._add_parameter(entity, "UUID", stated)
            self._add(entity, "links", "same_as", Link(first))

    def _add_dataset(self, owner: Item, item: Item) -> None:
        name, value, fields = _name(owner, item.path), item.value, self.fields(owner)
        moment = moment_of(item)
        if isinstance(value, dict):
            self.add_data(item, item, {"": _table(item), "description": _about(item) or item.path})
        if item.path in self.keys:
            self._add(owner, "links", name, Link(self.keys[item.path]))
        elif name == "files":
            for role, path in item.attrs.items():
                self._add(owner, "files", role, _text(path) if path else None)
        elif name == "notes" and isinstance(value, str | list):
            fields["notes"] = [_text(note) for note in np.ravel(np.array(value, object)).tolist()]
        elif name == "description" and isinstance(value, str) and value:
            fields["description"] = value
        elif isinstance(value, Stored):
            turned = Stored(value.file, value.name, value.shape, value.dtype, turned=True)
            self._add_parameter(owner, name, turned, _about(item), item.attrs.get("Units"))
        else:
            when = moment or (parse_date(value) if name in _DATES else None)
            has_zone = when and (when.tzinfo or self.tree.session.timezone)
            if name in _DATES and has_zone and owner.kind != "DEVICE":
                fields.setdefault("date", when)
            about = item.attrs.get("Description") if moment else _about(item)
            self._add_parameter(owner, name, moment or value, about, item.attrs.get("Units"))

    def _add_parameter(
        self, owner: Item, name: str, value: Any, about: Any = None, unit: Any = None
    ) -> None:
        if value is None or (isinstance(value, str | list) and not value):
            return
        value, is_number = _storable(value)
        # AOData's classes state a unit in a second parameter, as Diameter and DiameterUnits.
        units = [unit, *(self.tree.value(owner, name + ending) for ending in ("Units", "Unit"))]
        unit = next((own for own in units if isinstance(own, str) and own), None)
        about = _text(about) if about else None
        fields = {"value": value, "unit": unit if is_number else None, "description": about}
        self._add(owner, "parameters", name, fields)

    def _add(self, owner: Item, holder: str, name: str, value: Any) -> None:
        members = self.fields(owner).setdefault(holder, {})
        members[_free(safe_name(name) or "unnamed", {*members, *_NWB_NAMES, "unit"}, "_2")] = value


def _name(owner: Item, path: str) -> str:
    is_inside = path.startswith(f"{owner.path}/")
    return safe_name(path.removeprefix(owner.path)) if is_inside else safe_name("file", path)


def _free(name: str, taken: Container[str], ending: str) -> str:
    while name in taken:
        name += ending
    return name


def _about(item: Item) -> str:
    """A dataset's attributes, as text."""
    others = [f"{n}: {_text(v)}." for n, v in item.attrs.items() if n != "Description" and v]
    return " ".join([_text(item.attrs.get("Description")), *others]).strip()


def _storable(value: Any) -> tuple[Any, bool]:
    """The value as a parameter holds it, and whether it is made of numbers."""
    if isinstance(value, Stored):
        return value, True
    try:
        kind = np.asarray(value).dtype.kind
    except ValueError:  # rows of several lengths
        kind = "O"
    return (value, kind in "iuf") if kind in "biufU" else (_text(value), False)


def _table(item: Item) -> Table:
    columns: dict[str, Any] = {}
    about = {}
    for original, values in item.value.items():
        name = safe_name(original) or "column"
        name += "_value" * name.endswith(("_index", "_time"))
        name = _free(name, {*columns, *_TABLE_NAMES}, "_value")
        columns[name] = values if isinstance(values, np.ndarray) else list(map(_text, values))
        about[name] = f"The column {original}."
    return Table(columns, about, times=[])


def _text(value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return (
        value.isoformat() if hasattr(value, "isoformat") else json.dumps(value, ensure_ascii=False)
    )
