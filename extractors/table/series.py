"""A table as one time series or, where its columns have different units, several."""

from collections import defaultdict
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors._timing import time_fields
from exp2nwb.extractors.table.headers import SAMPLES, Header
from exp2nwb.extractors.table.reading import TimedSheet
from exp2nwb.extractors.table.rows import MOMENTS

from exp2nwb import ConversionError, FileArray

_EXACT = 1e-6  # of a sample: a log's jitter is a measurement, so only true regularity is a rate


def series(sheet: TimedSheet, into: str) -> Dictionary:
    session = sheet.session
    if (array := _whole_array(sheet)) is not None:
        about = _options.text(session, "description") or f"Read from {sheet.file.name}."
        return _fields(sheet, into, array, None, about, {"rate": _options.number(session, "rate")})
    moment = sheet.find("timestamps", ("timestamp", *MOMENTS))
    timing = _timing(sheet, moment)
    chosen = sheet.stated.get("data") or [
        header
        for header in sheet.headers
        if header != moment
        and not (sheet.sheet.has_header and header.text == "1" == sheet.headers[0].text)
    ]
    if not chosen:
        raise sheet.missing("data")
    if left := [h.text for h in sheet.headers if h not in chosen and h != moment]:
        session.note(f"the columns {', '.join(left)} are not stored")
    by_unit: dict[str | None, list[Header]] = defaultdict(list)
    for header in chosen:
        by_unit[header.unit].append(header)
    if len(by_unit) > 1 and any(
        name in session.options for name in ("unit", "conversion", "offset")
    ):
        raise ConversionError(
            f"{sheet.file}: its columns have different units, so one `unit` or `conversion` cannot "
            "fit all. List the file once for each, with `columns: {data: HEADER}`."
        )
    found: Dictionary = {}
    for unit, headers in by_unit.items():
        path = into if len(by_unit) == 1 else f"{into}_{safe_name(headers[0].label)}"
        names = ", ".join(header.text for header in headers)
        about = sheet.description(f"Read from {sheet.file.name}. Columns: {names}.")
        found |= _fields(sheet, path, _stacked(sheet, headers), unit, about, timing)
    return found


def _whole_array(sheet: TimedSheet) -> Any:
    """A plain .npy file is the data itself, and may be far too large to load."""
    if sheet.file.suffix.lower() != ".npy" or "columns" in sheet.session.options:
        return None
    array = FileArray.from_npy(sheet.file)
    return None if array.dtype.names else array


def _timing(sheet: TimedSheet, moment: Header | None) -> Dictionary:
    if moment is None:
        return {"rate": _options.number(sheet.session, "rate")}
    times = sheet.seconds(moment)
    faults = np.flatnonzero(~(np.diff(times, prepend=-np.inf) >= 0))
    if len(faults):
        raise ConversionError(
            f"{sheet.sheet.place(moment.text, faults[0])}: the time is missing, or earlier than "
            "the one above. A series' times must rise; mend or remove the row."
        )
    nominal = _options.number(sheet.session, "rate") if sheet.unit_of(moment) == SAMPLES else None
    return time_fields(times, _EXACT, nominal)


def _stacked(sheet: TimedSheet, headers: list[Header]) -> np.ndarray:
    columns = [sheet.sheet.numbers(header.text) for header in headers]
    data = columns[0] if len(columns) == 1 else np.column_stack(columns)
    for header, column in zip(headers, columns, strict=True):
        if data.dtype.kind == "f" and column.dtype.kind in "iu" and (np.abs(column) > 2**53).any():
            raise ConversionError(
                f"{sheet.file}: the integers of {header.text} would lose digits beside fractions. "
                "List the file once for each, with `columns: {data: HEADER}`."
            )
    return data


def _fields(
    sheet: TimedSheet, path: str, data: Any, unit: str | None, description: str, timing: Dictionary
) -> Dictionary:
    session = sheet.session
    stated = _options.text(session, "unit")
    conversion = _options.number(session, "conversion", positive=False)
    if unit and stated and unit != stated and conversion is None:
        session.warn(
            f"{sheet.file}: its header says {unit}, but it is stored unscaled as {stated}."
        )
    if conversion is not None and not stated:
        unit = None  # the header's unit is that of the values before conversion
    fields = {
        "data": data,
        "unit": stated or unit,
        "conversion": conversion,
        "offset": _options.number(session, "offset", positive=False),
        "description": description,
        **timing,
    }
    return {f"{path}.{name}": value for name, value in fields.items()}
