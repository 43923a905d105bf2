"""What a field's name means: `units`, `species`, `rate`, `imec0_ap.rate` or `Device.name`."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from exp2nwb.lab.catalog.store import OBJECTS, SUMMARY, Store, as_list
from exp2nwb.model.keys import alias, dotted, key_of_path

Objects = dict[str, list[str]]

OF_THE_FILE = (
    "file", "size", "subject", "date", "age", "device", "type", "units", "trials",
    "electrodes", "rois",
)  # fmt: skip
# A bare `sex` is the subject's, even where a table has a column of that name.
_HOMES = {
    "": "identifier nwb_version session_description session_start_time",
    "general": "experiment_description experimenter institution keywords lab session_id",
    "general/subject": "date_of_birth genotype sex species strain subject_id weight",
}
HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}
OF_AN_OBJECT = ("name", "path", "type")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d)?")


class Fields:
    """The values of a catalog. Each name is loaded once, for all files together."""

    def __init__(self, store: Store) -> None:
        self._load = cache(store.field)
        self.summaries = store.field(SUMMARY)
        self.left_out: dict[str, set[int]] = {}  # the files in which a field was too large

    def objects(self, file: int) -> Objects:
        return self._load(OBJECTS).get(file, {})

    def of_file(self, file: int, name: str) -> Any:
        """All that the file holds under a name: None, one value, or a list."""
        if (plain := name.casefold()) in OF_THE_FILE:
            return _dated(plain, self.summaries[file].get(plain))
        found = self.holders(file, name)
        if plain in HOME_OF:
            found = {path: value for path, value in found.items() if path == HOME_OF[plain]}
        return self._joined(file, name, found.values())

    def of_object(self, file: int, name: str, path: str, peers: Iterable[str]) -> Any:
        """The object's own field, or else the file's. Never that of one of its `peers`."""
        objects, found = self.objects(file), self.holders(file, name)
        if len(_steps(name)) > 1:
            own = [v for holder, v in found.items() if _is_within(holder, path)] or [
                v for holder, v in found.items() if not any(_is_within(holder, p) for p in peers)
            ]
        else:
            nested = (v for holder, v in found.items() if _owner(holder, objects) == path)
            own = [found[path]] if path in found else list(nested)
            if not own and name.casefold() in (*OF_THE_FILE, *HOME_OF):
                return self.of_file(file, name)
            if not own and name.casefold() not in ("description", "object_id"):
                own = [found[home] for home in _HOMES if home in found][:1]
        return self._joined(file, name, own)

    def holders(self, file: int, name: str) -> dict[str, Any]:
        """The field's values, by the path of what holds each."""
        *qualifiers, leaf = _steps(name)
        found = self._load(leaf).get(file, {})
        if leaf in OF_AN_OBJECT:
            found = {p: _about(p, t, leaf, found) for p, t in self.objects(file).items()} | {
                p: value for p, value in found.items() if p not in self.objects(file)
            }
        if not qualifiers or not found:
            return found
        objects = self.objects(file)
        return {
            path: value
            for path, value in found.items()
            if _ends_with(path, qualifiers, objects)
            or _ends_with(_owner(path, objects), qualifiers, objects)
        }

    def _joined(self, file: int, name: str, values: Iterable[Any]) -> Any:
        items: list[Any] = []
        for value in values:
            if value is None:
                self.left_out.setdefault(name, set()).add(file)
            else:
                items += as_list(value)
        items = [_dated(_steps(name)[-1], item) for item in dict.fromkeys(items)]
        return items if len(items) > 1 else items[0] if items else None


@cache
def _steps(name: str) -> tuple[str, ...]:
    name = name.casefold()
    return alias(key_of_path(name) if "/" in name else tuple(name.split("."))) or ("",)


def leaf_of(name: str) -> str:
    return _steps(name)[-1]


def _about(path: str, types: list[str], leaf: str, stored: dict[str, Any]) -> list[Any]:
    own = {"name": [path.rpartition("/")[2]], "path": [shown_path(path)], "type": types}[leaf]
    return own + as_list(stored.get(path))


@cache
def shown_path(path: str) -> str:
    return dotted(key_of_path(path)) or "/"


def _is_within(path: str, outer: str) -> bool:
    return not outer or f"{path}/".startswith(f"{outer}/")


def _owner(path: str, objects: Objects) -> str:
    """The nearest object that has a type."""
    while path and path not in objects:
        path = path.rpartition("/")[0]
    return path


def _ends_with(path: str, qualifiers: list[str], objects: Objects) -> bool:
    """Whether the path's last steps have these names or types."""
    for wanted in reversed(qualifiers):
        parent, _, name = path.rpartition("/")
        if not _is_called(wanted, name, *objects.get(path, ())):
            return False
        path = parent
    return True


@cache
def _is_called(wanted: str, *labels: str) -> bool:
    return any(wanted == label or fnmatchcase(label, wanted) for label in map(str.casefold, labels))


def _dated(leaf: str, value: Any) -> Any:
    """NWB stores dates as text. A bare day counts only by its field's name: it may be an id."""
    match = isinstance(value, str) and _MOMENT.match(value)
    if match and (match[1] or "date" in leaf or "time" in leaf):
        with suppress(ValueError):
            return (datetime if match[1] else date).fromisoformat(value)
    return value
