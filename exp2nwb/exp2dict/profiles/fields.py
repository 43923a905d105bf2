"""The fields that a profile asks of one file, found by following its rules down the content."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from exp2nwb.exp2dict.profiles.content import Columns, Fields, content_of
from exp2nwb.exp2dict.profiles.loading import Profile, Rule
from exp2nwb.model.entities import COLLECTIONS, HOLDERS, NAMESPACE, PARAMETERS, address
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, did_you_mean, dotted, near_miss
from exp2nwb.model.tree import Group
from exp2nwb.schema.documents import extension_documents
from exp2nwb.schema.spec import Schema

_MODELS = ("general", "devices", "models")
# Rules for these hold even if the file has nothing in them yet.
_ALWAYS = {("general",), ("general", "subject"), ("general", "devices"), ("intervals",)}
_ALWAYS |= {("general", name) for name in COLLECTIONS}


@dataclass(frozen=True)
class ProfileField:
    """`key` is as in the metadata; `type` is JSON Schema's; `value` is None where it is missing."""

    key: str
    type: str | None
    unit: str | None
    choices: list[Any] | None
    description: str
    default: Any
    required: bool
    missing: bool
    value: Any


@dataclass
class Survey:
    content: Fields
    fields: list[ProfileField] = field(default_factory=list)
    typed: list[tuple[Key, Any, Any]] = field(default_factory=list)  # key, rule of `each`, value
    rules: dict[Key, Rule] = field(default_factory=dict)  # all that applies at a key, in one


def survey(profile: Profile, root: Group, schema: Schema) -> Survey:
    for name, _ in profile.each:
        if name not in schema:
            known = Schema(extension_documents([NAMESPACE]) | schema.documents)
            if name not in known:
                raise ConversionError(
                    f"{profile.name}: each.{name}: there is no such type."
                    f"{did_you_mean(name, known)} Name a type of NWB or of an extension in use."
                )
    surveyor = _Surveyor(profile, schema, Survey(content_of(root, profile.names)))
    with profile.finite():
        surveyor.visit((), surveyor.found.content, [profile.root])
    return surveyor.found


