"""Pages of a table, or of any dataset, in any order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.keys import natural_order
from exp2nwb.viewer.content.kinds import NUMBERS
from exp2nwb.viewer.content.nodes import Node, Reference
from exp2nwb.viewer.content.scales import unit_of

_HELD_BYTES = 1 << 25  # a column of numbers up to this size is kept whole
_PREVIEW = 6  # items of a list in a cell
_WIDEST = 64  # columns of a dataset

# Text keeps every digit, which a browser's numbers do not.
Cell = str | Reference | list["Cell"]


def cell_of(value: Any, most: int = _PREVIEW) -> Cell:
    """A plain value for showing: text, a link, or a short list of them."""
    if isinstance(value, Reference):
        return value
    if isinstance(value, np.ndarray) and value.ndim > 1 and value.size > most:
        return f"{' × '.join(map(str, value.shape))} values"
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        more = [f"… {len(value):,} in all"] if len(value) > most else []
        return [*(cell_of(item, most) for item in value[:most]), *more]
    return "" if value is None else str(value)


def numbers(node: Node) -> np.ndarray:
    """The whole of a dataset with one number in each row."""
    if len(node.shape) != 1 or node.dtype.kind not in NUMBERS:
        raise ConversionError(f"{node.path}: expected one number in each row.")
    return node.content.remember(("column", node.path), lambda: node.dataset[...])


class Column:
    """`part` picks a field of a compound dataset, or a column of a matrix."""

    def __init__(self, name: str, node: Node, indexes: list[Node], part: int | None = None) -> None:
        self.name, self.node, self._indexes, self._part = name, node, indexes, part
        self.description, self.unit, self.error = "", "", None
        self.numeric = self.sortable = False
        self._table = None
        try:
            self.description = str(node.attribute("description", ""))
            self.unit, self._table = unit_of(node), node.attribute("table")
            dtype = node.dtype[part] if node.dtype.names and part is not None else node.dtype
            is_single = not indexes and (part is not None or len(node.shape) == 1)
            self.sortable = bool(indexes) or (is_single and not dtype.names and not dtype.shape)
            self.numeric = is_single and dtype.kind in "fiu" and not self._table
        except Exception as error:
            self.error = describe(error)

    def __len__(self) -> int:
        return (self._indexes[-1] if self._indexes else self.node).shape[0]

    def cells(self, rows: np.ndarray) -> list[Cell]:
        if self._indexes:
            return [self._list(len(self._indexes) - 1, int(row)) for row in rows]
        if self._part is None and np.prod(self.node.shape[1:]) > 64:
            return [f"{' × '.join(map(str, self.node.shape[1:]))} values"] * len(rows)
        return [self._cell(value) for value in self._values(rows)]

    def _values(self, rows: np.ndarray) -> Any:
        node = self.node
        if (
            len(node.shape) == 1
            and node.dtype.kind in NUMBERS
            and node.dataset.nbytes <= _HELD_BYTES
        ):
            return numbers(node)[rows]
        if not len(rows):
            return []
        wanted, places = np.unique(rows, return_inverse=True)
        is_run = wanted[-1] - wanted[0] == len(wanted) - 1
        index: Any = np.s_[wanted[0] : wanted[-1] + 1] if is_run else wanted
        if self._part is None:
            values = node.read(index)
        elif node.dtype.names:
            values = [record[self._part] for record in node.read(index)]
        else:
            values = node.read((index, self._part))
        return values[places] if isinstance(values, np.ndarray) else [values[p] for p in places]

    def _cell(self, value: Any) -> Cell:
        if isinstance(self._table, Reference) and np.ndim(value) == 0:
            return Reference(self._table.path, int(value))
        return cell_of(value)

    def _list(self, level: int, row: int) -> Cell:
        ends = numbers(self._indexes[level])
        first, last = int(ends[row - 1]) if row else 0, int(ends[row])
        shown = range(first, min(last, first + _PREVIEW))
        if level or np.prod(self.node.shape[1:]) > _PREVIEW:
            return f"{last - first:,} items"
        items = [self._cell(value) for value in self.node.read(np.s_[shown.start : shown.stop])]
        return [*items, *[f"… {last - first:,} in all"] * (len(shown) < last - first)]

    def order(self, descending: bool) -> np.ndarray:
        """Lists go by their length. Ties keep their order, and NaN comes last either way."""
        name = ("keys", self.node.path, self._part, len(self._indexes))
        keys = self.node.content.remember(name, self._keys)
        if descending:
            keys = -keys if keys.dtype.kind == "f" else ~keys
        return np.argsort(keys, kind="stable")

    def _keys(self) -> np.ndarray:
        if self._indexes:
            return np.diff(numbers(self._indexes[-1]).astype(np.int64), prepend=0)
        node = self.node
        if self._part is None:
            values = node.dataset[...]
        else:
            values = node.dataset[
                node.dtype.names[self._part] if node.dtype.names else np.s_[:, self._part]
            ]
        if values.dtype.kind in NUMBERS:
            return values
        items = values.tolist()
        if items and not isinstance(items[0], bytes):
            items = [str(node.plain(item)).encode() for item in items]
        distinct = set(items)
        by_name = (
            (lambda b: natural_order(node.plain(b))) if len(distinct) < 50_000 else bytes.lower
        )
        ranks = {item: rank for rank, item in enumerate(sorted(distinct, key=by_name))}
        return np.fromiter(map(ranks.__getitem__, items), np.int64, len(items))


@dataclass(frozen=True)
class Page:
    """`cells` has a list for each column. One that cannot be read is None, and is in `errors`."""

    rows: list[int]
    cells: list[list[Cell] | None]
    errors: dict[str, str]


class Sheet:
    """A DynamicTable, or a dataset, as rows and columns."""

    def __init__(self, node: Node) -> None:
        self.node, self.hidden = node, 0  # columns of a wide dataset that are left out
        self.columns = self._dataset_columns() if node.is_dataset else _table_columns(node)
        self.count = next((len(column) for column in self.columns if not column.error), 0)

    def _dataset_columns(self) -> list[Column]:
        node = self.node
        if not node.shape:
            raise ConversionError(f"{node.path}: it is a single value, not a table.")
        if node.dtype.names and len(node.shape) == 1:
            return [Column(name, node, [], at) for at, name in enumerate(node.dtype.names)]
        if len(node.shape) == 2 and not node.dtype.names:
            self.hidden = max(0, node.shape[1] - _WIDEST)
            return [Column(str(at), node, [], at) for at in range(node.shape[1] - self.hidden)]
        return [Column(node.name, node, [])]

    def column(self, name: str) -> Column:
        for column in self.columns:
            if column.name == name:
                return column
        raise ConversionError(f"{self.node.path}: it has no column {name}.")

    def page(
        self, first: int = 0, size: int = 50, sort: str | None = None, descending: bool = False
    ) -> Page:
        rows = np.arange(min(first, self.count), min(first + size, self.count))
        if sort is not None:
            column = self.column(sort)
            if not column.sortable or len(column) != self.count:
                raise ConversionError(f"{self.node.path}: its column {sort} cannot be sorted.")
            key = ("order", self.node.path, sort, descending)
            rows = self.node.content.remember(key, lambda: column.order(descending))[rows]
        cells: list[list[Cell] | None] = []
        errors = {}
        for column in self.columns:
            try:
                if len(column) != self.count:
                    raise ConversionError(f"it has {len(column):,} rows, not {self.count:,}.")
                cells.append(column.cells(rows))
            except Exception as error:
                cells.append(None)
                errors[column.name] = column.error or describe(error)
        return Page(rows.tolist(), cells, errors)


def _table_columns(table: Node, prefix: str = "") -> list[Column]:
    stated = [str(name) for name in np.ravel(table.attribute("colnames", []))]
    columns = []
    for name in dict.fromkeys(["id"] * (not prefix) + stated):
        if name in table.children:
            indexes, index = [], f"{name}_index"
            while index in table.children and index not in stated:
                indexes.append(table.get(index) or table.children[index])
                index += "_index"
            columns.append(Column(prefix + name, table.get(name) or table.children[name], indexes))
    for category in np.ravel(table.attribute("categories", [])):
        if (inner := table.children.get(str(category))) and inner.is_group:
            columns += _table_columns(inner, f"{prefix}{category}/")
    return columns


def ids_of(table: Node, count: int) -> np.ndarray:
    """A part leaves out ids that only count the rows."""
    return numbers(table["id"]) if "id" in table.children else np.arange(count)
