"""Reading a profile and the files that it refers to. Nothing is ever fetched."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from exp2nwb.exp2dict.yaml_reader import parse_yaml
from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import near_miss
from exp2nwb.model.quantities import same_unit
from exp2nwb.storage.text import read_text

Rule = dict[str, Any]

DANDI = "dandi"
_BY_NAME = ("properties", "patternProperties", "dependentSchemas", "$defs", "definitions", "each")
_INNER = (
    *("additionalProperties", "unevaluatedProperties", "propertyNames", "rows"),
    *("items", "prefixItems", "contains", "unevaluatedItems", "additionalItems"),
    *("allOf", "anyOf", "oneOf", "not", "if", "then", "else"),
)
_OTHER_WORDS = (
    *("title", "description", "default", "examples", "deprecated", "readOnly", "writeOnly"),
    *("$schema", "$id", "$anchor", "$comment", "$dynamicAnchor", "minContains", "maxContains"),
)
_FORMAT = 1
_DAYS_IN = {"Y": 365.0, "M": 365 / 12, "W": 7.0, "D": 1.0}
_PART_OF_A_DAY = {"H": 1 / 24, "M": 1 / 1440, "S": 1 / 86400}
# The shape of the words that a profile adds to JSON Schema.
_OWN_WORDS = {"unit": (str, "text"), "each": (dict, "types with their rules")}


class Profile:
    """`dandi`, or a JSON or YAML file. Every `$ref` is made absolute as it is read."""

    def __init__(self, name: str) -> None:
        import jsonschema
        from referencing import Registry
        from referencing.jsonschema import DRAFT202012, specification_with

        self.name = name
        self.warnings: list[str] = []
        self.names: set[str] = set()  # of all the fields that it mentions
        self.each: list[tuple[str, Any]] = []  # a type, and the rule for every object of it
        self._documents: dict[str, Any] = {}
        self._addresses: dict[str, str] = {}  # file, or $id -> the address that it has here
        self._references: list[tuple[str, str, str]] = []
        self._base: Any = jsonschema.Draft202012Validator  # until the profile names its draft
        self.root = self._documents[self._read(name)]
        dialect = specification_with(self._base.META_SCHEMA["$id"], DRAFT202012)
        # A registry with no `retrieve` knows only what it is given.
        self._registry: Registry[Any] = Registry().with_resources(
            (address, dialect.create_resource(document))
            for address, document in self._documents.items()
        )
        formats = jsonschema.FormatChecker(())
        formats.checks("rising-ages")(_ages_rise)
        extended = jsonschema.validators.extend(self._base, {"unit": _unit, "rows": _rows})
        self._validator = extended(True, registry=self._registry, format_checker=formats)
        self._check_references()

    def errors(self, rule: Any, value: Any) -> list[Any]:
        with self.finite():
            return list(self._validator.evolve(schema=rule).iter_errors(value))

    def referred(self, reference: str) -> Any:
        return self._registry.resolver().lookup(reference).contents

    @contextmanager
    def finite(self) -> Iterator[None]:
        try:
            yield
        except RecursionError:
            raise ConversionError(
                f"{self.name}: its $ref lead in a circle, or require objects without end. Mend it."
            ) from None

    def _read(self, name: str) -> str:
        name = DANDI if is_dandi(name) else name
        identity = name if name == DANDI else os.path.realpath(name)
        if identity in self._addresses:
            return self._addresses[identity]
        address = self._addresses[identity] = f"urn:profile:{len(self._addresses)}"
        document = self._documents[address] = _parse(name, self.warnings)
        self._check_dialect(name, document)
        if own_id := document.pop("$id", None):
            self._addresses[own_id.rstrip("#")] = address
        self.each += document.get("each", {}).items()
        for place, rule in list(_rules(document, "")):
            self.names.update(rule.get("properties", ()))
            if isinstance(rule.get("$ref"), str):
                given, rule["$ref"] = rule["$ref"], self._absolute(rule["$ref"], name, address)
                self._references.append((f"{name}: {place}$ref", given, rule["$ref"]))
        return address

    def _check_dialect(self, name: str, document: Rule) -> None:
        import jsonschema

        declared = {"$schema": str(document.pop("$schema", ""))}
        own = jsonschema.validators.validator_for(declared, jsonschema.Draft202012Validator)
        if "$id" not in own.META_SCHEMA:
            raise ConversionError(f"{name}: its $schema is too old. Use draft 6 or a later one.")
        self._base = own if len(self._documents) == 1 else self._base
        if (version := document.get("profile_version", _FORMAT)) != _FORMAT:
            raise ConversionError(
                f"{name}: its profile_version is {version}, but this exp2nwb knows only "
                f"{_FORMAT}. Upgrade exp2nwb."
            )
        known = {
            *own.VALIDATORS,
            *self._base.VALIDATORS,
            *_BY_NAME,
            *_INNER,
            *_OTHER_WORDS,
            *_OWN_WORDS,
        }
        problems = Problems()
        for place, rule in _rules(document, ""):
            for word in rule:
                if fault := _word_fault(word, rule[word], known, is_top=not place):
                    problems.error(f"{name}: {place}{word} {fault}")
            if not place or place.endswith("rows.") or place.split(".")[-3:-2] == ["each"]:
                try:
                    self._base.check_schema(
                        rule, format_checker=jsonschema.FormatChecker(["regex"])
                    )
                except jsonschema.SchemaError as fault:
                    where = place + ".".join(map(str, fault.absolute_path))
                    problems.error(
                        f"{name}: this is not a JSON Schema ({where}: {fault.message}). Mend it."
                    )
        problems.raise_errors()

    def _absolute(self, reference: str, name: str, address: str) -> str:
        target, _, fragment = reference.partition("#")
        if target.startswith(("//", "\\\\")) or urlsplit(target).scheme:
            if target not in self._addresses:
                raise ConversionError(
                    f"{name}: $ref {reference} is an address, and a profile never fetches one. "
                    "Save that schema beside the profile, and give its file name."
                )
            address = self._addresses[target]
        elif target:
            address = self._read(
                DANDI if is_dandi(target) else str(Path(name).parent / unquote(target))
            )
        return f"{address}#{fragment}"

    def _check_references(self) -> None:
        from referencing.exceptions import Unresolvable

        for place, given, reference in self._references:
            try:
                found = self.referred(reference)
            except (Unresolvable, ValueError, TypeError):
                found = None
            if not isinstance(found, dict | bool):
                raise ConversionError(f"{place}: {given} leads to no rule. Correct it.")


def is_dandi(name: str) -> bool:
    return name.strip().lower() == DANDI


def _parse(name: str, warnings: list[str]) -> Rule:
    if name == DANDI:
        return json.loads((resources.files("exp2nwb.schemas") / "dandi.json").read_text("utf-8"))
    if not Path(name).is_file():
        raise ConversionError(f"{name}: no such profile. Give dandi, or a JSON Schema file.")
    problems, text = Problems(), read_text(Path(name), warn=warnings.append)
    is_json = text.lstrip().startswith("{")
    # YAML's reader gives line numbers and finds repeated keys, but takes no tabs.
    document = guess(parse_yaml(text.replace("\t", " ") if is_json else text, name, problems))
    problems.raise_errors()
    with suppress(ValueError):
        document = json.loads(text)  # which alone joins the halves of an escaped character
    if not isinstance(document, dict) or not document:
        raise ConversionError(f"{name}: this is not a JSON Schema (it has no rules). Mend it.")
    return document


def _rules(rule: Any, place: str) -> Iterator[tuple[str, Rule]]:
    """A rule and all those within it, each with its path."""
    if isinstance(rule, list):
        for index, item in enumerate(rule):
            yield from _rules(item, f"{place}{index}.")
    if not isinstance(rule, dict):
        return
    yield place, rule
    for word, value in rule.items():
        if word in _INNER:
            yield from _rules(value, f"{place}{word}.")
        elif word in (*_BY_NAME, "dependencies") and isinstance(value, dict):
            for name, inner in value.items():
                yield from _rules(inner, f"{place}{word}.{name}.")


def _word_fault(word: str, value: Any, known: set[str], is_top: bool) -> str | None:
    """JSON Schema ignores what it does not know, so a slip would switch a rule off."""
    if word in _OWN_WORDS and not isinstance(value, _OWN_WORDS[word][0]):
        return f"is {value!r}. Give {_OWN_WORDS[word][1]}."
    inner = value.values() if word == "each" else [value] if word == "rows" else []
    if not all(isinstance(rule, dict) for rule in inner):
        return "holds something that is not a rule. Write it as {required: [...]}."
    if word in ("each", "$id", "$schema") and not is_top:
        return "has no effect here. Move it to the top of a file."
    if word in ("$dynamicRef", "$recursiveRef"):
        return "is not supported. Use $ref."
    names = value if word in ("properties", "required") and isinstance(value, dict | list) else ()
    if path := next((name for name in names if "." in str(name)), None):
        return f"has the path {path}. Nest each of its names under `properties`."
    if word in known:
        return None
    if meant := near_miss(word, known):
        return f"is not a word of JSON Schema. Did you mean {meant}?"
    is_field = isinstance(value, dict) and not word.startswith("x-") and value.keys() & known
    return "is not a word of JSON Schema. Put fields under `properties`." if is_field else None


def _unit(_validator: Any, wanted: str, value: Any, _rule: Rule) -> Iterator[Any]:
    from jsonschema import ValidationError

    if hasattr(value, "unit") and not (value.unit and same_unit(value.unit, wanted)):
        yield ValidationError("wrong unit")


def _rows(validator: Any, rule: Rule, table: Any, _rule: Rule) -> Iterator[Any]:
    for row in table.rows() if hasattr(table, "rows") else ():
        yield from validator.descend(row, rule, path=row.number)


def _ages_rise(value: Any) -> bool:
    low, _, high = value.partition("/") if isinstance(value, str) else ("", "", "")
    return not (_days(low) and high) or _days(low) < _days(high)


def _days(duration: str) -> float:
    """An ISO 8601 duration, with months and years of average length."""
    calendar, _, clock = duration.partition("T")
    return sum(
        float(count) * lengths[letter]
        for text, lengths in ((calendar, _DAYS_IN), (clock, _PART_OF_A_DAY))
        for count, letter in re.findall(r"([0-9]+(?:\.[0-9]+)?)([A-Z])", text)
        if letter in lengths
    )
