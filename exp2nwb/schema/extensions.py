"""Which extensions a set of entries needs."""

from collections.abc import Iterable

from exp2nwb.model.values import Entries, Specifications
from exp2nwb.schema.documents import (
    Documents,
    core_documents,
    extension_defining,
    extension_documents,
)
from exp2nwb.schema.spec import Schema, schema_with


def schema_for(sources: Iterable[Entries], named: Iterable[str] = ()) -> Schema:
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
    found = [extension_defining(name) for name in sorted(types) if name not in schema]
    if not any(found):
        return schema
    return schema_with(carried | extension_documents([*names, *filter(None, found)]))
