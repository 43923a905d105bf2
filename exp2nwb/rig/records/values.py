"""Dates and weights as people type them into a sheet."""

import re
from datetime import date, datetime
from itertools import pairwise
from statistics import median

from exp2nwb.model.dates import parse_date
from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.records.tabs import Tab, folded, unit_of
from exp2nwb.sheets.grids import Row

_NUMERIC = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?:[ T,].*)?")
_SHORT_YEAR = re.compile(r"(?i)(\d\d?[- ][a-z]{3,}[- ])(\d\d)")
_STATED_ORDER = re.compile(r"\b(m+\W?d+\W?y+|d+\W?m+\W?y+|y+\W?m+\W?d+)\b")
_WEIGHT = re.compile(r"\+?(\d*[.,]?\d+(?:e[-+]?\d+)?)\.?\s*(kg|g|grams?)?")
_LIGHTEST, _HEAVIEST = 1.0, 1000.0  # grams; beyond them a weight must state its unit


def _read_as(cell: str, order: str) -> date | None:
    found = _NUMERIC.fullmatch(cell)
    if not found:
        return None
    parts = dict(zip(order, map(int, found.group(1, 3, 4)), strict=True))
    try:
        return date(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"])
    except ValueError:
        return None


class Calendar:
    """Whether 4/8/25 is in April or August is settled by the rest of its sheet, or not at all."""

    def __init__(self, tab: Tab, is_daily: bool = False) -> None:
        self._tab = tab
        columns = [column for column in ("birth", "date") if column in tab.columns]
        cells = [tab.cell(row, column) for column in columns for row in tab.rows]
        cells = [cell for cell in cells if _NUMERIC.fullmatch(cell)]
        stated = _STATED_ORDER.search(folded(" ".join(map(tab.heading, columns))))
        if stated:
            self._orders = ["".join(dict.fromkeys(re.findall("[dmy]", stated[1])))]
            return
        both = ["mdy", "dmy"]
        self._orders = [o for o in both if all(_read_as(cell, o) for cell in cells)] or both
        days = list(dict.fromkeys(cells))
        if is_daily and len(days) > 2:
            daily = [order for order in self._orders if _usual_step(days, order) <= 7]
            self._orders = daily if len(daily) == 1 else self._orders

    def readings(self, row: Row, column: str) -> set[date]:
        """Each day that the cell may mean: none if it is empty or no date."""
        cell = self._tab.cell(row, column)
        if _NUMERIC.fullmatch(cell):
            return {day for order in self._orders if (day := _read_as(cell, order))}
        if short := _SHORT_YEAR.fullmatch(cell):
            cell = f"{short[1]}20{short[2]}"
        try:
            day = parse_date(cell)
        except ConversionError:
            return set()
        return {day.date() if isinstance(day, datetime) else day}

    def day(self, row: Row, column: str) -> date | None:
        cell, days = self._tab.cell(row, column), sorted(self.readings(row, column))
        if len(days) > 1:
            raise ConversionError(
                f"{self._tab.place(row, column)}: {cell} may be {days[0]} or {days[1]}. Add "
                "(m/d/y) or (d/m/y) to the column's heading, or write dates as 2024-05-31."
            )
        if cell and not days:
            raise ConversionError(
                f"{self._tab.place(row, column)}: {cell!r} is not a date. Write it as 2024-05-31."
            )
        return days[0] if days else None


def _usual_step(cells: list[str], order: str) -> float:
    days = [day for cell in cells if (day := _read_as(cell, order))]
    return median([abs((b - a).days) for a, b in pairwise(days)] or [365])


def grams(tab: Tab, row: Row) -> float | None:
    cell = tab.cell(row, "weight")
    if not cell:
        return None
    if found := _WEIGHT.fullmatch(folded(cell)):
        unit = found[2] or unit_of(tab.heading("weight"))
        weight = round(float(found[1].replace(",", ".")) * (1000 if unit == "kg" else 1), 6)
        if weight > 0 and (unit or _LIGHTEST <= weight <= _HEAVIEST):
            return weight
    raise ConversionError(
        f"{tab.place(row, 'weight')}: {cell!r} is not a weight in grams. Give one number, such as "
        "23.1, and put (g) or (kg) in the column's heading."
    )
