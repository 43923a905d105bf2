"""Finding an animal's part of the water log."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.rig.records.tabs import Tab, is_named_for, read_tabs, same_animal
from exp2nwb.rig.records.values import Calendar
from exp2nwb.sheets.grids import Row

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_SUFFIXES = (*TEXT_SUFFIXES, ".xlsx", ".xlsm", ".xls", ".ods")
_TITLED = re.compile(r"(?i)\b(?:(?:mouse|animal|subject|rat)(?:[ _]?id)?|id)\b[\s:#=]*([^\s,;]+)")


@dataclass
class WaterLog:
    tab: Tab
    rows: list[Row]  # the animal's own
    calendar: Calendar

    def rows_on(self, day: date) -> list[Row]:
        maybe = [row for row in self.rows if day in self.calendar.readings(row, "date")]
        return [row for row in maybe if self.calendar.day(row, "date") == day]


def log_file(water: Path, animal: str) -> Path:
    """A folder holds a file for each animal."""
    if not water.is_dir():
        return water
    files = [file for file in sorted(water.iterdir()) if file.suffix.lower() in _SUFFIXES]
    own = [file for file in files if is_named_for(file.stem, animal) and file.name[0] not in ".~"]
    if len(own) > 1:
        raise ConversionError(
            f"{water}: {listing(file.name for file in own)} are all named for {animal}. Keep one."
        )
    return own[0] if own else water / (re.sub(r"[^\w.-]", "_", animal) + ".csv")


def is_new(file: Path) -> bool:
    """Whether it is a log that the first session will start."""
    if file.suffix.lower() not in TEXT_SUFFIXES or not file.parent.is_dir():
        return False
    return not file.stat().st_size if file.exists() else not file.is_symlink()


def read_log(file: Path, animal: str) -> WaterLog:
    tabs = [tab for tab in read_tabs(file, prefer=animal) if _is_log(tab)]
    if not tabs:
        raise ConversionError(
            f"{file}: no water log was found in it. It needs the headings `date` and "
            "`water given (ml)` in one row."
        )
    shared = [tab for tab in tabs if "animal" in tab.columns]
    own = [tab for tab in tabs if tab not in shared and _is_of(tab, animal, len(tabs) == 1)]
    found = own or [tab for tab in shared if tab.rows_of(animal)] or shared
    if not found:
        raise ConversionError(
            f"{file}: nothing says which part of this water log is that of {animal}. Add a "
            f"column `id`, or name the animal's own {'sheet' if tabs[0].name else 'file'} {animal}."
        )
    if len(found) > 1:
        raise ConversionError(
            f"{file}: the sheets {listing(tab.name for tab in found)} could each be the water log "
            f"of {animal}. Keep its rows in one sheet, or name that sheet {animal}."
        )
    tab = found[0]
    rows = tab.rows if own else tab.rows_of(animal)
    return WaterLog(tab, rows, Calendar(tab, is_daily=True))


def _is_log(tab: Tab) -> bool:
    return "date" in tab.columns and ("water" in tab.columns or "dispensed" in tab.columns)


def _is_of(tab: Tab, animal: str, is_alone: bool) -> bool:
    names = [tab.name or "", tab.path.stem if is_alone else ""]
    titled = [name for line in tab.title for name in _TITLED.findall(line)]
    return any(is_named_for(name, animal) for name in names) or any(
        same_animal(name, animal) for name in (*titled, *tab.title)
    )
