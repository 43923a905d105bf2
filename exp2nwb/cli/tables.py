"""Rows as a table for people, JSON for scripts, or CSV for spreadsheets."""

import csv
import math
import re
import sys
import unicodedata
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Annotated, Any

import typer

from exp2nwb.cli.messages import say, say_json

Csv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]

# Formulas, and text that a spreadsheet would turn into another number or a date.
_NOT_LEFT_ALONE = re.compile(
    r"(?is)\s*[=+\-@＝＋－＠].*|[\t\r\n].*|0\d+|\d{16,}|[\d.]+e[+-]?\d+|\d\d?[-/]\d\d?"  # noqa: RUF001
)


def show_rows(
    rows: Sequence[Mapping[str, Any]],
    columns: Sequence[str],
    as_json: bool = False,
    as_csv: bool = False,
) -> None:
    """Cells are text, numbers, None, dates or lists. JSON has every key of a row."""
    if as_json:
        say_json(_plain(list(rows)))
    elif as_csv:
        writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    elif rows:
        for line in table_lines(rows, columns):
            say(line)


def check_one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise typer.BadParameter("give --json or --csv, not both.")


def table_lines(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> list[str]:
    cells = [columns, *([row.get(column) for column in columns] for row in rows)]
    texts = [[re.sub(r"[\t\n]+", " ", _text(cell)) for cell in line] for line in cells]
    widths = [max(map(_width, column)) for column in zip(*texts, strict=True)]
    return [
        "  ".join(
            text + " " * (width - _width(text)) for text, width in zip(line, widths, strict=True)
        ).rstrip()
        for line in texts
    ]


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value.isoformat() if isinstance(value, date) else value


def _text(value: Any) -> str:
    value = _plain(value)
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return "" if value is None else str(value)


def _cell(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    text = _text(value)
    return f"'{text}" if _NOT_LEFT_ALONE.fullmatch(text) else text
