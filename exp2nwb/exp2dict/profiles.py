"""Profiles: JSON Schemas that say which fields an archive or a lab requires."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.exp2dict.yaml_reader import parse_yaml
from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.tree import Dataset, Group, Node
from exp2nwb.storage.text import read_text

_LARGEST_SHOWN = 1000  # items


def profile_faults(profile: str, root: Group) -> list[str]:
    import jsonschema
    from referencing import Registry
    from referencing.exceptions import Unresolvable

    schema = _load(profile)
    try:
        jsonschema.Draft202012Validator.check_schema(schema)
        # With an empty registry, a $ref never reaches for the network.
        checker = jsonschema.Draft202012Validator(schema, registry=Registry())
        errors = list(checker.iter_errors(_as_json(root)))
    except (jsonschema.SchemaError, Unresolvable) as fault:
        cause = getattr(fault, "message", fault)
        raise ConversionError(
            f"{profile}: this is not a JSON Schema ({cause}). Mend it."
        ) from fault
    faults = []
    for error in errors:
        path = [str(step) for step in error.absolute_path]
        rule: Any = error.schema if isinstance(error.schema, dict) else {}
        if error.validator == "required":
            for name in (name for name in rule["required"] if name not in error.instance):
                advice = rule.get("properties", {}).get(name, {}).get("description", "Set it.")
                faults.append(f"{'.'.join([*path, name])} is missing. {advice}")
        else:
            cause = (
                "is incomplete" if isinstance(error.instance, dict) else f"is {error.instance!r}"
            )
            faults.append(f"{'.'.join(path)} {cause}. {rule.get('description', error.message)}")
    return list(dict.fromkeys(faults))


def _load(profile: str) -> Any:
    if profile == "dandi":
        return json.loads((resources.files("exp2nwb.schemas") / "dandi.json").read_text("utf-8"))
    if not Path(profile).is_file():
        raise ConversionError(f"{profile}: no such profile. Give dandi, or a JSON Schema file.")
    problems = Problems()
    schema = guess(parse_yaml(read_text(Path(profile)).replace("\t", " "), profile, problems))
    problems.raise_errors()
    return schema


def _as_json(root: Group) -> dict[str, Any]:
    fields = _fields(root)
    fields.setdefault("general", {}).setdefault("subject", {})
    return fields


def _fields(node: Node) -> Any:
    if isinstance(node, Group):
        fields = {name: _plain(value) for name, value in node.attrs.items()}
        return fields | {name: _fields(child) for name, child in node.children.items()}
    return _plain(node.value) if isinstance(node, Dataset) else "link"


def _plain(value: Any) -> Any:
    is_small = isinstance(value, np.ndarray) and value.size <= _LARGEST_SHOWN
    return value.tolist() if is_small else []
