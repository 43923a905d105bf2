"""Telling a table's header from its title, its comments and its body."""

import re
from collections import Counter
from pathlib import Path

from exp2nwb.model.errors import ConversionError
from exp2nwb.sheets.cells import is_blank, is_value
from exp2nwb.sheets.grids import Row

_SEARCHED = 200
_UNIT = re.compile(
    r"[(\[]?([mµμun]?s|m?secs?|(milli|micro)?seconds|min|[kmµμu]?[VAWmlLg]|cm|k?Hz|dB|deg|%|-)[)\]]?"
)


def split_header(path: Path, rows: list[Row]) -> tuple[list[str], list[str] | None, list[Row]]:
    """The lines of the title, the header if there is one, and the body."""
    comments = [row for row in rows if _is_comment(row[1])]
    rows = [row for row in rows if not _is_comment(row[1])]
    if not rows:
        raise ConversionError(f"{path}: the file holds no table. Check that it was saved whole.")
    at = _header_index([cells for _, cells in rows[:_SEARCHED]])
    above = [row for row in comments if row[0] < rows[0][0]]
    if at is None:
        # numpy.savetxt writes its header as a comment.
        names = _uncommented(above[-1][1]) if above else []
        is_header = len(names) == max(len(cells) for _, cells in rows[:_SEARCHED])
        return _lines(above[:-1] if is_header else above), names if is_header else None, rows
    title, header, body = above + rows[:at], rows[at][1], rows[at + 1 :]
    header, body = with_units(header, [row for row in body if row[1] != header])
    return _lines(title), header, body


def with_units(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """A row of units under the header becomes part of it."""
    if not body or not _is_units(body[0][1]):
        return header, body
    units = [unit.strip("()[]-") for unit in body[0][1]] + [""] * len(header)
    rows = (zip(units, cells, strict=False) for _, cells in body[1:_SEARCHED])
    below = [cell for row in rows for unit, cell in row if unit and not is_blank(cell)]
    if below and not any(re.search(r"\d", cell) for cell in below):
        return header, body  # the mouse A, of sex m
    names = [
        name if not unit or name.endswith((f"({unit})", f"[{unit}]")) else f"{name} ({unit})"
        for name, unit in zip(header, units, strict=False)
    ]
    return names, body[1:]


def _lines(rows: list[Row]) -> list[str]:
    return [", ".join(filter(None, cells)) for _, cells in rows]


def _is_comment(cells: list[str]) -> bool:
    """A cell such as #3, #N/A or #ff0000 is data, and a lone # heads a column of numbers."""
    first = cells[0]
    return first.startswith(("# ", "##")) or (first.startswith("#") and len(cells) == 1)


def _uncommented(cells: list[str]) -> list[str]:
    return (
        [cell for cell in cells if cell != "#"]
        if cells[0] == "#"
        else [cells[0].lstrip("# "), *cells[1:]]
    )


def _is_units(cells: list[str]) -> bool:
    return (
        all(not cell or _UNIT.fullmatch(cell) for cell in cells) and set(cells) - {"", "-"} != set()
    )


def _is_wordy(cells: list[str]) -> bool:
    return not any(map(is_value, cells)) and not all(map(is_blank, cells))


def _header_index(rows: list[list[str]]) -> int | None:
    widths = Counter(len(cells) for cells in rows if not _is_wordy(cells))
    if not widths:
        widest = max(map(len, rows))
        return next(index for index, cells in enumerate(rows) if len(cells) == widest)
    width = max(widths, key=lambda width: (widths[width], width))
    first = next(
        (i for i, cells in enumerate(rows) if _is_wordy(cells) and len(cells) >= width), None
    )
    values_above = sum(len(cells) == width and is_value(cells[0]) for cells in rows[:first])
    if first is not None and not values_above:
        # A title can be as wide as the header; the header is the last before the values.
        while first + 1 < len(rows) and _could_follow_title(rows[first + 1], rows[first], width):
            first += 1
        return first
    start = next(i for i, cells in enumerate(rows) if len(cells) >= width)
    below = [cells for cells in rows[start + 1 :] if len(cells) >= width]
    for column, cell in enumerate(rows[start][:width]):
        is_word = not is_value(cell) and not is_blank(cell)
        if is_word and below and all(is_value(cells[column]) for cells in below):
            return start  # a header with numbers in it, such as time,1,2,3
    return start - 1 if start else None


def _could_follow_title(cells: list[str], above: list[str], width: int) -> bool:
    filled = sum(not is_blank(cell) for cell in cells)
    is_full = filled >= min(width, sum(not is_blank(cell) for cell in above))
    return _is_wordy(cells) and len(cells) >= width and is_full and not _is_units(cells)
