"""CSV, TSV, Excel and NumPy files as trials, other intervals, events or a time series."""

from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors._parts import Parts, as_parts, safe_name
from exp2nwb.extractors.table.reading import TimedSheet
from exp2nwb.extractors.table.rows import events, intervals
from exp2nwb.extractors.table.series import series

from exp2nwb import ConversionError, Session

_PLACES = "intervals.trials (default), intervals.NAME, events.NAME or acquisition.NAME"
TRIED_ON = "a real CSV file, and generated files"
OPTIONS = {
    "into": f"where it goes: {_PLACES}",
    "columns": "NWB's name for each header, as in {start_time: begin, stop_time: end}",
    "time_unit": "of time columns whose header names none: s (default), ms, us, ns, min, h, hms, "
    "samples",
    "clock_start": "the date and time that the times count from, or `unix`",
    "rate": "in Hz: of a series with no time column, or of times that count samples",
    "unit": "of a series' values, after `conversion`",
    "conversion": "the factor from a series' stored values to its unit",
    "offset": "added to a series' values after `conversion`",
    "name": "the last name of `into`",
    "description": "what the table or series holds",
    "sheet": "the sheet of a workbook",
    "separator": "between cells, if it is not found by itself",
    "decimal": "the decimal mark, if numbers such as 1,234 leave it open",
    "encoding": "of a text file that is not Unicode, such as cp1250",
}

_SUFFIXES = (".csv", ".tsv", ".txt", ".ssv", ".xlsx", ".xlsm", ".xls", ".ods", ".npy", ".npz")


def detect(path: Path) -> bool:
    is_named = path.name.lower().partition(".")[0] == "trials" and len(path.suffixes) == 1
    return is_named and path.suffix.lower() in _SUFFIXES and path.is_file()


def parts(session: Session) -> Parts:
    file = _the_file(session)
    session.claim(file)
    into = _target(session, file)
    sheet = TimedSheet(session, file)
    build = {"intervals": intervals, "events": events}.get(into.partition(".")[0], series)
    dictionaries = {into: build(sheet, into)}
    if sheet.zero:
        dictionaries["top_datasets"] = {"session_start_time": sheet.zero}
    return as_parts(dictionaries)


def _the_file(session: Session) -> Path:
    if session.path.is_file():
        return session.path
    tables = session.files(*(f"*{suffix}" for suffix in _SUFFIXES))
    chosen = tables if len(tables) == 1 else [file for file in tables if detect(file)]
    if len(chosen) != 1:
        names = ", ".join(file.name for file in tables[:10]) or "none"
        raise ConversionError(
            f"{session.path}: give the path of one table. This folder has: {names}."
        )
    return chosen[0]


def _target(session: Session, file: Path) -> str:
    into = (_options.text(session, "into") or "intervals.trials").strip("/").replace("/", ".")
    into = f"intervals.{into}" if into in ("trials", "epochs", "invalid_times") else into
    if into in ("intervals", "events", "acquisition", "stimulus.presentation"):
        into = f"{into}.{safe_name(file.stem)}"
    if "." not in into:
        raise ConversionError(f"{file}: the option into is {into!r}. Give {_PLACES}.")
    name = session.options.get("name") if "into" in session.options else None
    return f"{into.rpartition('.')[0]}.{safe_name(name)}" if name else into
