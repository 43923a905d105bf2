"""A lab's sheet as rows under headings that we know by any of their usual names."""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.sheets.cells import is_blank, is_value
from exp2nwb.sheets.grids import Row, text_rows, workbook_rows
from exp2nwb.sheets.header import with_units
from exp2nwb.storage.text import read_text

# In order of preference, without case, spaces, punctuation or units.
_NAMES = {
    "animal": "animalid mouseid subjectid ratid id animal mouse subject rat animalname mousename "
    "animalnumber mousenumber",
    "sex": "sex gender",
    "genotype": "genotype",
    "strain": "strain background",
    "species": "species",
    "birth": "dob dateofbirth birthdate birthday born birth",
    "weight": "weight bodyweight mouseweight animalweight bodymass mass presurgeryweight",
    "ear_punch": "earpunch eartag earmark",
    "cage": "cage cageid cagenumber cageno",
    "housing": "locationhoused housing room",
    "status": "status",
    "date": "date surgerydate dateofsurgery sessiondate day",
    "time": "time",
    "protocol": "protocol protocolnumber iacuc iacucprotocol",
    "water": "watergiven totalwater watertotal water watervolume waterreceived total volume",
    "dispensed": "dispensed waterdispensed dispensedwater earned waterearned earnedwater taskwater",
    "supplement": "supplement supplemental supplementalwater supplementwater extrawater topup",
    "experimenter": "givenby experimenter initials user operator",
    "task": "behavior behaviour task activity",
    "session": "session sessionid sessionname",
}
_UNIT = re.compile(r"(?:^|[\s_(\[,/])(kg|g|grams?|ml|[uμ]l)[\s)\]:]*$")
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HEADER_WITHIN = 50  # rows


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def unit_of(text: str) -> str | None:
    found = _UNIT.search(folded(text))
    return found[1] if found else None


def _bare(heading: str) -> str:
    text = re.sub(r"[(\[].*?[)\]]", "", _UNIT.sub("", folded(heading)))
    return re.sub(r"[\W_]+", "", text)


def same_animal(cell: str, animal: str) -> bool:
    """Spreadsheets turn 007 into 7 or 7.0, and guard text with an apostrophe."""
    texts = (folded(text).removeprefix("'") for text in (animal, cell))
    ours, theirs = (re.sub(r"^0*(\d+)([.,]0)?$", r"\1", text) for text in texts)
    return ours == theirs


@dataclass
class Tab:
    path: Path
    name: str | None  # within a workbook
    separator: str | None  # of delimited text
    title: list[str]
    header: Row
    rows: list[Row]
    columns: dict[str, int]
    last_line: int

    @property
    def label(self) -> str:
        return f"{self.path}, sheet {self.name!r}" if self.name else str(self.path)

    def heading(self, column: str) -> str:
        return self.header[1][self.columns[column]]

    def cell(self, row: Row, column: str) -> str:
        """Empty where there is no such column, or the cell says n/a or the like."""
        index = self.columns.get(column, len(row[1]))
        text = row[1][index] if index < len(row[1]) else ""
        return "" if is_blank(text) or not text.strip("-–—") else text

    def place(self, row: Row, column: str) -> str:
        return f"{self.label}, line {row[0]}, column {self.heading(column)!r}"

    def rows_of(self, animal: str) -> list[Row]:
        exact = [row for row in self.rows if folded(self.cell(row, "animal")) == folded(animal)]
        alike = [row for row in self.rows if same_animal(self.cell(row, "animal"), animal)]
        spellings = {folded(self.cell(row, "animal")) for row in alike}
        if len(spellings) > 1 and "sex" in self.columns:  # a register may hold both 7 and 007
            return exact
        return alike


def read_tabs(path: Path, prefer: str | None = None) -> list[Tab]:
    """The tables that have known headings. A sheet named `prefer` is taken alone."""
    try:
        with path.open("rb") as file:
            is_workbook = file.read(4) in _WORKBOOK_STARTS
    except OSError as error:
        raise ConversionError(f"{describe(error)}. Check the path and its drive.") from error
    if not is_workbook:
        return sorted(_text_tabs(path), key=lambda tab: -len(tab.columns))[:1]
    names = _sheet_names(path)
    names = [name for name in names if prefer and is_named_for(name, prefer)] or names
    tabs = (_tab(path, name, None, workbook_rows(path, name)) for name in names)
    return [tab for tab in tabs if tab]


def is_named_for(name: str, animal: str) -> bool:
    """As `15`, `Mouse 15` and the exported `Water log - 15` are, but not `15-2` for `2`."""
    rest = re.sub(r"(?i)^(.* - |(water[\W_]*(log)?|mouse|animal|rat)[\W_]+)", "", name)
    rest = re.sub(r"(?i)[\W_]+water[\W_]*(log)?$", "", rest)
    return same_animal(name, animal) or same_animal(rest, animal)


def _sheet_names(path: Path) -> list[str]:
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as file:
            return list(CalamineWorkbook.from_filelike(file).sheet_names)
    except Exception as error:
        raise ConversionError(
            f"{path}: this workbook does not open ({describe(error)}). Save it again as .xlsx."
        ) from error


def _text_tabs(path: Path) -> Iterator[Tab]:
    text = read_text(path, warn=lambda message: warnings.warn(message, stacklevel=2))
    if "\x00" in text:
        raise ConversionError(f"{path}: this is neither plain text nor Excel. Export it as CSV.")
    for separator in ",;\t|":
        try:
            rows = text_rows(path, text, separator)
        except ConversionError:
            # Quotes make sense only with the right separator, which the header shows.
            lines = text.split("\n")[:_HEADER_WITHIN]
            if any(len(_columns(line.split(separator))) > 1 for line in lines):
                raise
            continue
        if tab := _tab(path, None, separator, rows):
            yield tab


def _columns(cells: list[str]) -> dict[str, int]:
    bare = [_bare(cell) for cell in cells]
    # A share of the baseline weight is not a weight.
    bare = [name * ("%" not in cell) for name, cell in zip(bare, cells, strict=True)]
    found = {
        column: next((bare.index(name) for name in names.split() if name in bare), None)
        for column, names in _NAMES.items()
    }
    return {column: index for column, index in found.items() if index is not None}


def _tab(path: Path, name: str | None, separator: str | None, rows: list[Row]) -> Tab | None:
    def known(row: Row) -> int:
        return 0 if any(map(is_value, row[1])) else len(_columns(row[1]))

    header = max(rows[:_HEADER_WITHIN], key=known, default=None)
    if header is None or known(header) < 2:
        return None
    at = rows.index(header)
    title = [" ".join(cells) for _, cells in rows[:at]]
    body = [r for r in rows[at + 1 :] if r[1] != header[1] and not r[1][0].startswith("# ")]
    headings, body = with_units(header[1], body)
    header = (header[0], headings)
    tab = Tab(path, name, separator, title, header, body, _columns(header[1]), rows[-1][0])
    for column in tab.columns:
        if [folded(cell) for cell in header[1]].count(folded(tab.heading(column))) > 1:
            raise ConversionError(
                f"{tab.label}: two columns are headed {tab.heading(column)!r}. Rename one."
            )
    for line, cells in body:
        if separator and len(cells) > len(header[1]):
            raise ConversionError(
                f"{path}, line {line}: it has {len(cells)} cells, but the header has "
                f"{len(header[1])}. Name every column, and quote cells that hold the separator."
            )
    return tab
