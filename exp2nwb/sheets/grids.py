"""Delimited text and workbooks as rows of cells, each with its line number."""

import csv
import io
import re
from collections import Counter
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from exp2nwb.model.errors import ConversionError, describe, listing
from exp2nwb.sheets.cells import clean, is_value

Row = tuple[int, list[str]]

_SEPARATORS = ("\t", ";", "|", ",")  # a comma may also be a decimal mark, so it loses ties
_SAMPLE_ROWS = 200


def text_rows(path: Path, text: str, separator: str | None) -> list[Row]:
    if declared := re.match(r'(?i)"?sep=(.)"?\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _find_separator(text[:200_000])
    reader = _reader(text, separator)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append((line, [clean(cell) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ConversionError(
            f"{path}, line {line}: this is not a table ({error}). Check the quotes on this line."
        ) from error
    return _filled(rows)


def _reader(text: str, separator: str, strict: bool = True) -> Any:
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    if strict:  # padding after a closing quote is harmless, unlike a quote that never closes
        text = re.sub(rf'(?m)(?<=") +(?={re.escape(separator)}|$)', "", text)
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _find_separator(text: str) -> str:
    def agreement(separator: str) -> int:
        try:
            rows = list(islice(filter(None, _reader(text, separator, False)), _SAMPLE_ROWS))
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        is_table = 2 * widths.total() > len(rows) or any(
            len(row) > 1 and any(is_value(cell.strip()) for cell in row) for row in rows[-1:]
        )
        return max(widths.values()) if widths and is_table else 0

    lines = [line.strip() for line in text.split("\n")[:_SAMPLE_ROWS] if line.strip()]
    is_one_column = all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines[1:-1] or lines[1:])
    if len(lines) > 1 and is_one_column and not re.search("[,;\t|]", lines[0]):
        return "\t"
    best = max(_SEPARATORS, key=agreement)
    if agreement(best):
        return best
    last = lines[-2:][0].split() if len(lines) > 2 else "".join(lines[-1:]).split()
    is_spaced = len(last) > 1 and sum(bool(re.fullmatch(r"[-+.\de]+", c)) for c in last) > 1
    return " " if is_spaced else "\t"


def workbook_rows(path: Path, sheet: str | None) -> list[Row]:
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except Exception as error:
        raise ConversionError(
            f"{path}: this workbook does not open ({describe(error)}). Save it again as .xlsx."
        ) from error
    names = [name for name, rows in sheets.items() if rows]
    if sheet is not None or len(names) > 1:
        wanted = (path.stem if sheet is None else sheet).strip().casefold()
        names = [name for name in sheets if name.strip().casefold() == wanted]
        if not names:
            raise ConversionError(
                f"{path}: its sheets are {listing(sheets)}. Choose one with the option `sheet`."
            )
    rows = sheets[names[0]] if names else []
    return _filled([(line, list(map(_cell_text, row))) for line, row in enumerate(rows, 1)])


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) <= 2**53 else repr(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, date | time) else clean(str(value))


def _filled(rows: list[Row]) -> list[Row]:
    """Without empty rows, and without empty cells at the end of a row."""
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
    return [row for row in rows if row[1]]
