"""Writing one row of a CSV file in the file's own style. Every other byte stays."""

import csv
import io
import re

from exp2nwb.rig.records.tabs import Tab
from exp2nwb.rig.records.workbook import Value
from exp2nwb.sheets.cells import decimal_marks


def with_text_row(raw: bytes, tab: Tab, line: int | None, values: dict[int, Value]) -> bytes:
    """`values` by column go into the row at `line`, or into a new last row."""
    codec, separator = _codec(raw), tab.separator or ","
    errors = "surrogateescape" if codec == "cp1252" else "strict"
    text = raw.decode(codec, errors).rstrip("\x1a\x00")
    lines = re.findall(r"[^\r\n]*(?:\r+\n?|\n)|[^\r\n]+", text)
    newline = _ending(lines[0]) or "\n"
    if line is None:
        lines[-1] += "" if _ending(lines[-1]) else newline
        # Spreadsheets export their unused rows as bare separators.
        line = len(lines) + 1
        while not lines[line - 2].strip(f"{separator}\r\n "):
            line -= 1
        lines.insert(line - 1, newline)
    old = lines[line - 1]
    cells = next(csv.reader([old.rstrip("\r\n")], delimiter=separator, skipinitialspace=True), [])
    width = len(next(csv.reader([lines[tab.header[0] - 1]], delimiter=separator)))
    cells += [""] * (max(width, len(tab.header[1])) - len(cells))
    decimal = _decimal_mark(tab)
    for index, value in values.items():
        cells[index] = _cell(value, decimal).encode(codec, "replace").decode(codec)
    written = io.StringIO()
    csv.writer(written, delimiter=separator, lineterminator=_ending(old)).writerow(cells)
    lines[line - 1] = written.getvalue()
    return "".join(lines).encode(codec, errors)


def _ending(line: str) -> str:
    return line[len(line.rstrip("\r\n")) :]


def _codec(raw: bytes) -> str:
    """One that keeps a byte-order mark as a character. The right wide codec shows separators."""
    wide = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be") if b"\0" in raw[:40] else ()
    for codec in (*wide, "utf-8"):
        try:
            text = raw.decode(codec)
        except UnicodeDecodeError:
            continue
        if codec == "utf-8" or re.search("[,;\t|]", text):
            return codec
    return "cp1252"


def _decimal_mark(tab: Tab) -> str:
    numbers = (tab.cell(row, c) for row in tab.rows for c in ("weight", "water", "dispensed"))
    marks = decimal_marks(numbers)
    return "," if marks == {","} or (not marks and tab.separator == ";") else "."


def _cell(value: Value, decimal: str) -> str:
    if isinstance(value, str):  # a spreadsheet would run these as formulas
        return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
    if isinstance(value, int | float):
        return f"{value:.6f}".rstrip("0").rstrip(".").replace(".", decimal)
    return value.isoformat()
