"""Tables of intervals and of events."""

import re
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors.table.headers import SAMPLES, SECONDS, Header, time_unit
from exp2nwb.extractors.table.reading import TimedSheet

from exp2nwb import ConversionError, Table

_STARTS = (
    "start",
    "start_times",
    "trial_start",
    "trial_start_time",
    "t_start",
    "onset",
    "onset_time",
)
_STOPS = (
    *("stop", "stop_times", "trial_stop", "trial_stop_time", "t_stop", "offset_time"),
    *("end", "end_time", "end_times", "trial_end", "trial_end_time", "t_end"),
)
MOMENTS = ("timestamps", "time", "times", "t", "event_time", "event_times", "onset", "onset_time")
# pynwb gives these names another meaning on a table.
_RESERVED = ("id", "name", "description", "colnames", "columns", "timeseries", "fields", "parent")
_LENGTHS = ("duration", "latency", "reactiontime", "responsetime")


def intervals(sheet: TimedSheet, into: str) -> Dictionary:
    start, stop = sheet.find("start_time", _STARTS), sheet.find("stop_time", _STOPS)
    if not sheet.sheet.has_header and len(sheet.headers) == 2 and not sheet.stated:
        start, stop = sheet.headers
    if start and start.plain == "onset":
        stop = stop or sheet.find("offset")
    duration = None if stop else sheet.find("duration")
    if not start or not (stop or duration):
        lacking = [
            role for role, h in (("start_time", start), ("stop_time", stop or duration)) if not h
        ]
        raise sheet.missing(*lacking)
    starts = sheet.seconds(start)
    stops = sheet.seconds(stop) if stop else starts + sheet.seconds(duration or start, False)
    _check_order(sheet, start, starts, stops)
    table = _Builder(sheet)
    table.add_time("start_time", start, starts)
    table.add_time("stop_time", stop, stops)
    return {into: table.finish(), f"{into}.description": sheet.description(_about(sheet))}


def events(sheet: TimedSheet, into: str) -> Dictionary:
    moment = sheet.find("timestamp", (*MOMENTS, "start_time", "start"))
    if len(sheet.headers) == 1:
        moment = sheet.headers[0]
    if not moment:
        raise sheet.missing("timestamp")
    times = sheet.seconds(moment)
    _check_order(sheet, moment, times, times)
    table = _Builder(sheet)
    table.add_time("timestamp", moment, times)
    if duration := sheet.find("duration"):
        table.add_time("duration", duration, sheet.seconds(duration, False))
    elif stop := sheet.find("stop_time", _STOPS):
        table.add_time("duration", None, sheet.seconds(stop) - times)
    return {into: table.finish(), f"{into}.description": sheet.description(_about(sheet))}


def _about(sheet: TimedSheet) -> str:
    return f"Read from {sheet.file.name}."


def _check_order(sheet: TimedSheet, header: Header, starts: np.ndarray, stops: np.ndarray) -> None:
    backwards, blank = np.flatnonzero(stops < starts), np.flatnonzero(~np.isfinite(starts + stops))
    if len(backwards):
        row = backwards[0]
        message = (
            f"{sheet.sheet.place(header.text, row)}: the stop ({stops[row]:g} s) is before the "
            f"start ({starts[row]:g} s), in {len(backwards)} of {len(starts)} rows. Check which "
            "columns these are, and their units."
        )
        if 2 * len(backwards) > len(starts):
            raise ConversionError(message)
        sheet.session.warn(message)
    if len(blank):
        sheet.session.warn(
            f"{sheet.sheet.place(header.text, blank[0])}: a time is missing, in {len(blank)} of "
            f"{len(starts)} rows. It is stored as NaN."
        )


class _Builder:
    def __init__(self, sheet: TimedSheet) -> None:
        self.sheet = sheet
        self.columns: dict[str, Any] = {}
        self.descriptions: dict[str, str] = {}
        self.moments: list[str] = []
        self.used: list[Header | None] = []

    def add_time(self, name: str, header: Header | None, seconds: np.ndarray) -> None:
        source = f"From the column {header.text}" if header else "Worked out from the other times"
        self._add(name, seconds, f"{source}, in seconds.")
        self.used.append(header)

    def _add(self, name: str, values: Any, description: str) -> None:
        while name in self.columns:
            name = f"original_{name}"
        self.columns[name], self.descriptions[name] = values, description

    def finish(self) -> Table:
        renamed = {headers[0]: name for name, headers in self.sheet.stated.items()}
        for header in self.sheet.headers:
            if header not in self.used:
                self._add_other(header, renamed.get(header))
        return Table(self.columns, self.descriptions, times=self.moments)

    def _add_other(self, header: Header, stated: str | None) -> None:
        sheet, file = self.sheet.sheet, self.sheet.file.name
        values = sheet.values(header.text)
        name = stated or re.sub(r"\s*[/:\\]\s*", "_", header.text)
        is_index = sheet.has_header and header.text == "1" and sheet.headers[0] == "1"
        if (name.lower() == "id" or is_index) and "id" not in self.columns and _are_ids(values):
            self.columns["id"] = values
        elif self._is_time(header, stated, values):
            name = stated or re.sub(r"\s*[/:\\]\s*", "_", header.label)
            is_moment = not header.plain.endswith(_LENGTHS)
            self.add_time(name, header, self.sheet.seconds(header, is_moment))
            self.moments += [list(self.columns)[-1]] * is_moment
        elif name.lower() == "tags":
            tags = [
                re.findall(r"[^,;|\s][^,;|]*?(?=\s*(?:[,;|]|$))", t)
                for t in sheet.texts(header.text)
            ]
            self._add("tags", tags, f"The column {header.text} of {file}.")
        else:
            name = (
                f"column_{name}" if name in _RESERVED or (name.isdigit() and not stated) else name
            )
            self._add(name, values, f"The column {header.text} of {file}.")

    def _is_time(self, header: Header, stated: str | None, values: np.ndarray) -> bool:
        """Any other column keeps its values, and with them the unit in its name."""
        if not (header.names_a_time or (stated and Header.parse(stated).names_a_time)):
            return False
        if values.dtype.kind not in "iuf":
            return (
                values.dtype == object and bool(self.sheet.zero) and self.sheet.holds_dates(header)
            )
        unit = time_unit(header.unit) if header.unit else "s"
        return unit in SECONDS or (unit == SAMPLES and "rate" in self.sheet.session.options)


def _are_ids(values: np.ndarray) -> bool:
    return values.ndim == 1 and values.dtype.kind == "i" and len(np.unique(values)) == len(values)
