"""The pulse times of one side: from a file, from events, or from a channel."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.exp2dict.sync.edges import edge_times
from exp2nwb.exp2dict.sync.request import Side
from exp2nwb.exp2dict.sync.series import Series, Values
from exp2nwb.model.arrays import is_array, load
from exp2nwb.model.casting import as_array
from exp2nwb.model.columns import as_column
from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.keys import Key, did_you_mean
from exp2nwb.model.values import Stream, Table
from exp2nwb.storage.file_array import FileArray
from exp2nwb.storage.text import read_text

_OTHER_UNITS = re.compile(
    r"(?i)(?<![a-z])([mnuµμ]s(ec)?|(milli|micro|nano)\w*|samples?|frames?$|ticks?|min)(?![a-z])"
)


def file_times(file: Path, side: Side) -> np.ndarray:
    if side.selectors:
        raise ConversionError(
            f"a file of times takes no {listing(side.selectors)}. To choose among its rows, list "
            "it under `sources` as a table, and name its events."
        )
    if file.suffix.lower() == ".npy":
        return _seconds(np.atleast_1d(np.squeeze(load(FileArray.from_npy(file)))))
    lines = [
        (n, line.partition("#")[0].strip()) for n, line in enumerate(read_text(file).split("\n"))
    ]
    times: list[float] = []
    for index, (number, line) in enumerate(item for item in lines if item[1]):
        try:
            times.append(float(line))
        except ValueError:
            is_header = index == 0 and re.match(r"\"?[^\W\d]", line)
            if not is_header or _OTHER_UNITS.search(line):
                raise ConversionError(
                    f"line {number + 1} is {line[:40]!r}. Give one time in seconds on each line, "
                    "or list the file under `sources` as a table, and name its events."
                ) from None
    return np.array(times)


def holds(values: Values, key: Key) -> bool:
    parent = values.get(key[:-1])
    is_column = isinstance(parent, Table) and key[-1] in parent.columns
    inside = ((*key, name) for name in ("data", "external_file", "timestamp", "timestamps"))
    return is_column or key in values or any(name in values for name in inside)


def path_times(values: Values, key: Key, selectors: dict[str, Any]) -> np.ndarray:
    """`key` is a table, one of its columns, a series, or an array of times."""
    value, parent = values.get(key), values.get(key[:-1])
    if isinstance(value, Table):
        name = next((n for n in ("timestamp", "start_time") if n in value.columns), None)
        if name is None:
            raise ConversionError(f"it has no times. Name a column: {listing(value.columns)}.")
        return _table_times(value, name, selectors)
    if isinstance(parent, Table) and key[-1] in parent.columns:
        return _table_times(parent, key[-1], selectors)
    series = Series(key[:-1] if key[-1] == "data" else key, values)
    if series.get("data") is not None:
        return edge_times(series, selectors)
    value = next(
        (v for v in (value, series.get("timestamp"), series.get("timestamps")) if v is not None),
        None,
    )
    if selectors or not (is_array(value) or isinstance(value, list | Stream)):
        raise ConversionError("it is not a table of events or a channel. Name one that is.")
    return _seconds(load(value))


def _table_times(table: Table, name: str, selectors: dict[str, Any]) -> np.ndarray:
    times = _seconds(_column(table, name))
    keep = np.ones(len(times), bool)
    for column, wanted in selectors.items():
        if column not in table.columns:
            raise ConversionError(
                f"it has no column {column}.{did_you_mean(column, table.columns)} Its columns "
                f"are: {listing(table.columns)}."
            )
        cells = _column(table, column).tolist()
        known, chosen = dict.fromkeys(cells), set()
        for value in wanted if isinstance(wanted, list | tuple) else [wanted]:
            same = {cell for cell in known if cell == value or str(cell) == str(value)}
            if not same:
                raise ConversionError(
                    f"no row has the {column} {value}. Give one of: {listing(known, 30)}."
                )
            chosen |= same
        keep &= np.array([cell in chosen for cell in cells], bool)
    if not selectors and "line" in table.columns:
        lines = dict.fromkeys(_column(table, "line").tolist())
        if len(lines) > 1:
            raise ConversionError(f"it has the lines {listing(lines)}. Choose one with `line`.")
    return times[keep]


def _column(table: Table, name: str) -> np.ndarray:
    value = table.columns[name]
    if isinstance(value, Stream) and iter(value.blocks) is value.blocks:
        value = table.columns[name] = load(value)  # it could not be read again for writing
    column = as_column(value)
    cells = as_array(column.values) if isinstance(column.values, list) else load(column.values)
    if column.ends or cells.ndim != 1:
        raise ConversionError(f"its column {name} has several values in a row. Name another.")
    return cells


def _seconds(array: np.ndarray) -> np.ndarray:
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iuf"):
        raise ConversionError(
            f"expected a list of times in seconds, found {array.dtype} of shape {array.shape}."
        )
    return array.astype(np.float64)
