"""What a field's name means: `units`, `species`, `rate`, `imec0_ap.rate` or `Device.name`."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime
from fnmatch import fnmatchcase
from functools import cache
from itertools import chain
from typing import Any

from exp2nwb.lab.catalog.store import OBJECTS, SUMMARY, Store, as_list
from exp2nwb.model.keys import alias, dotted, key_of_path

Objects = dict[str, str]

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
_SESSION_WIDE = (*_HOMES, "general/subject/parameters", "scratch")
OF_AN_OBJECT = ("name", "path", "type")
_GROUPINGS = ("EntityParameters/", "EntityFiles/", "EntityLinks/")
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

    def of_object(self, file: int, name: str, path: str, peers: set[str]) -> Any:
        """The object's own field, or else the file's. Never that of one of its `peers`."""
        objects, found = self.objects(file), self.holders(file, name)
        if len(_steps(name)) > 1:
            homes = {holder: _nearest(holder, peers) for holder in found}
            own = [v for holder, v in found.items() if homes[holder] == path]
            own = own or [v for holder, v in found.items() if homes[holder] is None]
        else:
            nested = (v for holder, v in found.items() if _owner(holder, objects) == path)
            own = [found[path]] if path in found else list(nested)
            if not own and name.casefold() in (*OF_THE_FILE, *HOME_OF):
                return self.of_file(file, name)
            if not own and name.casefold() not in ("description", "object_id"):
                own = [found[home] for home in _SESSION_WIDE if home in found][:1]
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
        return {path: v for path, v in found.items() if _ends_with(path, qualifiers, objects)}

    def _joined(self, file: int, name: str, values: Iterable[Any]) -> Any:
        if None in (values := list(values)):
            self.left_out.setdefault(name, set()).add(file)
        # Each stored list has no repeats already.
        lists = list(map(as_list, values))
        items = lists[0] if len(lists) == 1 else list(dict.fromkeys(chain(*lists)))
        if str in map(type, items):
            items = [_dated(leaf_of(name), item) for item in items]
        return items if len(items) > 1 else items[0] if items else None


@cache
def _steps(name: str) -> tuple[str, ...]:
    name = name.casefold()
    return alias(key_of_path(name) if "/" in name else tuple(name.split("."))) or ("",)


def leaf_of(name: str) -> str:
    return _steps(name)[-1]


def _about(path: str, types: str, leaf: str, stored: dict[str, Any]) -> list[Any]:
    label = path.rpartition("/")[2] if leaf == "name" else shown_path(path)
    own = types.split("/") if leaf == "type" else [label]
    return own + as_list(stored.get(path))


@cache
def shown_path(path: str) -> str:
    return dotted(key_of_path(path)) or "/"


def _nearest(path: str, among: set[str]) -> str | None:
    while path and path not in among:
        path = path.rpartition("/")[0]
    return path if path in among else None


def _only_groups(path: str, objects: Objects) -> bool:
    """Whether its fields count as those of the object around it."""
    return bool(path) and (path not in objects or objects[path].startswith(_GROUPINGS))


def _owner(path: str, objects: Objects) -> str:
    while _only_groups(path, objects):
        path = path.rpartition("/")[0]
    return path


def _ends_with(path: str, qualifiers: list[str], objects: Objects) -> bool:
    """Whether the path's last steps have these names or types."""
    for wanted in reversed(qualifiers):
        while not _is_called(wanted, path.rpartition("/")[2], objects.get(path, "")):
            if not _only_groups(path, objects):
                return False
            path = path.rpartition("/")[0]
        path = path.rpartition("/")[0]
    return True


@cache
def _is_called(wanted: str, name: str, types: str) -> bool:
    labels = f"{name}/{types}".rstrip("/").casefold().split("/")
    return any(wanted == label or fnmatchcase(label, wanted) for label in labels)


def _dated(leaf: str, value: Any) -> Any:
    """NWB stores dates as text. A bare day counts only by its field's name: it may be an id."""
    match = isinstance(value, str) and _MOMENT.match(value)
    if match and (match[1] or "date" in leaf or "time" in leaf):
        with suppress(ValueError):
            return (datetime if match[1] else date).fromisoformat(value)
    return value
