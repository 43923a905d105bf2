"""Placing the columns of any DynamicTable."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from exp2nwb.model.columns import Column, as_column, is_sequence
from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.keys import Key, dotted, hdf5_path, near_miss
from exp2nwb.model.tree import Dataset, Group, text
from exp2nwb.model.values import Link, Ragged, Rows, Stream, Table
from exp2nwb.schema.branches import Branch
from exp2nwb.schema.spec import Schema, Spec

if TYPE_CHECKING:
    from exp2nwb.schema.placement import Placer

COLUMN = "VectorData"
INDEX = "VectorIndex"
REGION = "DynamicTableRegion"
ID = "id"


def ragged_levels(spec: Spec | None, name: str) -> int | None:
    """How deeply the schema nests a column; None where it leaves that open."""
    if spec is None or name not in spec.children:
        return None
    levels = 0
    while name + "_index" * (levels + 1) in spec.children:
        levels += 1
    own = spec.children[name]
    # Without a shape of its own, the column may be made ragged although the schema has no index.
    return levels if levels or own.shapes or isinstance(own.dtype, list) or name == ID else None


def table_spec(schema: Schema, key: Key, stated: Any) -> Spec | None:
    """The spec of the table at a key, as far as it is known before placement."""
    if str(stated) in schema:
        return schema.spec(str(stated))
    spec: Spec | None = schema.root
    for name in key:
        assert spec is not None
        named = spec.children.get(name)
        types = [slot.type for slot in ([named] if named else spec.slots)]
        if not named and len(types) > 1:
            types = [name] if name in schema else []
        spec = schema.member(spec, name, types[0] if types else None)
        if spec is None:
            break
    return spec


def column_of(value: Any, spec: Spec | None, name: str) -> Column:
    return as_column(value, ragged_levels(spec, name))


class TableMaker:
    """Moves the columns of a branch, given as a Table or key by key, into its group."""

    def __init__(self, placer: "Placer", group: Group, branch: Branch, spec: Spec) -> None:
        self.placer, self.schema = placer, placer.schema
        self.group, self.branch, self.spec = group, branch, spec

    def add_columns(self) -> None:
        members = self._gather()
        columns: dict[str, Column] = {}
        singles = [name for name, member in members.items() if _is_single(member.value)]
        for name, member in members.items():
            with self.placer.problems.collect(member.place):
                if member.entry is None:
                    raise ConversionError(
                        f"the table has no such column. It has {listing(self._given(members))}."
                    )
                if name not in singles:
                    columns[name] = self._column(name, members)
        rows = self._row_count(columns)
        for name in singles:
            columns[name] = column_of([members[name].value] * rows, self.spec, name)
        for name, member in members.items():
            if name in columns:
                with self.placer.problems.collect(member.place):
                    self._add(name, columns[name], member)
        names = [name for name in members if name != ID and not self._is_index(name)]
        if stated := self.branch.take("colnames"):
            names.sort(key=lambda name: [*stated.value, name].index(name))
        self.group.attrs["colnames"] = text(names)
        self.group.attr_parts["colnames"] = self.group.part

    def _gather(self) -> dict[str, Branch]:
        """Columns given by their own key win over those in the Table."""
        branch, members = self.branch, {}
        if branch.entry:
            table = branch.value
            if not isinstance(table, Table):
                raise ConversionError(f"expected a Table, found {type(table).__name__}.")
            if unknown := table.descriptions.keys() - table.columns.keys():
                raise ConversionError(f"there are descriptions but no columns {listing(unknown)}.")
            for name, value in table.columns.items():
                # A key named like an attribute means the attribute, even beside such a column.
                own = None if name in self.spec.attributes else branch.members.pop(name, None)
                member = members[name] = own or Branch((*branch.key, name))
                given = member.entry or replace(branch.entry, value=value)
                member.entry = replace(given, part=branch.entry.part)
                described = "description" in member.members or "description" in member.attrs
                if name in table.descriptions and not described and name != ID:
                    member.attrs["description"] = replace(given, value=table.descriptions[name])
        for name, member in list(branch.members.items()):
            if self._is_column(name, member):
                members[name] = branch.members.pop(name)
                if member.entry:
                    member.entry = replace(member.entry, part=self.group.part)
        return members

    def _is_column(self, name: str, member: Branch) -> bool:
        if name in self.spec.children:
            return self.spec.children[name].kind == "dataset"
        if name in self.spec.attributes or isinstance(member.value, Table):
            return False
        if member.entry is None:
            return not any(slot.kind == "group" for slot in self.spec.slots)
        known = [*self.spec.attributes, *self.spec.children]
        return not (_is_single(member.value) and near_miss(name, known))

    def _given(self, members: dict[str, Branch]) -> list[str]:
        return [name for name, member in members.items() if member.entry]

    def _is_index(self, name: str) -> bool:
        return name in self.spec.children and self.schema.is_a(self.spec.children[name].type, INDEX)

    def _column(self, name: str, members: dict[str, Branch]) -> Column:
        value = members[name].value
        if self._is_index(name):
            if name.removesuffix("_index") not in members:
                raise ConversionError("this index has no column. Give the column too.")
            return Column(np.zeros(0))
        # The schema's own indexes may be given as they are stored.
        while self._is_index(name + "_index") and name + "_index" in members:
            name += "_index"
            value = Ragged(value, members[name].value)
        return column_of(value, self.spec, name)

    def _row_count(self, columns: dict[str, Column]) -> int:
        lengths = {
            name: column.length
            for name, column in columns.items()
            if column.length is not None and not self._is_index(name)
        }
        if len(set(lengths.values())) > 1:
            found = listing(f"{name} {length}" for name, length in lengths.items())
            raise ConversionError(f"its columns differ in length: {found}. Give one value a row.")
        return next(iter(lengths.values()), 0)

    def _add(self, name: str, column: Column, member: Branch) -> None:
        if self._is_index(name):
            return
        named = self.spec.children.get(name)
        stated = member.take("neurodata_type")
        type_name = named.type if named and named.type else COLUMN
        if column.region is not None and not named:
            type_name = REGION
        if stated:
            if not self.schema.is_a(str(stated.value), type_name):
                raise ConversionError(f"{stated.value} is not a kind of {type_name}.")
            type_name = str(stated.value)
        dataset = self.placer.dataset(member, column, self.schema.spec(type_name, named))
        if name == ID and dataset.length and len(np.unique(dataset.value)) < dataset.length:
            raise ConversionError("some rows have the same id. Give each its own, or leave it out.")
        if name in (*self.spec.attributes, "namespace", "neurodata_type", "object_id"):
            raise ConversionError("a table has an attribute of this name. Rename the column.")
        dataset.part = column.part or dataset.part
        self._put(name, dataset)
        for ends in column.ends:
            index = self._index(ends, (*self.branch.key, name), dataset)
            name += "_index"
            self._put(name, index)

    def _put(self, name: str, dataset: Dataset) -> None:
        if self.group.children.setdefault(name, dataset) is not dataset:
            raise ConversionError(
                f"the name {name} is needed for a ragged column's index. Rename it."
            )

    def _index(self, ends: np.ndarray, target: Key, column: Dataset) -> Dataset:
        dtype = np.uint32 if not len(ends) or ends[-1] < 2**32 else np.uint64
        attrs = {
            "description": text(f"Where each row ends in {dotted(target[-1:])}."),
            "target": Link(hdf5_path(target)),
        }
        return Dataset(
            value=ends.astype(dtype),
            attrs=attrs,
            type=INDEX,
            namespace=self.schema.namespace(INDEX),
            origin=column.origin,
            part=column.part,
        )


def _is_single(value: Any) -> bool:
    """One value that stands for every row, such as a location set in the metadata."""
    is_column = isinstance(value, Column | Ragged | Rows | Stream) or is_sequence(value)
    return value is not None and not is_column
