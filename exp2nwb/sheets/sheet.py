"""A table file as named columns."""

import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.model.arrays import load
from exp2nwb.model.casting import as_array
from exp2nwb.model.dates import parse_date
from exp2nwb.model.errors import ConversionError, describe, listing
from exp2nwb.sheets.cells import decimal_marks, is_blank, to_number
from exp2nwb.sheets.grids import Row, text_rows, workbook_rows
from exp2nwb.sheets.header import split_header
from exp2nwb.storage.file_array import FileArray
from exp2nwb.storage.text import read_text

_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _plain(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


class Sheet:
    """Columns by header. Without a header row they are called 1, 2, 3 and so on."""

    def __init__(
        self,
        path: Path,
        columns: dict[str, Any],
        lines: Sequence[int] | None = None,
        title: Sequence[str] = (),
        has_header: bool = True,
        decimal: str | None = None,
    ) -> None:
        self.path, self.headers = path, list(columns)
        self.title, self.has_header = list(title), has_header
        self._columns, self._lines, self._decimal = columns, lines, decimal

    def __len__(self) -> int:
        return len(next(iter(self._columns.values()), ()))

    def find(self, name: str) -> str | None:
        """The header that matches, whatever its case or spacing."""
        if name in self._columns:
            return name
        found = [header for header in self.headers if _plain(header) == _plain(name)]
        if len(found) > 1:
            raise ConversionError(f"{self.path}: {name} could be {listing(found)}. Rename one.")
        return found[0] if found else None

    def place(self, header: str, row: int) -> str:
        """Where a cell is, for a message."""
        line = f"row {row}" if self._lines is None else f"line {self._lines[row]}"
        return f"{self.path}, {line}, column {header!r}"

    def texts(self, header: str) -> list[str]:
        column = self._columns[header]
        return column if isinstance(column, list) else [str(item) for item in as_array(column)]

    def values(self, header: str) -> np.ndarray:
        """Numbers, truth values or text, by all of the cells. A blank is NaN, or empty text."""
        cells = self._columns[header]
        if not isinstance(cells, list):
            return as_array(cells)
        words = {cell.lower() for cell in set(cells) if not is_blank(cell)}
        if words and words <= {"true", "false"}:
            return as_array([None if is_blank(cell) else cell.lower() == "true" for cell in cells])
        if any(re.fullmatch(r"0\d+", word) for word in words):
            return np.array(cells, object)  # an id such as 007
        numbers, faults = self._parse(header)
        if not faults:
            return numbers
        if 4 * len(faults) <= sum(not is_blank(cell) for cell in cells):
            warnings.warn(
                f"{self.place(header, faults[0])}: {cells[faults[0]]!r} is not a number, so the "
                "whole column is stored as text. Mend or empty the cell to store numbers.",
                stacklevel=2,
            )
        return np.array(cells, object)

    def numbers(self, header: str) -> np.ndarray:
        """The column as integers or floats. Any other cell is an error that names its line."""
        if not isinstance(self._columns[header], list):
            numbers, faults = as_array(self._columns[header]), [0]
        else:
            numbers, faults = self._parse(header)
        if numbers.dtype.kind not in "biuf":
            row = faults[0] if faults else 0
            raise ConversionError(
                f"{self.place(header, row)}: expected a number, found {self.texts(header)[row]!r}. "
                "Give a plain number, or leave the cell empty; remove any row of totals or notes."
            )
        return numbers

    def dates(self, header: str) -> list[date | None]:
        """Dates, or datetimes where a cell has a time. None for a blank."""
        dates = []
        for row, cell in enumerate(self.texts(header)):
            try:
                dates.append(None if is_blank(cell) else parse_date(cell))
            except ConversionError as error:
                raise ConversionError(f"{self.place(header, row)}: {error}") from None
        return dates

    def _parse(self, header: str) -> tuple[np.ndarray, list[int]]:
        cells = self._columns[header]
        if (plain := self._plain_numbers(cells)) is not None:
            return plain, []
        distinct = {cell for cell in cells if not is_blank(cell)}
        marks = decimal_marks(distinct)
        marks = marks if len(marks) == 1 else self._file_marks
        decimal = self._decimal or ("," if marks == {","} else ".")
        known = {cell: to_number(cell, decimal) for cell in distinct}
        faults = [row for row, cell in enumerate(cells) if known.get(cell, 0) is None]
        if faults:
            return np.array(cells, object), faults
        unclear = next((row for row, cell in enumerate(cells) if "," in cell), None)
        if unclear is not None and not self._decimal and len(marks) != 1:
            raise ConversionError(
                f"{self.place(header, unclear)}: the comma in {cells[unclear]} may mark decimals "
                "or thousands. Set the option `decimal` to ',' or '.'."
            )
        return as_array([known.get(cell) for cell in cells]), []

    def _plain_numbers(self, cells: list[str]) -> np.ndarray | None:
        """The quick way, for a long column with nothing unusual in it."""
        if self._decimal == "," or "," in self._file_marks:
            return None
        joined = " ".join(cells)
        if not joined.isascii() or "_" in joined or re.search(r"(?<![.\d])\d{16}", joined):
            return None
        for dtype in (np.int64, np.float64):
            try:
                return np.array(cells, dtype)
            except ValueError:
                continue
        return None

    @cached_property
    def _file_marks(self) -> set[str]:
        texts = (column for column in self._columns.values() if isinstance(column, list))
        return decimal_marks(cell for column in texts for cell in islice(column, 5000))


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """Read CSV, TSV, Excel, .npy or .npz. What is not given is worked out from the file."""
    path = Path(path)
    separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(separator or "", separator)
    if decimal not in (None, ".", ",") or len(separator or ",") != 1:
        raise ConversionError(f"{path}: give `decimal` as '.' or ',', and one `separator`.")
    if path.suffix.lower() in (".npy", ".npz"):
        return _numpy_sheet(path)
    try:
        with path.open("rb") as file:
            is_workbook = file.read(4) in _WORKBOOK_STARTS
    except OSError as error:
        raise ConversionError(f"{describe(error)}. Check the path.") from error
    if is_workbook:
        return _sheet_of(path, workbook_rows(path, sheet), decimal)
    text = read_text(path, encoding, lambda message: warnings.warn(message, stacklevel=4))
    if "\x00" in text:
        raise ConversionError(f"{path}: this is not text, Excel or NumPy. Export it as CSV.")
    return _sheet_of(path, text_rows(path, text, separator), decimal)


def _sheet_of(path: Path, rows: list[Row], decimal: str | None) -> Sheet:
    title, header, body = split_header(path, rows)
    width = len(header) if header else max(len(cells) for _, cells in body)
    for line, cells in body:
        if len(cells) > width:
            raise ConversionError(
                f"{path}, line {line}: it has {len(cells)} cells, but the header has {width} "
                f"({listing(header or ())}). Name every column, and quote cells that hold the "
                "separator."
            )
        cells += [""] * (width - len(cells))
    columns: dict[str, Any] = {}
    for index, name in enumerate(header or [""] * width):
        cells = [row[index] for _, row in body]
        name = " ".join(unicodedata.normalize("NFC", name).split())
        if name in columns:
            raise ConversionError(f"{path}: two columns are headed {name!r}. Rename one.")
        if name or any(cells):
            columns[name or str(index + 1)] = cells
    return Sheet(path, columns, [line for line, _ in body], title, header is not None, decimal)


def _numpy_sheet(path: Path) -> Sheet:
    if path.suffix.lower() == ".npz":
        try:
            with np.load(path, allow_pickle=False) as archive:
                columns = {name: np.atleast_1d(archive[name]) for name in archive.files}
        except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise ConversionError(
                f"{path}: this is not a .npz file of plain arrays ({describe(error)[:90]}). "
                "Save it again with numpy.savez; pickled objects are never loaded."
            ) from error
        if len({len(column) for column in columns.values()}) > 1:
            found = listing(f"{name} {len(column)}" for name, column in columns.items())
            raise ConversionError(f"{path}: its arrays differ in length: {found}. Save a table.")
        return Sheet(path, columns)
    array = np.atleast_1d(load(FileArray.from_npy(path)))
    if array.dtype.names:
        return Sheet(path, {name: array[name] for name in array.dtype.names})
    if array.ndim > 2:
        raise ConversionError(f"{path}: its shape {array.shape} is not a table. Give 1 or 2 axes.")
    array = array[:, None] if array.ndim == 1 else array
    return Sheet(path, {str(i + 1): array[:, i] for i in range(array.shape[1])}, has_header=False)
