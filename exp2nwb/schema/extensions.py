"""Which extensions a set of entries needs."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from exp2nwb.model.entities import NAMESPACE, needs_extension
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, natural_order
from exp2nwb.model.tree import Dataset, Group, Node, text
from exp2nwb.model.values import SPECIFICATIONS, Entries, Specifications
from exp2nwb.schema.documents import (
    Documents,
    core_documents,
    extension_defining,
    extension_documents,
)
from exp2nwb.schema.spec import Schema, schema_with


def schema_for(sources: Sequence[Entries], named: Iterable[str] = ()) -> Schema:
    """Core NWB, the extensions named, and any installed one that alone defines a stated type."""
    names = list(named)
    types = set()
    carried: Documents = {}
    for entries in sources:
        for key, entry in entries.items():
            if isinstance(entry.value, Specifications):
                carried |= {
                    n: d for n, d in entry.value.documents.items() if n not in core_documents()
                }
            elif key[-1] == "neurodata_type":
                types.add(str(entry.value))
            elif key[-1] == "namespace" and str(entry.value).startswith("ndx-"):
                names.append(str(entry.value))
    schema = schema_with(
        carried | extension_documents(n for n in names if n not in core_documents())
    )
    schema = with_entities(schema, *sources)
    found = [extension_defining(name) for name in sorted(types) if name not in schema]
    if not any(found):
        return schema
    return schema_with(schema.extensions | extension_documents([*names, *filter(None, found)]))


def with_entities(schema: Schema, *sources: Entries) -> Schema:
    """The schema, with our own extension if one of the keys needs it."""
    given = (item for entries in sources for item in entries.items())
    if not any(needs_extension(k) and not (e.as_is or e.lenient or e.loose) for k, e in given):
        return schema
    ours = extension_documents([NAMESPACE])
    if NAMESPACE not in schema.documents:
        return Schema(schema.documents | ours)
    stored, known = (version_of(documents[NAMESPACE]) for documents in (schema.documents, ours))
    if natural_order(stored) > natural_order(known):
        raise ConversionError(
            f"the file has {NAMESPACE} {stored}, but this exp2nwb knows only {known}. Upgrade "
            "exp2nwb to change its entities."
        )
    return schema


def version_of(documents: dict[str, Any]) -> str:
    return str(documents["namespace"]["namespaces"][0]["version"])


def add_specifications(root: Group, extensions: Documents) -> list[Key]:
    """Cache extensions in the tree of a finished file, and return the keys that are new."""
    cached = root.children.get(SPECIFICATIONS)
    if not isinstance(cached, Group):
        raise ConversionError(
            "the file does not carry its schema, so no extension can be added to it. Convert it "
            "first: exp2nwb FILE -o NEW.nwb."
        )
    fresh = [name for name in extensions if name not in cached.children]
    for name in fresh:
        files: dict[str, Node] = {
            file: Dataset(value=text(json.dumps(document)))
            for file, document in extensions[name].items()
        }
        cached.children[name] = Group(
            children={version_of(extensions[name]): Group(children=files)}
        )
    return [(SPECIFICATIONS, name) for name in fresh]
