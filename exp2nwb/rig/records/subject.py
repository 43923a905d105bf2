"""What the surgery sheet and the water log say of an animal, by NWB key."""

import re
from datetime import UTC, date, datetime, time, tzinfo
from pathlib import Path
from typing import Any

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.keys import did_you_mean
from exp2nwb.rig.records.tabs import Tab, folded, read_tabs
from exp2nwb.rig.records.values import Calendar, grams
from exp2nwb.rig.records.water import is_new, log_file, read_log
from exp2nwb.sheets.cells import is_blank
from exp2nwb.sheets.grids import Row

_SEXES = {"m": "M", "male": "M", "♂": "M", "f": "F", "female": "F", "♀": "F"}
_SEXES |= {"u": "U", "unknown": "U", "?": "U", "o": "O", "other": "O"}
_SPECIES = {"mouse": "Mus musculus", "rat": "Rattus norvegicus"}
_IDENTITY = ("sex", "genotype", "strain", "species")
_HUSBANDRY = ("ear_punch", "cage", "housing", "status")
_DRUG = re.compile(
    r"\b(lrs|ringer|saline|ketoprofen|buprenorphine|dexamethasone|meloxicam|carprofen|isoflurane"
    r"|ketamine|xylazine|lidocaine|bupivacaine|an(a?esthe|alge)|drug)"
)
_VIRUS = re.compile(r"^(injection|virus)")

Weighing = tuple[date, float, str]  # the day, grams, and where it is written


def subject_metadata(
    animal: str, surgery: Path | None, water: Path | None, when: datetime, timezone: tzinfo | None
) -> dict[str, Any]:
    """JSON values by NWB key. What the sheets date after the day of `when` is left out."""
    zone = timezone or when.tzinfo or UTC
    today = (when.astimezone(zone) if when.tzinfo else when).date()
    found: dict[str, Any] = {"general.subject.subject_id": animal}
    notes: list[str] = []
    weighings: list[Weighing] = []
    if surgery:
        tab, rows = _find_animal(surgery, animal)
        calendar = Calendar(tab)
        found |= _identity(tab, rows, calendar, today, zone)
        dated = [(calendar.day(row, "date"), row) for row in rows]
        done = [(day, row) for day, row in dated if (day or today) <= today]
        done.sort(key=lambda pair: pair[0] or date.min)
        found |= _procedures(tab, done)
        notes += _husbandry(tab, [row for _, row in done] or rows)
        for day, row in done:
            if weight := grams(tab, row):
                weighings.append((day or date.min, weight, "in the surgery sheet"))
    if water and not is_new(file := log_file(water, animal)):
        notes += _water(file, animal, today, weighings)
    if weighings:
        day, weight, where = sorted(weighings, key=lambda weighing: weighing[0])[-1]
        found["general.subject.weight"] = f"{weight:g} g"
        notes.append(f"Weighed {'' if day == date.min else f'on {day}, '}{where}: {weight:g} g")
    if notes:
        found["general.subject.description"] = "\n".join(notes)
    return found


def _find_animal(path: Path, animal: str) -> tuple[Tab, list[Row]]:
    tabs = [tab for tab in read_tabs(path) if "animal" in tab.columns]
    # One workbook may hold the water log too.
    tabs = [tab for tab in tabs if "water" not in tab.columns or "birth" in tab.columns]
    if not tabs:
        raise ConversionError(
            f"{path}: no surgery records were found in it. They need one row of headings, with "
            "`id` and others such as `sex`, `dob` and `date`."
        )
    found = [(tab, rows) for tab in tabs if (rows := tab.rows_of(animal))]
    if not found:
        known = list(dict.fromkeys(tab.cell(row, "animal") for tab in tabs for row in tab.rows))
        raise ConversionError(
            f"{path}: it has no row for the animal {animal}.{did_you_mean(animal, known)} "
            f"Its animals are: {listing(filter(None, known)) or 'none'}. Check the id, or add a "
            "row."
        )
    if len(found) > 1:
        raise ConversionError(
            f"{path}: the animal {animal} is in the sheets "
            f"{listing(tab.name for tab, _ in found)}. Keep it in one, or export this project's "
            "sheet alone."
        )
    return found[0]


