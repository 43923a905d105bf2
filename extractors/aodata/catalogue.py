"""All of an AOData file, as four tables and the arrays that they point to."""

import json
import posixpath
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.aodata.tree import ROOT, Item, Stored, Tree, moment_of

from exp2nwb import Table

_PATH = "Its path in the AOData file."
_VALUE = {
    "value": "The value: text as it is, a date in ISO 8601, and anything else as JSON.",
    "number": "The value if it is one number, or else NaN.",
}
_TABLES = {
    "entities": {
        "path": _PATH,
        "entity_type": "Its place in AOData's model, such as EPOCH; Container for a container.",
        "matlab_class": "Its MATLAB class.",
        "uuid": "Its UUID.",
        "label": "Its label.",
        "parent_path": "The path of the entity that it belongs to.",
    },
    "links": {
        "path": "The path of the group that has the link.",
        "link": "The link's name.",
        "target": "The path that it leads to.",
        "target_uuid": "The UUID of that entity, if it is one.",
    },
    "parameters": {
        "path": "The path of the group or dataset that has this attribute.",
        "parameter": "The attribute's name.",
        **_VALUE,
    },
    "datasets": {
        "path": _PATH,
        **_VALUE,
        "stored_at": "Where an array or a table is in this NWB file.",
    },
}
# pynwb's own names, and those that would be taken for times on the session's clock.
_RESERVED = {"id", "name", "description", "colnames", "columns", "parent"}
_RESERVED |= {"timestamp", "spike_times", "obs_intervals"}


class Catalogue:
    def __init__(self, tree: Tree, label: str) -> None:
        self.tree, self.label, self.module = tree, label, f"processing.{label}"
        self.fields: Dictionary = {
            f"{self.module}.description": f"The AOData experiment in {tree.path.name}."
        }
        self.scratch: Dictionary = {}
        self._places: dict[str, str] = {}
        self._taken = set(_TABLES)

    def name(self, path: str) -> str:
        name = safe_name(path.removeprefix(f"{ROOT}/")) or "data"
        while name in self._taken:
            name += "_2"
        self._taken.add(name)
        return name

    def add_series(self, entity: Item, data: Item, fields: Dictionary) -> None:
        key = self._places[data.path] = f"{self.module}.{self.name(entity.path)}"
        self.fields[key] = fields

    def finish(self) -> None:
        """Add the tables, and every array that did not become a series."""
        tree, items = self.tree, self.tree.items.values()
        groups = [item for item in items if item.is_group and item.path != "/"]
        rows: dict[str, list[tuple[Any, ...]]] = {
            "entities": [self._entity(item) for item in groups],
            "links": [self._link(*link) for link in (tree.links | tree.outside).items()],
            "parameters": [(i.path, key, *_shown(v)) for i in items for key, v in i.attrs.items()],
            "datasets": [self._dataset(item) for item in items if not item.is_group],
        }
        for name, about in _TABLES.items():
            if rows[name]:
                columns = dict(zip(about, map(list, zip(*rows[name], strict=True)), strict=True))
                self.fields[f"{self.module}.{name}"] = Table(columns, about, times=[])
                self.fields[f"{self.module}.{name}.description"] = f"The {name} of the experiment."

    def _entity(self, item: Item) -> tuple[str, ...]:
        matlab_class, uuid, label = (
            _shown(item.attrs.get(n))[0] for n in ("Class", "UUID", "label")
        )
        owner = self.tree.owner(item.path)
        kind = item.kind or matlab_class
        return item.path, kind, matlab_class, uuid, label, owner.path if owner else ""

    def _link(self, path: str, target: str) -> tuple[str, ...]:
        found = self.tree.find(path)
        uuid = _shown(found.attrs.get("UUID") if found else None)[0]
        return *posixpath.split(path), target, uuid

    def _dataset(self, item: Item) -> tuple[Any, ...]:
        value, about = item.value, f"{item.path} in {self.tree.path.name}."
        if isinstance(value, dict):
            key = self._places[item.path] = f"{self.module}.{self.name(item.path)}"
            self.fields[key], self.fields[f"{key}.description"] = _table(item), about
        elif isinstance(value, Stored) and item.path not in self._places:
            key = self._places[item.path] = f"scratch.{self.label}_{self.name(item.path)}"
            self.scratch[key] = value
            self.scratch[f"{key}.notes"] = f"{about} MATLAB shows its axes in reverse order."
        place = self._places.get(item.path, "")
        return item.path, *_shown(None if place else moment_of(item) or value), place


def _table(item: Item) -> Table:
    columns, about = {}, {}
    for original, values in item.value.items():
        name = safe_name(original) or "column"
        while name in columns or name in _RESERVED or name.endswith(("_index", "_time")):
            name += "_value"
        is_numbers = isinstance(values, np.ndarray)
        columns[name] = values if is_numbers else [_shown(value)[0] for value in values]
        about[name] = f"The column {original}."
    return Table(columns, about, times=[])


def _shown(value: Any) -> tuple[str, float]:
    if value is None or isinstance(value, str):
        return value or "", np.nan
    if hasattr(value, "isoformat"):
        return value.isoformat(), np.nan
    is_exact = isinstance(value, float) or (isinstance(value, int) and abs(value) <= 2**53)
    return json.dumps(value, ensure_ascii=False), float(value) if is_exact else np.nan
