"""The subject spreadsheet: one row for each animal."""

import re
import unicodedata
import warnings
from collections import defaultdict
from datetime import date
from decimal import Decimal
from pathlib import Path

from exp2nwb.lab.fields import (
    COLUMNS,
    CUSTOM,
    OF_THE_EXPERIMENT,
    OF_THE_SUBJECT,
    SUBJECT_ID,
    Field,
    key_of,
)
from exp2nwb.model.dates import parse_date
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import did_you_mean, near_miss
from exp2nwb.sheets.cells import decimal_marks, is_blank, to_number
from exp2nwb.sheets.sheet import read_table

_ID_HEADERS = (
    SUBJECT_ID,
    "subject",
    "animal_id",
    "animal",
    "mouse_id",
    "mouse",
    "rat_id",
    "rat",
    "id",
)
_SYNONYMS = {
    "gender": "sex",
    **dict.fromkeys(
        ("dob", "d_o_b", "born", "birth_date", "birthdate", "birthday"), "date_of_birth"
    ),
}
_SEXES = {"male": "M", "female": "F", "unknown": "U", "other": "O"}
_UNITS = {
    "weight": {"g": "{} g", "gram": "{} g", "kg": "{} kg"},
    "age": {"d": "P{}D", "day": "P{}D", "week": "P{}W", "month": "P{}M", "year": "P{}Y"},
}
_UNIT_IN_HEADER = re.compile(r"(weight|age)(?:_in)?_([a-z]+?)s?")
_WITH_OWN_UNIT = re.compile(r"\d\s*[^\W\d_]+\.?/?$")
_WIDE_NUMBER = re.compile("[\\uff0c-\\uff0e\\uff10-\\uff19.]+")
_MEANINGFUL = (*OF_THE_SUBJECT, *OF_THE_EXPERIMENT)


class Subjects:
    def __init__(self, file: Path, problems: Problems) -> None:
        self.file, self._problems = file, problems
        with warnings.catch_warnings(record=True, action="always") as caught:
            self._sheet = sheet = read_table(file)
        for warning in caught or ():
            problems.warn(str(warning.message))
        id_header = next(filter(None, map(sheet.find, _ID_HEADERS)), None)
        if id_header is None:
            raise ConversionError(
                f"{file}: no column names the subject (found: {listing(sheet.headers)}). Head one "
                f"{SUBJECT_ID}."
            )
        self._ids = sheet.texts(id_header)
        self._rows: dict[str, list[int]] = defaultdict(list)
        for row, subject in enumerate(self._ids):
            self._rows[subject.casefold()].append(row)
        self._columns: dict[str, tuple[str, str]] = {}  # name -> header, form of its numbers
        for header in sheet.headers:
            if header != id_header:
                self._add_column(header)
        cells = [cell for header in sheet.headers for cell in sheet.texts(header)]
        self._marks = decimal_marks(cells)

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def _add_column(self, header: str) -> None:
        name, form = re.sub(r"[\W_]+", "_", header.casefold()).strip("_"), "{}"
        if (unit := _UNIT_IN_HEADER.fullmatch(name)) and unit[2] in _UNITS[unit[1]]:
            name, form = unit[1], _UNITS[unit[1]][unit[2]]
        spelt = {known.replace("_", ""): known for known in _MEANINGFUL}
        name = _SYNONYMS.get(name) or spelt.get(name.replace("_", ""), name)
        if header.startswith("general."):
            name = header
        elif name not in _MEANINGFUL:
            if meant := near_miss(name, OF_THE_SUBJECT):
                self._problems.warn(
                    f"{self.file}: {header} is a custom column. To set NWB's {meant}, head it so."
                )
            is_taken = name in COLUMNS or not key_of(name).startswith(CUSTOM)
            name = f"subject_{name}" if is_taken or not name[:1].isalpha() else name
        if name in self._columns:
            raise ConversionError(
                f"{self.file}: the columns {self._columns[name][0]} and {header} both give {name}. "
                "Rename one."
            )
        self._columns[name] = (header, form)

    def fields(self, subject: str) -> dict[str, Field]:
        """A fault in the subject's row is an error for that subject alone."""
        rows = self._rows.get(subject.casefold(), [])
        rows = [row for row in rows if self._ids[row] == subject] or rows
        if not rows:
            unpadded = subject.lstrip("0")
            hint = f" It has {unpadded}: format the ids as text." * (unpadded in self._ids)
            self._problems.warn(
                f"{self.file} has no row for the subject {subject}."
                f"{hint or did_you_mean(subject, self._ids)}"
            )
        found: dict[str, Field] = {}
        for row in rows:
            for name, (header, form) in self._columns.items():
                cell, place = self._sheet.texts(header)[row], self._sheet.place(header, row)
                if is_blank(cell):
                    continue
                key = self._key(name, cell, form)
                own = Field.of(key, self._read(name, cell, form, place), place, from_sheet=True)
                if (first := found.setdefault(name, own)).text != own.text:
                    raise ConversionError(
                        f"{place}: {subject} has {own.text} here, but {first.text} in "
                        f"{first.origin}. Keep one row for each subject."
                    )
        return found

    def _key(self, name: str, cell: str, form: str) -> str:
        if name in _UNITS and form == "{}" and self._number(cell):
            self._problems.warn(
                f"{self.file}: {name} without a unit is kept only as a custom value. Put the "
                "unit in the header, as in weight (g) or age (days)."
            )
            return CUSTOM + name
        return "general.subject.description" if name == "description" else key_of(name)

    def _read(self, name: str, cell: str, form: str, place: str) -> str | date:
        if name == "date_of_birth":
            try:
                return parse_date(cell)
            except ConversionError as error:
                raise ConversionError(f"{place}: {error}") from None
        if name == "sex":
            return _SEXES.get(cell.lower()) or (cell.upper() if len(cell) == 1 else cell)
        number = self._number(cell)
        if name in _UNITS and not number and "," in cell and to_number(cell, ",") is not None:
            raise ConversionError(
                f"{place}: the comma in {cell} may mark decimals or thousands. Use a point."
            )
        if form != "{}" and not number and not _WITH_OWN_UNIT.search(cell):
            raise ConversionError(
                f"{place}: {cell!r} is not a number. Give one, or empty the cell."
            )
        return form.format(number) if number else cell

    def _number(self, cell: str) -> str | None:
        """With a decimal point, and every digit as it was typed."""
        cell = unicodedata.normalize("NFKC", cell) if _WIDE_NUMBER.fullmatch(cell) else cell
        if self._marks == {","} or decimal_marks([cell]) == {","}:
            cell = cell.replace(",", ".")
        if re.fullmatch(r"(?i)[+-]?\d\.\d+e[+-]\d\d?", cell):  # Excel's scientific format
            return f"{Decimal(cell):f}"
        return cell if re.fullmatch(r"[+-]?(\d+(\.\d+)?|\.\d+)", cell) else None
