"""What the schema says about one place, with all that it inherits."""

import re
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

from exp2nwb.schema.documents import Documents, core_documents

Raw = dict[str, Any]

_KINDS = {"attributes": "attribute", "datasets": "dataset", "groups": "group", "links": "link"}
_NOT_INHERITED = ("quantity", "name", "default_name", "required")


def _defined(raw: Raw) -> str | None:
    return raw.get("neurodata_type_def") or raw.get("data_type_def")


def _included(raw: Raw) -> str | None:
    return raw.get("neurodata_type_inc") or raw.get("data_type_inc")


def _label(raw: Raw) -> str | None:
    return raw.get("name") or _defined(raw) or _included(raw) or raw.get("target_type")


def _refine(base: Raw, own: Raw) -> Raw:
    merged = {key: value for key, value in base.items() if key not in _NOT_INHERITED}
    if "value" in own or "default_value" in own:
        merged.pop("value", None)
        merged.pop("default_value", None)
    merged.update(own)
    for kind in _KINDS:
        members = {_label(member): member for member in base.get(kind, ())}
        for member in own.get(kind, ()):
            label = _label(member)
            members[label] = _refine(members[label], member) if label in members else member
        merged[kind] = list(members.values())
    return merged


class Spec:
    """A group, dataset, link or attribute of the schema."""

    def __init__(self, raw: Raw, kind: str) -> None:
        self.raw, self.kind = raw, kind
        self.name: str | None = raw.get("name")
        self.type: str | None = _defined(raw) or _included(raw)
        self.target_type: str | None = raw.get("target_type")
        self.doc: str = " ".join(raw.get("doc", "").split())
        self.dtype: Any = raw.get("dtype")
        self.fixed: Any = raw.get("value")
        self.default: Any = raw.get("default_value")
        self.deprecated = bool(re.match(r"\W*DEPRECATED", self.doc))

    @property
    def required(self) -> bool:
        if self.kind == "attribute":
            return bool(self.raw.get("required", True))
        return self.raw.get("quantity", 1) not in ("?", "*", "zero_or_one", "zero_or_many")

    @property
    def shapes(self) -> list[list[int | None]]:
        """The allowed shapes; none at all means a single value."""
        return self._options("shape")

    @property
    def dims(self) -> list[list[str]]:
        return self._options("dims")

    def _options(self, key: str) -> list[Any]:
        options = self.raw.get(key)
        if not isinstance(options, list) or not options:
            return []
        return options if isinstance(options[0], list) else [options]

    @cached_property
    def attributes(self) -> dict[str, "Spec"]:
        return {raw["name"]: Spec(raw, "attribute") for raw in self.raw.get("attributes", ())}

    @cached_property
    def _members(self) -> list["Spec"]:
        kinds = ("datasets", "groups", "links")
        return [Spec(raw, _KINDS[kind]) for kind in kinds for raw in self.raw.get(kind, ())]

    @cached_property
    def children(self) -> dict[str, "Spec"]:
        """The members that have a fixed name."""
        return {member.name: member for member in self._members if member.name}

    @cached_property
    def slots(self) -> list["Spec"]:
        """The members that the user names."""
        return [member for member in self._members if not member.name]


class Schema:
    """Every neurodata type of some namespaces."""

    def __init__(self, documents: Documents) -> None:
        self.documents = documents
        self._ancestors: dict[str | None, set[str]] = {}
        self._types: dict[str, tuple[Raw, str, str]] = {}
        self._specs: dict[tuple[str, Spec | None], Spec] = {}
        for namespace, files in documents.items():
            for file in files.values():
                self._register(file, namespace)

    def _register(self, parent: Raw, namespace: str) -> None:
        for kind in ("datasets", "groups"):
            for raw in parent.get(kind, ()):
                if name := _defined(raw):
                    self._types.setdefault(name, (raw, _KINDS[kind], namespace))
                self._register(raw, namespace)

    def __contains__(self, type_name: object) -> bool:
        return type_name in self._types

    def __iter__(self) -> Iterator[str]:
        return iter(self._types)

    @property
    def root(self) -> Spec:
        return self.spec("NWBFile")

    @property
    def extensions(self) -> Documents:
        return {
            name: files for name, files in self.documents.items() if name not in core_documents()
        }

    def namespace(self, type_name: str) -> str:
        return self._types[type_name][2]

    def ancestry(self, type_name: str | None) -> list[str]:
        """The type, its parent, and so on."""
        line: list[str] = []
        while type_name in self._types and type_name not in line:
            assert type_name is not None
            line.append(type_name)
            type_name = _included(self._types[type_name][0])
        return line

    def is_a(self, type_name: str | None, ancestor: str | None) -> bool:
        if type_name not in self._ancestors:
            self._ancestors[type_name] = set(self.ancestry(type_name))
        return ancestor in self._ancestors[type_name]

    def subtypes(self, ancestor: str | None) -> list[str]:
        return [name for name in self._types if self.is_a(name, ancestor)]

    def spec(self, type_name: str, slot: Spec | None = None) -> Spec:
        """A type's spec, refined by the place where it stands."""
        if (type_name, slot) not in self._specs:
            raw: Raw = {}
            for ancestor in reversed(self.ancestry(type_name)):
                raw = _refine(raw, self._types[ancestor][0])
            if slot is not None and slot.name and not _defined(slot.raw):
                raw = _refine(raw, slot.raw)
            raw["neurodata_type_def"] = type_name
            self._specs[type_name, slot] = Spec(raw, self._types[type_name][1])
        return self._specs[type_name, slot]

    def member(self, parent: Spec, name: str, type_name: str | None) -> Spec | None:
        """The spec of a member of `parent`, or None if the schema does not know it."""
        slot = parent.children.get(name)
        if type_name is not None and type_name in self:
            return self.spec(type_name, slot if slot and slot.kind != "link" else None)
        return slot


@cache
def core_schema() -> Schema:
    return Schema(core_documents())


def schema_with(extensions: Documents) -> Schema:
    return Schema({**core_documents(), **extensions}) if extensions else core_schema()


def schema_of_file(documents: Documents) -> Schema:
    """The schema that a file carries, or the installed one if it carries none."""
    return Schema(documents) if "core" in documents else core_schema()
