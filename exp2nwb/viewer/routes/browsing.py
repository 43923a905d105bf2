"""The files, the tree, one object's fields, and pages of tables."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any

import h5py
from fastapi import Query, Response

from exp2nwb.model.errors import describe
from exp2nwb.viewer.content import TABLES, Content, Node, Sheet, cell_of, kind_of
from exp2nwb.viewer.content.kinds import is_external
from exp2nwb.viewer.routes.common import Files, Opened, Target, answer, make_router

router = make_router()

_MOST_FOUND = 200
_LONGEST_TEXT = 20_000
_FACTS = {
    "Subject": "general/subject/subject_id",
    "Species": "general/subject/species",
    "Sex": "general/subject/sex",
    "Age": "general/subject/age",
    "Session": "general/session_id",
    "Start": "session_start_time",
    "Experimenter": "general/experimenter",
    "Lab": "general/lab",
}


@router.get("/app")
def app(files: Files) -> Response:
    name = files.path.resolve().name
    return answer({"name": name, "root": files.is_root, "edit": files.edit, "files": files.names()})


@router.get("/session")
def session(content: Opened) -> Response:
    facts = {label: _shown(content.root.value, path) for label, path in _FACTS.items()}
    return answer(
        {
            "name": content.path.resolve().name,
            "description": _shown(content.root.value, "session_description"),
            "facts": {label: value for label, value in facts.items() if value},
            "parts": _parts(content),
            "problems": content.problems,
        }
    )


def _parts(content: Content) -> list[dict[str, Any]]:
    """Each part, with the outermost objects that it alone holds."""
    held: dict[str, list[dict[str, Any]]] = {part.pstring: [] for part in content.manifests}

    def visit(group: Node) -> None:
        for node in group.children.values():
            if len(node.parts) == 1 and (node.type or not node.children):
                held[node.parts[0]].append(_entry(node))
            else:
                visit(node)

    if held:
        visit(content.root)
    return [{"name": name, "objects": objects} for name, objects in held.items()]


def _shown(read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        cell = cell_of(read(*arguments), 24)
    except Exception as error:
        return {"error": describe(error)}
    is_long = isinstance(cell, str) and len(cell) > _LONGEST_TEXT
    return f"{str(cell)[:_LONGEST_TEXT]}…" if is_long else cell


def _entry(node: Node) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": node.name, "path": node.path, "kind": kind_of(node)}
    try:
        entry |= {
            "type": node.type,
            "target": node.target,
            "branch": node.is_group and len(node.children) > 0,
        }
        if node.is_dataset:
            is_text = h5py.check_string_dtype(node.dtype)
            dtype = "compound" if node.dtype.names else "text" if is_text else node.dtype.name
            entry |= {"shape": node.shape, "dtype": dtype}
        entry["error"] = node.error
        if node.target and node.content.find(node.path) is None:
            entry["error"] = f"it links to {node.target}, which is not here."
    except Exception as error:
        entry |= {"kind": "error", "error": describe(error)}
    return entry


@router.get("/faults")
def faults(content: Opened) -> Response:
    """Objects that do not open, and links that lead nowhere."""
    broken = (n for n in content.root.walk() if n.error or kind_of(n) in ("error", "link"))
    entries = (entry for entry in map(_entry, broken) if entry["error"])
    return answer(list(islice(entries, _MOST_FOUND)))


@router.get("/children")
def children(node: Target) -> Response:
    return answer([_entry(child) for child in node.children.values()])


@router.get("/search")
def search(content: Opened, text: str) -> Response:
    """Objects that have each word in their path, their type, a type above it, or their part."""
    words = text.casefold().split()

    def fits(node: Node) -> bool:
        kind = _shown(lambda: node.type)
        types = content.schema.ancestry(kind) or [kind] if isinstance(kind, str) else []
        known = " ".join([node.path, node.path.replace("/", "."), *types, *node.parts[:1]])
        return node.path != "/" and all(word in known.casefold() for word in words)

    found = list(islice(filter(fits, content.root.walk()), _MOST_FOUND + 1))
    return answer(
        {"found": [_entry(n) for n in found[:_MOST_FOUND]], "more": len(found) > _MOST_FOUND}
    )


@router.get("/object")
def one_object(node: Target) -> Response:
    fields = _with_value(node) | {"parts": node.parts}
    members = [_with_value(child) for child in islice(node.children.values(), 500)]
    try:
        names = node.attribute_names
    except Exception as error:
        names, fields["error"] = [], f"its attributes cannot be read ({describe(error)})."
    attributes = [{"name": name, "value": _shown(node.attribute, name)} for name in names]
    is_spatial = fields["kind"] == "trace" and node.is_a("SpatialSeries")
    return answer(
        fields
        | {"attributes": attributes, "members": members, "count": len(node.children)}
        | {"table": fields["kind"] in TABLES, "spatial": is_spatial}
        | {"external": fields["kind"] == "movie" and is_external(node)}
    )


def _with_value(node: Node) -> dict[str, Any]:
    entry = _entry(node)
    if "shape" in entry and len(node.shape) <= 1 and sum(node.shape) <= 6:
        entry["value"] = _shown(node.read)
    if "shape" in entry:
        entry["unit"] = _shown(node.attribute, "unit")
    return entry


@router.get("/table")
def table(
    node: Target,
    first: Annotated[int, Query(ge=0)] = 0,
    size: Annotated[int, Query(ge=1, le=500)] = 25,
    sort: str | None = None,
    descending: bool = False,
) -> Response:
    sheet = Sheet(node)
    page = sheet.page(first, size, sort, descending)
    shared = ("name", "description", "unit", "numeric", "sortable")
    columns = [
        {name: getattr(column, name) for name in shared}
        | {"cells": cells, "error": page.errors.get(column.name)}
        for column, cells in zip(sheet.columns, page.cells, strict=True)
    ]
    return answer(
        {"count": sheet.count, "hidden": sheet.hidden, "rows": page.rows, "columns": columns}
    )
