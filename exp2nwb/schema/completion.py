"""Filling in what the schema requires of a whole file, and naming what cannot be filled in."""

from typing import Any

import numpy as np

from exp2nwb.model.errors import Problems, listing
from exp2nwb.model.keys import START_TIME, Key, dotted
from exp2nwb.model.tree import Dataset, Group, Node, SoftLink, text
from exp2nwb.schema.consistency import Checker
from exp2nwb.schema.dtypes import TEXT, conform, number_type
from exp2nwb.schema.entities import settle_entities
from exp2nwb.schema.inference import TABLE
from exp2nwb.schema.spec import Schema, Spec
from exp2nwb.schema.tables import COLUMN, ID, INDEX

UNKNOWN = "unknown"
# Assembly derives these.
_DERIVED = ("identifier", "file_create_date", "timestamps_reference_time")


def complete(root: Group, schema: Schema, problems: Problems, whole: bool = True) -> list[str]:
    """Add defaults and required fields in place, and return the keys that nobody gave.

    Unless the tree is `whole`, other parts may yet bring what it links to or lacks at the top.
    """
    if whole:
        settle_entities(root, problems)
    completer = _Completer(root, schema, problems, whole)
    completer.visit((), root, schema.root)
    return completer.unknown


class _Completer:
    def __init__(self, root: Group, schema: Schema, problems: Problems, whole: bool) -> None:
        self.root, self.schema, self.problems, self.whole = root, schema, problems, whole
        self.checker = Checker(root, schema, problems, whole)
        self.unknown: list[str] = []

    def visit(self, key: Key, node: Node, spec: Spec) -> None:
        self.checker.check(key, node, spec)
        if isinstance(node, SoftLink):
            return
        if isinstance(node, Group) and not node.verbatim:
            if self.schema.is_a(node.type, TABLE):
                self._complete_table(key, node, spec)
            self._add_members(key, node, spec)
        for name, attribute in spec.attributes.items():
            if name not in node.attrs and not node.verbatim:
                self._add_attribute(key, node, attribute, spec)
        for name, child in node.children.items() if isinstance(node, Group) else ():
            child_spec = self.schema.member(spec, name, child.type)
            self.visit((*key, name), child, child_spec or Spec({}, "group"))

    def _add_attribute(self, key: Key, node: Node, attribute: Spec, owner: Spec) -> None:
        name = str(attribute.name)
        value = attribute.default if attribute.fixed is None else attribute.fixed
        if value is None and attribute.required:
            if name == "description" and owner.name and owner.doc:
                value = owner.doc  # a standard table or column is what the schema says it is
            elif name == "starting_frame" and getattr(node, "length", None) == 1:
                value = [0]
            else:
                value = self._blank((*key, name), node, attribute)
        if value is not None:
            node.attrs[name] = conform(value, attribute, None).value

    def _add_members(self, key: Key, group: Group, spec: Spec) -> None:
        for name, member in spec.children.items():
            if name in group.children or not member.required or (not key and name in _DERIVED):
                continue
            if member.kind == "group" and not member.type:
                group.children[name] = Group()
            elif (*key, name) == START_TIME:
                if self.whole:
                    self.problems.error(
                        "session_start_time: no source says when the session began. Set it in "
                        "exp2nwb.yaml, or add --set session_start_time=2024-05-31T14:30:00-04:00."
                    )
            elif "colnames" in group.attrs and self.schema.is_a(member.type, COLUMN):
                self._add_column((*key, name), group, member)
            elif name != ID or not self.schema.is_a(group.type, TABLE):
                value = member.default if member.fixed is None else member.fixed
                value = self._blank((*key, name), group, member) if value is None else value
                if value is not None:
                    group.children[name] = conform(value, member, None)
        for slot in spec.slots:
            wanted = slot.type or slot.target_type
            found = (self.root.find((*key, name)) for name in group.children)
            fits = any(node is None or self.schema.is_a(node.type, wanted) for node in found)
            if slot.required and not fits and self.whole:
                self._missing(key, group, f"it needs at least one {wanted} inside. Add one.")

    def _blank(self, key: Key, owner: Node, spec: Spec) -> Any:
        """The stand-in for a required value that nobody gave, where an honest one exists."""
        number = number_type(spec.dtype)
        is_plain = spec.kind in ("attribute", "dataset") and not spec.shapes and not spec.type
        if is_plain and key[-1] == "rate":
            return None  # the checker reports a series without times
        if is_plain and (spec.dtype in TEXT or (number is not None and number.kind == "f")):
            self.unknown.append(dotted(key))
            return UNKNOWN if spec.dtype in TEXT else np.nan
        if spec.kind == "link":
            fix = f"Give the path of a {spec.target_type}."
        else:
            fix = f"Give it: {spec.doc[:120].split('. ')[0].rstrip('.')}."
        self._missing(key, owner, f"this is required. {fix}")
        return None

    def _missing(self, key: Key, owner: Node, message: str) -> None:
        self.checker.error(key, owner, message)

    def _row_count(self, key: Key, table: Group) -> int | None:
        """The table's length, checked over its columns; None while a stream hides it."""
        lengths: dict[str, int | None] = {}
        for name, child in table.children.items():
            index = table.children.get(f"{name}_index")
            if isinstance(child, Group) and self.schema.is_a(child.type, TABLE):
                lengths[name] = self._row_count((*key, name), child)
            elif isinstance(child, Dataset) and not (index and index.type == INDEX):
                lengths[name] = child.length
        known = {name: length for name, length in lengths.items() if length is not None}
        if len(set(known.values())) > 1:
            found = listing(f"{name} {length}" for name, length in known.items())
            self._missing(key, table, f"its columns differ in length: {found}.")
        return next(iter(known.values()), None if lengths else 0)

    def _complete_table(self, key: Key, table: Group, spec: Spec) -> None:
        rows = self._row_count(key, table)
        if ID not in table.children and rows is not None:
            table.children[ID] = self._typed(np.arange(rows), spec.children[ID])
        # A column may lie in a part of its own, which the user may leave out.
        names = table.attrs.get("colnames", ())
        table.attrs["colnames"] = text([name for name in names if name in table.children])
        if "categories" in spec.attributes and "categories" not in table.attrs:
            inner = [n for n, c in table.children.items() if self.schema.is_a(c.type, TABLE)]
            table.attrs["categories"] = text(inner)

    def _add_column(self, key: Key, table: Group, spec: Spec) -> None:
        if self.schema.is_a(spec.type, INDEX):
            return
        if spec.dtype not in TEXT:
            given = listing(table.attrs["colnames"]) or "none"
            self._missing(key, table, f"this column is required. The table has: {given}.")
            return
        rows = self._row_count(key[:-1], table) or 0
        table.children[key[-1]] = self._typed(text([UNKNOWN] * rows), spec)
        table.attrs["colnames"] = text([*table.attrs["colnames"], key[-1]])
        self.unknown.append(dotted(key))

    def _typed(self, value: np.ndarray, spec: Spec) -> Dataset:
        assert spec.type is not None
        return Dataset(value=value, type=spec.type, namespace=self.schema.namespace(spec.type))
