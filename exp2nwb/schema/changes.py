"""Setting and removing keys in the tree of an existing file, checked against its schema."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np

from exp2nwb.model.arrays import load
from exp2nwb.model.columns import is_sequence
from exp2nwb.model.entities import NAMESPACE
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import ATTRS, SERIES_SHORTHAND, Key, did_you_mean, dotted
from exp2nwb.model.tree import Dataset, Group, Node, SoftLink, text
from exp2nwb.model.values import Entries, Entry
from exp2nwb.schema.branches import Branch
from exp2nwb.schema.inference import SERIES, TABLE, widened
from exp2nwb.schema.placement import Placer
from exp2nwb.schema.spec import Schema, Spec
from exp2nwb.schema.tables import COLUMN, ID, INDEX

_STRUCTURAL = ("neurodata_type", "namespace", "colnames", "nwb_version", "exp2nwb", ".specloc")
_OURS = ("specifications", "exp2nwb_provenance")


@dataclass
class Changes:
    """What was touched: objects by key, and the values that are gone."""

    replaced: set[Key] = field(default_factory=set)
    attributed: set[Key] = field(default_factory=set)
    old_values: list[Any] = field(default_factory=list)
    strays: dict[str, str] = field(default_factory=dict)


class Editor:
    def __init__(
        self, root: Group, schema: Schema, zone: tzinfo | None, problems: Problems
    ) -> None:
        self.root, self.schema, self.problems = root, schema, problems
        self.placer = Placer(schema, zone, problems)
        self.changes = Changes()

    def _walk(self, key: Key) -> tuple[Key, Node, Spec, Key]:
        """The deepest object that exists on the way to a key, and the rest of the key."""
        if key[-1] in _STRUCTURAL[2:] or any(name in _OURS for name in key[:2]):
            raise ConversionError("this describes the file's own structure, and cannot be edited.")
        home: Key = ()
        node: Node = self.root
        spec = self.schema.root
        for depth, name in enumerate(key):
            child = node.children.get(name) if isinstance(node, Group) else None
            if child is None:
                return home, node, spec, key[depth:]
            if isinstance(child, SoftLink) and depth < len(key) - 1:
                if self.root.find((*home, name)) is None:
                    raise ConversionError(f"{dotted((*home, name))} is a link that leads nowhere.")
                return self._walk((*child.target, *key[depth + 1 :]))
            spec = self.schema.member(spec, name, child.type) or Spec({}, "dataset")
            home, node = (*home, name), child
        return home, node, spec, ()

    def _attribute_at(self, key: Key) -> tuple[Key, Node, Spec, str] | None:
        home, node, spec, rest = self._walk(key)
        name = key[-1]
        if rest == (ATTRS, name) or (
            rest == (name,)
            and name not in spec.children
            and (name in node.attrs or name in spec.attributes)
        ):
            if name in _STRUCTURAL:
                raise ConversionError(
                    "this describes the file's own structure, and cannot be edited."
                )
            return home, node, spec, name
        if rest == (name,) and name in SERIES_SHORTHAND and self.schema.is_a(node.type, SERIES):
            if self.root.find((*home, SERIES_SHORTHAND[name])) is None:
                raise ConversionError(f"this series has no {SERIES_SHORTHAND[name]}, so no {name}.")
            return self._attribute_at((*home, SERIES_SHORTHAND[name], ATTRS, name))
        return None

    def _parent(self, key: Key) -> tuple[Group, Spec]:
        _, node, spec, _ = (
            self._walk(key[:-1]) if len(key) > 1 else ((), self.root, self.schema.root, ())
        )
        assert isinstance(node, Group)
        return node, spec

    def remove(self, key: Key) -> None:
        if found := self._attribute_at(key):
            home, node, spec, name = found
            if name not in node.attrs:
                raise ConversionError("the file has no such key, so there is nothing to remove.")
            self._refuse_if_required(spec.attributes.get(name))
            self.changes.old_values.append(node.attrs.pop(name))
            self.changes.attributed.add(home)
            return
        home, node, _, rest = self._walk(key)
        if rest:
            known = [*node.attrs, *(node.children if isinstance(node, Group) else ())]
            raise ConversionError(f"the file has no such key.{did_you_mean(rest[0], known)}")
        parent, parent_spec = self._parent(home)
        self._refuse_if_required(parent_spec.children.get(home[-1]))
        if node.type == INDEX:
            raise ConversionError("an index belongs to its column. Remove the column.")
        self._drop(parent, home)
        if "colnames" in parent.attrs:
            self._set_colnames(parent, home[:-1], [n for n in _colnames(parent) if n != home[-1]])

    def _refuse_if_required(self, spec: Spec | None) -> None:
        if spec and spec.required:
            raise ConversionError("NWB requires this field. Give it another value with --set.")

    def _drop(self, parent: Group, key: Key) -> None:
        old = parent.children.pop(key[-1])
        self.changes.replaced.add(key)
        for _, node in old.walk() if isinstance(old, Group) else [((), old)]:
            self.changes.old_values += [node.value] if isinstance(node, Dataset) else []
            self.changes.old_values += [v for n, v in node.attrs.items() if n not in _STRUCTURAL]
        index = parent.children.get(f"{key[-1]}_index")
        if index and index.type == INDEX:
            self._drop(parent, (*key[:-1], f"{key[-1]}_index"))

    def _set_colnames(self, table: Group, key: Key, names: list[str]) -> None:
        table.attrs["colnames"] = text(names)
        self.changes.attributed.add(key)

    def set_all(self, entries: Entries) -> None:
        fresh: dict[Key, Entries] = {}
        for key, entry in entries.items():
            with self.problems.collect(entry.place(key)):
                self._widen(key)
                home, _, _, rest = self._walk(key)
                if found := self._attribute_at(key):
                    self._set_attribute(*found, entry)
                elif rest:
                    fresh.setdefault((*home, rest[0]), {})[*home, *rest] = entry
                else:
                    self._replace(home, entry)
        for key, own in fresh.items():
            branch = Branch.of(own)
            for name in key:
                branch = branch.member(name)
            with self.problems.collect(branch.place):
                self._add(key, branch)
        before = (
            set(scratch.children)
            if isinstance(scratch := self.root.find(("scratch",)), Group)
            else set()
        )
        self.changes.strays = self.placer.keep_strays(self.root, replacing=True)
        for kept in self.changes.strays.values():
            self.changes.replaced.add(
                ("scratch", kept.partition("/")[2]) if before else ("scratch",)
            )

    def _widen(self, key: Key) -> None:
        """A core object takes the type that has a place for an entity's field."""
        home, node, _, rest = self._walk(key)
        if (wider := widened(self.schema, node.type, rest[:1])) and wider != node.type:
            node.type, node.namespace = wider, self.schema.namespace(wider)
            node.attrs = {n: v for n, v in node.attrs.items() if n not in _STRUCTURAL[:2]}
            self.changes.attributed.add(home)

    def _set_attribute(self, home: Key, node: Node, spec: Spec, name: str, entry: Entry) -> None:
        self.changes.old_values.append(node.attrs.pop(name, None))
        self.placer.attribute(node, (*home, name), entry, spec)
        self.changes.attributed.add(home)

    def _replace(self, key: Key, entry: Entry) -> None:
        _, old, spec, _ = self._walk(key)
        parent, parent_spec = self._parent(key)
        if isinstance(old, Group):
            raise ConversionError("this is a group. Set its fields one by one, or remove it.")
        if isinstance(old, SoftLink) and (isinstance(entry.value, str) or spec.kind == "link"):
            new: Node = self.placer.link(Branch(key, entry), parent_spec.children.get(key[-1]))
        else:
            if parent.children.get(f"{key[-1]}_index") or old.type == INDEX:
                raise ConversionError(
                    "a ragged column cannot be set here. Remove it, or convert again."
                )
            is_text = isinstance(old, Dataset) and old.value.dtype.kind in "OS"
            # A parameter has no type of its own, so a number may follow a text.
            if (
                spec.dtype is None
                and isinstance(old, Dataset)
                and is_text
                and old.namespace != NAMESPACE
            ):
                spec = Spec(
                    {**spec.raw, "dtype": "text", "shape": [None] * len(old.shape or ())}, "dataset"
                )
            new = self.placer.dataset(Branch(key, entry), self._filled(parent, entry.value), spec)
            new.attrs, new.type, new.namespace, new.verbatim = (
                old.attrs,
                old.type,
                old.namespace,
                True,
            )
            self.changes.old_values += [old.value] if isinstance(old, Dataset) else []
        parent.children[key[-1]] = new
        self.changes.replaced.add(key)

    def _filled(self, parent: Group, value: Any) -> Any:
        """In a table, one value stands for every row."""
        # Until completion adds the ids, a column or its outermost index gives the length.
        names = [ID, *sorted(parent.children, key=lambda name: -name.count("_index"))]
        ids = next((parent.children[name] for name in names if name in parent.children), None)
        if "colnames" not in parent.attrs or not isinstance(ids, Dataset):
            return value
        values = value if is_sequence(value) else [value] * (ids.length or 0)
        if len(values) != ids.length:
            raise ConversionError(
                f"it has {len(values)} values for {ids.length} rows. Give one each."
            )
        return values

    def _add(self, key: Key, branch: Branch) -> None:
        _, parent, spec, _ = self._walk(key)
        if not isinstance(parent, Group):
            self.placer.stray(branch, list(spec.attributes))
            return
        node: Node | None
        if self.schema.is_a(parent.type, TABLE) and branch.entry:
            named = spec.children.get(key[-1])
            column = self.schema.spec(named.type if named and named.type else COLUMN, named)
            if hint := did_you_mean(key[-1], [*parent.children, *spec.attributes]):
                raise ConversionError(f"the table has no such column.{hint}")
            node = self.placer.dataset(branch, self._filled(parent, branch.value), column)
            self._set_colnames(parent, key[:-1], [*_colnames(parent), key[-1]])
        else:
            siblings = Branch(
                key[:-1],
                members={
                    n: Branch((), members={"data": branch})
                    for n, c in parent.children.items()
                    if isinstance(c, Group)
                },
            )
            node = self.placer.member(replace(branch), spec, siblings)
        if node is not None:
            parent.children[key[-1]] = node
            self.changes.replaced.add(key)


def _colnames(table: Group) -> list[str]:
    names = (
        np.ravel(load(table.attrs["colnames"])).tolist()
        if isinstance(table.attrs["colnames"], np.ndarray)
        else []
    )
    return [name.decode() if isinstance(name, bytes) else name for name in names]