class _Surveyor:
    def __init__(self, profile: Profile, schema: Schema, found: Survey) -> None:
        self.profile, self.schema, self.found = profile, schema, found

    def visit(self, key: Key, value: Fields, given: list[Any]) -> None:
        own = self._of_its_type(key, value)
        self.found.typed += [(key, rule, value) for rule in own]
        self._seed(key, value, [*given, *own])
        rules = self._in_force([*given, *own], value)
        required = _required(rules, value)
        if key == _MODELS[:-1] and "models" in value and "models" not in _named(rules):
            self.visit(_MODELS, value.pop("models"), [])  # it is not a device
        for name in dict.fromkeys([*_named(rules), *required, *value]):
            inner, member = _member_rules(rules, name), value.get(name)
            if isinstance(member, Fields):
                self.visit((*key, name), member, inner)
            elif name in required or (inner and not self._is_group(inner)):
                self._add((*key, name), member, inner, name in required)
        if isinstance(value, Columns):
            self._add_columns(key, value, [rule["rows"] for rule in rules if "rows" in rule])

    def _refuse_a_slip(self, key: Key, name: str, value: Fields) -> None:
        """A rule under a wrong name would never apply, and so would let anything pass."""
        general = [*self.schema.root.children["general"].children, *COLLECTIONS]
        known: dict[Key, list[str]] = {
            (): [*self.schema.root.children],
            ("general",): general,
            ("general", "subject"): [*self.schema.spec("Subject").children],
        }
        place = address(key)
        is_entity = place is not None and not place.field
        names = [*known.get(key, ()), *(HOLDERS if is_entity else ())]
        if name in names:
            return
        meant: Key | None = None
        if is_entity and name in value.get(PARAMETERS, ()):
            meant = (PARAMETERS, name)
        elif not key and name in general:
            meant = ("general", name)
        elif near := near_miss(name, names):
            meant = (near,)
        if meant:
            raise ConversionError(
                f"{self.profile.name}: it has a rule for {dotted((*key, name))}, but the field is "
                f"{dotted((*key, *meant))}. Move or rename the rule."
            )

    def _of_its_type(self, key: Key, value: Fields) -> list[Any]:
        place = address(key)
        kind = value.type or (place.type if place and not place.field else None)
        line = {kind, *self.schema.ancestry(kind)}
        return [rule for name, rule in self.profile.each if name in line]

    def _seed(self, key: Key, value: Fields, given: list[Any]) -> None:
        """Add the empty groups whose fields are asked for, so that each is named as missing."""
        rules = self._in_force(given, value)
        required, place = _required(rules, value), address(key)
        for name in dict.fromkeys([*_named(rules), *required, *(k[-1] for k in _ALWAYS)]):
            if name in value:
                continue
            if name in required or name in _named(rules):
                self._refuse_a_slip(key, name, value)
            inner = self._in_force(_member_rules(rules, name), Fields())
            is_holder = place is not None and not place.field and name in HOLDERS
            is_implied = is_holder or (*key, name) in _ALWAYS
            if name in required:
                is_wanted = bool(_required(inner, Fields()))
            else:
                by_type = (*key, name) in (("general",), ("general", "subject"))
                is_wanted = is_implied and bool(inner or (by_type and self.profile.each))
            if is_wanted:
                value[name] = Fields()

    def _is_group(self, given: list[Any]) -> bool:
        words = {word for rule in self._in_force(given, None) for word in rule}
        return bool(words & {"properties", "additionalProperties", "required", "rows"})

    def _in_force(self, given: list[Any], value: Any) -> list[Rule]:
        return [found for rule in given for found in self._unfolded(rule, value)]

    def _unfolded(self, rule: Any, value: Any) -> Iterator[Rule]:
        if not isinstance(rule, dict):
            return
        yield rule
        inner = list(rule.get("allOf", ()))
        if "$ref" in rule:
            inner.append(self.profile.referred(rule["$ref"]))
        if "if" in rule:
            inner.append(rule.get("else" if self.profile.errors(rule["if"], value) else "then"))
        if isinstance(value, dict):
            inner += [
                own for name, own in rule.get("dependentSchemas", {}).items() if name in value
            ]
        for own in inner:
            yield from self._unfolded(own, value)

    def _add_columns(self, key: Key, table: Columns, given: list[Any]) -> None:
        rules = self._in_force(given, Fields())
        required = _required(rules, table)
        for name in dict.fromkeys([*_named(rules), *required]):
            self._add((*key, name), table.get(name), _member_rules(rules, name), name in required)

    def _add(self, key: Key, value: Any, given: list[Any], required: bool) -> None:
        rules = self._in_force(given, value)
        rule = self.found.rules[key] = {w: v for own in reversed(rules) for w, v in own.items()}
        kind, choices = rule.get("type"), [rule["const"]] if "const" in rule else rule.get("enum")
        self.found.fields.append(
            ProfileField(
                key=dotted(key),
                type=next(iter(kind), None) if isinstance(kind, list) else kind,
                unit=rule.get("unit"),
                choices=choices,
                description=rule.get("description") or rule.get("title", ""),
                default=rule.get("default"),
                required=required,
                missing=value is None,
                value=value,
            )
        )


def _named(rules: list[Rule]) -> list[str]:
    return [name for rule in rules for name in rule.get("properties", ())]


def _required(rules: list[Rule], value: Fields) -> list[str]:
    """Where one of several fields will do and none is given, the first is the one to ask for."""
    names = []
    for rule in rules:
        names += rule.get("required", ())
        names += [
            n for at, own in rule.get("dependentRequired", {}).items() if at in value for n in own
        ]
        options = [own["required"] for own in rule.get("anyOf", ()) if _only_requires(own)]
        is_choice = options and len(options) == len(rule["anyOf"])
        if is_choice:
            names += next((own for own in options if value.keys() >= set(own)), options[0])
    return names


def _only_requires(rule: Any) -> bool:
    return isinstance(rule, dict) and rule.keys() == {"required"}


def _member_rules(rules: list[Rule], name: str) -> list[Any]:
    found = []
    for rule in rules:
        patterns = rule.get("patternProperties", {})
        own = [inner for pattern, inner in patterns.items() if re.search(pattern, name)]
        own += [rule["properties"][name]] if name in rule.get("properties", ()) else []
        found += own or [rule.get("additionalProperties")]
    return [rule for rule in found if isinstance(rule, dict)]
