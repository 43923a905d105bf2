"""What the text in a column of cells means."""

import re
from collections.abc import Iterable

from exp2nwb.model.casting import parse_number

BLANKS = {"", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "--", "—", "–"}
_GROUPING = "[ '\u2019\u00a0\u202f\u2009]"
_NUMBER_LIKE = re.compile(
    rf"(?i)[+\-−]?((\d|[.,]\d)([\d.,]|{_GROUPING}(?=\d{{3}}))*(e[+-]?\d+)?|inf)"
)
_MOMENT_LIKE = re.compile(r"\d{1,4}([-/.]\d\d?[-/.]\d|:\d\d)")


def clean(cell: str) -> str:
    """Without padding, or the ="..." that keeps Excel from changing a value."""
    cell = cell.strip().strip("\u200b\ufeff")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a moment, and so hardly a header."""
    return bool(_NUMBER_LIKE.fullmatch(cell) or _MOMENT_LIKE.match(cell))


def _pattern(decimal: str) -> re.Pattern[str]:
    mark, other = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"(\d*|[1-9]\d{{0,2}}(({other}|{_GROUPING})\d{{3}})+)"
    return re.compile(rf"(?i)[+\-−]?({whole}({mark}\d*)?(e[+-]?\d+)?|inf)")


_READINGS = {decimal: _pattern(decimal) for decimal in ".,"}


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with. 1,234 alone settles nothing."""
    marks = set()
    for cell in cells:
        if "," in cell or "." in cell:
            fitting = [mark for mark, reading in _READINGS.items() if reading.fullmatch(cell)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks


def to_number(cell: str, decimal: str) -> int | float | None:
    if not _READINGS[decimal].fullmatch(cell):
        return None
    digits = re.sub(f"{_GROUPING}|[{',' if decimal == '.' else '.'}]", "", cell)
    return parse_number(digits.replace(",", ".").replace("−", "-"))