def _identity(
    tab: Tab, rows: list[Row], calendar: Calendar, today: date, zone: tzinfo
) -> dict[str, str]:
    def value(row: Row, column: str) -> str:
        cell = tab.cell(row, column)
        if column == "birth" and (born := calendar.day(row, column)):
            if born > today:
                raise ConversionError(
                    f"{tab.place(row, column)}: {born} is after the session. Correct the date."
                )
            return datetime.combine(born, time(), zone).isoformat()
        if column == "sex" and cell and folded(cell) not in _SEXES:
            raise ConversionError(
                f"{tab.place(row, column)}: {cell!r} is not M, F, U or O. Give one."
            )
        return {"sex": _SEXES, "species": _SPECIES}.get(column, {}).get(folded(cell), cell)

    found = {}
    for column in (*_IDENTITY, "birth"):
        stated = {text: row for row in rows if (text := value(row, column))}
        if len(stated) > 1:
            first, second, *_ = stated.values()
            raise ConversionError(
                f"{tab.place(second, column)}: it disagrees with line {first[0]}, of the same "
                "animal. Correct one of them."
            )
        if stated:
            name = "date_of_birth" if column == "birth" else column
            found[f"general.subject.{name}"] = next(iter(stated))
    return found


def _husbandry(tab: Tab, rows: list[Row]) -> list[str]:
    latest = {c: cell for c in _HUSBANDRY for row in rows if (cell := tab.cell(row, c))}
    return [f"{tab.heading(column).rstrip(':')}: {cell}" for column, cell in latest.items()]


def _procedures(tab: Tab, done: list[tuple[date | None, Row]]) -> dict[str, str]:
    """Every other cell is kept under its own heading, which holds its unit."""
    elsewhere = ("animal", "birth", "date", "protocol", *_IDENTITY, *_HUSBANDRY)
    taken = {tab.columns[column] for column in elsewhere if column in tab.columns}
    texts: dict[str, list[str]] = {"surgery": [], "virus": [], "pharmacology": []}
    for day, (_, cells) in done:
        lines: dict[str, list[str]] = {key: [] for key in texts}
        for index, (heading, cell) in enumerate(zip(tab.header[1], cells, strict=False)):
            if index not in taken and not is_blank(cell) and cell.strip("-–—"):
                name = folded(heading)
                key = "pharmacology" if _DRUG.search(name) else "surgery"
                key = "virus" if _VIRUS.search(name) else key
                lines[key].append(f"{heading.rstrip(':') or 'note'}: {cell}")
        for key, own in lines.items():
            if own or (day and key == "surgery"):
                texts[key].append("\n".join([f"Surgery on {day}"] * bool(day) + own))
    found = {f"general.{key}": "\n\n".join(own) for key, own in texts.items()}
    protocols = dict.fromkeys(tab.cell(row, "protocol") for _, row in done)
    found["general.protocol"] = ", ".join(filter(None, protocols))
    return {key: text for key, text in found.items() if text}


def _water(file: Path, animal: str, today: date, weighings: list[Weighing]) -> list[str]:
    """Adds the last weighing, and describes the last entry. Older rows may hold anything."""
    log = read_log(file, animal)
    tab, amounts = log.tab, ("water", "dispensed", "supplement")
    past = [
        (max(days), row)
        for row in log.rows
        if (days := [day for day in log.calendar.readings(row, "date") if day <= today])
    ]
    for row in log.rows:  # an entry with a mistyped date may be the latest
        is_entry = tab.cell(row, "weight") and re.search(r"\d", tab.cell(row, "date"))
        if is_entry and not log.calendar.readings(row, "date"):
            log.calendar.day(row, "date")
    rows = [row for _, row in sorted(past, key=lambda pair: pair[0])]
    for row in [row for row in rows if tab.cell(row, "weight")][-1:]:
        day, weight = log.calendar.day(row, "date"), grams(tab, row)
        if day and weight:
            weighings.append((day, weight, "in the water log"))
    return [
        f"Last water before this session, on {log.calendar.day(row, 'date')}: "
        + ", ".join(f"{tab.heading(c)} {tab.cell(row, c)}" for c in amounts if tab.cell(row, c))
        for row in [row for row in rows if any(tab.cell(row, c) for c in amounts)][-1:]
    ]
