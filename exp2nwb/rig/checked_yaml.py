"""Reading a YAML file against a JSON Schema, which gives its values their types and defaults."""

import copy
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jsonschema

from exp2nwb.exp2dict.yaml_reader import Lined, parse_yaml
from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import near_miss
from exp2nwb.model.values import Typed
from exp2nwb.storage.text import read_text

Schema = Mapping[str, Any]
_SWITCHES = {"yes": True, "on": True, "no": False, "off": False}


def read_mapping(file: Path) -> Lined:
    """The file's keys as typed. A version other than 1 is refused before its keys can mislead."""
    problems = Problems()
    content = parse_yaml(read_text(file), str(file), problems)
    problems.raise_errors()
    if not isinstance(content, Lined):
        raise ConversionError(f"{file}: it holds no keys. Start it with `version: 1`.")
    if content.get("version", "1") not in ("1", "1.0"):
        raise ConversionError(
            f"{file}, line {content.lines['version']}: version {content['version']} is not "
            "version 1, which this exp2nwb reads. For a later one, upgrade exp2nwb."
        )
    return content


def checked(content: Any, schema: Schema, file: Path, key: str = "", line: int = 1) -> Any:
    """Plain values with the defaults filled in. `key` and `line` say where `content` stands."""
    plain = _typed(content, schema)
    problems = Problems()
    for error in jsonschema.Draft202012Validator(schema).iter_errors(plain):
        for path, cause in _causes(error):
            holder, at = content, line
            for step in path:
                if isinstance(holder, Lined) and isinstance(step, str) and step in holder:
                    at, holder = holder.lines[step], holder[step]
                elif isinstance(holder, list) and isinstance(step, int):
                    holder = holder[step]
            name = ".".join(map(str, [key, *path] if key else path))
            problems.error(f"{file}, line {at}: {name}{': ' if name else ''}{cause}")
    problems.raise_errors()
    return plain


def _causes(error: jsonschema.ValidationError) -> Iterator[tuple[list[str | int], str]]:
    path = list(error.absolute_path)
    schema = error.schema if isinstance(error.schema, dict) else {}
    known = schema.get("properties", {})
    given: Any = error.instance
    if error.validator == "additionalProperties":
        for name in (name for name in given if name not in known):
            meant = near_miss(name, known)
            fix = f"Did you mean {meant}?" if meant else f"The keys are {listing(known, 20)}."
            yield [*path, name], f"this is not a key here. {fix}"
    elif error.validator == "required":
        for name in (name for name in schema["required"] if name not in given):
            rule = known.get(name, schema).get("description", "")
            yield path, f"{name} is missing. {rule}"
    elif error.validator == "anyOf":
        yield path, schema.get("description", error.message[:200])
    else:
        yield path, f"{error.message[:200]}. {schema.get('description', '')}"


def _typed(value: Any, schema: Any) -> Any:
    schema = schema if isinstance(schema, Mapping) else {}
    kind = schema.get("type", ())
    if value is None and kind == "object":
        value = {}
    if isinstance(value, dict):
        known, other = schema.get("properties", {}), schema.get("additionalProperties")
        plain = {name: _typed(item, known.get(name, other)) for name, item in value.items()}
        for name, rule in known.items():
            if plain.get(name) is None:
                plain.pop(name, None)
                if "default" in rule:
                    plain[name] = _typed(copy.deepcopy(rule["default"]), rule)
        return plain
    if isinstance(value, list):
        return [_typed(item, schema.get("items")) for item in value]
    if not isinstance(value, str):
        return value
    if "string" in kind:
        return str(value)
    if kind == "boolean" and value.lower() in _SWITCHES:
        return _SWITCHES[value.lower()]
    meant = guess(Typed.of(value) if kind or "const" in schema else value)  # quoted or not
    if isinstance(meant, float) and not math.isfinite(meant):
        return str(value)  # NaN would pass every limit
    return (
        int(meant) if kind == "integer" and isinstance(meant, float) and meant % 1 == 0 else meant
    )
