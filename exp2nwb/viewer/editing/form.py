"""The fields of the metadata form, from the file's schema and a profile."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError, Problems, describe
from exp2nwb.model.keys import Key, alias, dotted, hdf5_path, key_of_path, split_key
from exp2nwb.model.tree import Group
from exp2nwb.schema.completion import UNKNOWN
from exp2nwb.schema.dtypes import DATES, TEXT, number_type
from exp2nwb.schema.spec import Spec
from exp2nwb.storage.record import PROVENANCE
from exp2nwb.viewer.content import Content, Node
from exp2nwb.viewer.editing.answers import Field

_SUBJECT = ("general", "subject")
_NOT_ASKED = {("file_create_date",), ("timestamps_reference_time",), PROVENANCE}
_LONGEST_LIST = 200


class Form:
    def __init__(self, content: Content, profile: str | None) -> None:
        self.content, self.problems = content, list[str]()
        self._fields: dict[Key, Field] = {}
        self._visit(content.root, content.schema.root)
        for key in (_SUBJECT[:1], _SUBJECT):
            if content.find(hdf5_path(key)) is None:
                general = content.schema.root.children["general"]
                self._add_members(key, None, content.schema.spec("Subject") if key[1:] else general)
        try:
            self._add_profile(profile or "dandi")
        except ConversionError as error:
            self.problems.append(f"The profile's fields are not shown. {error}")

    @property
    def fields(self) -> list[Field]:
        def order(own: Field) -> int:
            first = ("", "general.subject", "general")
            return first.index(own.group) if own.group in first else len(first)

        return sorted(self._fields.values(), key=order)

    def _visit(self, node: Node, spec: Spec) -> None:
        key = key_of_path(node.path)
        try:
            self._add_members(key, node, spec)
            for name, child in node.children.items():
                if child.path != "/specifications" and (child.is_group or child.is_dataset):
                    self._visit(child, node.content.schema.member(spec, name, child.type) or _BLANK)
        except Exception as error:
            self.problems.append(f"{dotted(key)}: its fields are not shown ({describe(error)}).")

    def _add_members(self, key: Key, node: Node | None, spec: Spec) -> None:
        """All that describes the session; of data, only what nobody gave."""
        is_table = node is not None and "colnames" in node.attribute_names
        is_open = key[:1] in ((), ("general",)) and not is_table and (not node or node.is_group)
        for name, own, child in _members(node, spec):
            if (*key, name) in _NOT_ASKED or own.fixed is not None:
                continue
            if is_table and own.kind == "dataset":
                if child and own.required and own.dtype in TEXT and _is_unknown(child):
                    column = self._add((*key, name), kind="column", about=own.doc, required="NWB")
                    column.stored = column.is_text = True
                continue
            kind = _kind(own, child)
            if kind is None or (own.kind == "dataset" and not is_open):
                continue
            value = child.read() if child else node and node.attribute(name)
            value = None if own.kind == "dataset" and not child else value
            text = _text(value)
            is_required = own.required and (value is not None or own.default is None)
            if (*key, name) == ("identifier",) and self.content.is_parts:
                is_required = False  # assembly makes one
            is_blank = is_required and text in (UNKNOWN, "nan")
            is_wanted = is_open and (value is not None or not own.deprecated)
            if is_wanted or (is_blank and text == UNKNOWN):
                is_stored_text = child is not None and child.dtype.kind in "OS"
                self._add(
                    (*key, name),
                    kind=kind,
                    value="" if is_blank else text,
                    unit=_unit(own, child),
                    about=(child and child.attribute("description")) or own.doc,
                    required="NWB" if is_required else None,
                    stored=value is not None,
                    is_text=own.dtype in TEXT or (own.dtype is None and is_stored_text),
                )

    def _add(self, key: Key, **fields: Any) -> Field:
        shown = alias(key)
        made = Field(dotted(key), dotted(shown[:-1]), shown[-1], **fields)
        return self._fields.setdefault(shown, made)

    def _add_profile(self, name: str) -> None:
        from exp2nwb.exp2dict.profiles import Profile, check_profile, survey

        profile, root, schema = Profile(name), self._tree(), self.content.schema
        for asked in survey(profile, root, schema).fields:
            key = split_key(asked.key)
            holder = self.content.find(hdf5_path(key[:-1]))
            is_column = holder is not None and "colnames" in holder.attribute_names
            if (is_column and not asked.missing) or asked.type == "object":
                continue
            is_list = asked.type == "array" or isinstance(asked.value, list)
            kind = "column" if is_column else "list" if is_list else "text"
            own = self._add(key, kind=kind, value=_text(asked.value), stored=not asked.missing)
            own.about, own.unit = asked.description or own.about, own.unit or asked.unit
            own.required = own.required or (
                ("DANDI" if name == "dandi" else "the profile") if asked.required else None
            )
            own.choices = asked.choices and list(map(_text, asked.choices))
            own.default = None if asked.default is None else _text(asked.default)
            if asked.type in ("number", "integer", "boolean") or asked.unit:
                own.is_text = False
            if asked.type == "string" or {type(choice) for choice in asked.choices or ()} == {str}:
                own.is_text = own.kind != "date"
            if own.kind == "text" and asked.type in ("number", "integer"):
                own.kind = "number"
        by_key = {own.key: own for own in self._fields.values()}
        for fault in check_profile(profile, root, schema):
            faulty = by_key.get(fault.partition(" is ")[0])
            if faulty is None and " lacks " not in fault:
                self.problems.append(fault)
            elif faulty and faulty.value:
                faulty.faults.append(fault.replace(f" ({self.content.path})", ""))

    def _tree(self) -> Group:
        from exp2nwb.assembly.merging import merge_parts
        from exp2nwb.storage.nwb_files import open_nwb
        from exp2nwb.storage.parts import part_file
        from exp2nwb.storage.trees import TreeReader

        path = self.content.path
        if not self.content.is_parts:
            with open_nwb(path) as file:
                return TreeReader(path, file, None).read()
        parts = {part_file(path, own.pstring): own for own in self.content.manifests}
        allowed = {file: own for file, own in parts.items() if self.content.allows(file)}
        return merge_parts(allowed, Problems())


_BLANK = Spec({}, "dataset")


def _members(node: Node | None, spec: Spec) -> Iterator[tuple[str, Spec, Node | None]]:
    """Attributes and datasets that the schema names, and then the other datasets."""
    yield from ((name, own, None) for name, own in spec.attributes.items() if name != "colnames")
    children = node.children if node else {}
    for name in dict.fromkeys([*spec.children, *children]):
        own, child = spec.children.get(name, _BLANK), children.get(name)
        if own.kind == "dataset" and (child is None or child.is_dataset):
            yield name, own, child


def _kind(spec: Spec, stored: Node | None) -> str | None:
    """None for what no form can hold."""
    ranks = [len(stored.shape)] if stored else [len(shape) for shape in spec.shapes] or [0]
    is_number = number_type(spec.dtype) is not None
    is_plain = is_number or spec.dtype in (*TEXT, *DATES) or (stored and spec.dtype is None)
    if not is_plain or min(ranks) > 1:
        return None
    if stored and (stored.dtype.names or (stored.dataset.size or 0) > _LONGEST_LIST):
        return None
    if min(ranks):
        return "list"
    return "date" if spec.dtype in DATES else "number" if is_number else "text"


def _unit(spec: Spec, stored: Node | None) -> str | None:
    """Also the one that a new value would get unasked, as grid_spacing gets meters."""
    stated = spec.attributes.get("unit")
    usual = stated and (stated.fixed or stated.default)
    return (stored and stored.attribute("unit")) or usual or None


def _is_unknown(column: Node) -> bool:
    return column.read(np.s_[:1]) == [UNKNOWN] and set(column.read()) == {UNKNOWN}


def _text(value: Any) -> str:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return "\n".join(map(_text, value))
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return "" if value is None else str(value)
