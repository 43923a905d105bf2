"""A sheet whose columns have roles, and whose times come out in seconds."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import cached_property
from pathlib import Path

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors.table.headers import CLOCK_TEXT, SAMPLES, SECONDS, Header, time_unit

from exp2nwb import ConversionError, Session, Sheet, read_table

_LOOKS_LIKE_UNIX_TIME = 3e8
_DATE_AND_TIME = re.compile(r"\d{4}\b.*\d:\d\d|\d{4}-\d\d-\d\d")


class TimedSheet:
    def __init__(self, session: Session, file: Path) -> None:
        self.session, self.file = session, file
        self.zero: datetime | None = None  # the instant of time 0, if the file tells
        self._unix_zero: int | None = None
        start = _options.text(session, "clock_start")
        self._is_unix = start is not None and start.lower() == "unix"
        if start and not self._is_unix:
            self.zero = session.localize(start, file)

    @cached_property
    def sheet(self) -> Sheet:
        names = ("sheet", "separator", "decimal", "encoding")
        sheet = read_table(self.file, **{name: _options.text(self.session, name) for name in names})
        if not len(sheet):
            raise ConversionError(
                f"{self.file}: it has no rows. Fill it, or list it under `ignore`."
            )
        return sheet

    @cached_property
    def headers(self) -> list[Header]:
        return [Header.parse(text) for text in self.sheet.headers]

    @cached_property
    def stated(self) -> dict[str, list[Header]]:
        """The `columns` option: NWB's names, and the headers that each stands for."""
        given = self.session.options.get("columns") or {}
        if isinstance(given, list) and len(given) == len(self.headers):
            return {str(name): [header] for name, header in zip(given, self.headers, strict=True)}
        if not isinstance(given, Mapping):
            raise ConversionError(
                f"{self.file}: the option columns is {given!r}. Give NWB's name and the header for "
                "each, as in {start_time: begin}, or a list with a name for every column."
            )
        return {
            str(name): [
                self._header(str(text)) for text in (texts if isinstance(texts, list) else [texts])
            ]
            for name, texts in given.items()
        }

    def _header(self, text: str) -> Header:
        if found := self.sheet.find(text):
            return Header.parse(found)
        alike = [header for header in self.headers if header.plain == Header.parse(text).plain]
        if len(alike) != 1 or Header.parse(text).unit:
            raise ConversionError(
                f"{self.file}: the option columns names {text!r}, but the headers are: "
                f"{', '.join(self.sheet.headers)}. Give one of them."
            )
        return alike[0]

    def find(self, role: str, others: Sequence[str] = ()) -> Header | None:
        """The column for a role: the one stated, else one of that name, else of another."""
        if role in self.stated:
            return self.stated[role][0]
        used = [header for headers in self.stated.values() for header in headers]
        for names in ([role], others):
            plain = [name.replace("_", "") for name in names]
            found = [h for h in self.headers if h.plain in plain and h not in used]
            if len(found) > 1:
                raise ConversionError(
                    f"{self.file}: {' and '.join(h.text for h in found)} could each be the {role}. "
                    f"Choose one: -O 'columns.{role}={found[0].text}'."
                )
            if found:
                return found[0]
        return None

    def missing(self, *roles: str) -> ConversionError:
        example = ", ".join(f"{role}: HEADER" for role in roles)
        return ConversionError(
            f"{self.file}: no column is the {' or the '.join(roles)}. Its headers are: "
            f"{', '.join(self.sheet.headers)}. Say which with the option `columns`: "
            f'-O "columns={{{example}}}", or the same under `sources` in exp2nwb.yaml.'
        )

    def unit_of(self, header: Header) -> str:
        stated = _options.text(self.session, "time_unit")
        unit = time_unit(header.unit or stated or "s")
        if unit is None:
            where = f"the header {header.text!r}" if header.unit else "the option time_unit"
            raise ConversionError(
                f"{self.file}: {where} has the unit {header.unit or stated!r}, which is not one of "
                "time. Use s, ms, us, ns, min, h, hms, or samples with the option `rate`."
            )
        return unit

    def holds_dates(self, header: Header) -> bool:
        first = next((text for text in self.sheet.texts(header.text)[:1000] if ":" in text), "")
        return bool(_DATE_AND_TIME.search(first) or re.match(r"\d\d?[/.]\d\d?[/.]\d\d.*:", first))

    def seconds(self, header: Header, is_moment: bool = True) -> np.ndarray:
        if self.holds_dates(header):
            return self._from_dates(header)
        unit = self.unit_of(header)
        if unit == CLOCK_TEXT or any(":" in text for text in self.sheet.texts(header.text)[:100]):
            return self._from_clock_text(header, unit)
        numbers = self.sheet.numbers(header.text)
        scale = 1 / Fraction(self._rate(header)) if unit == SAMPLES else SECONDS[unit]
        if is_moment and self._is_unix and np.isfinite(numbers).any():
            if self._unix_zero is None:
                self._unix_zero = int(np.nanmin(numbers).item() * scale) // 3600 * 3600
                self.zero = datetime.fromtimestamp(0, UTC) + timedelta(seconds=self._unix_zero)
            # Subtracting first keeps nanoseconds that a float of epoch size would lose.
            lead = self._unix_zero / scale
            numbers = numbers - (int(lead) if lead.denominator == 1 else float(lead))
        seconds = numbers.astype(np.float64) * float(scale.numerator) / float(scale.denominator)
        if is_moment and (seconds > _LOOKS_LIKE_UNIX_TIME).any():
            self.session.warn(
                f"{self.file}: {header.text} reaches {np.nanmax(seconds):.4g} s, which is years. "
                "Set the option `time_unit` or, for Unix time, `clock_start: unix`."
            )
        return seconds

    def _rate(self, header: Header) -> float:
        rate = _options.number(self.session, "rate")
        if rate is None:
            raise ConversionError(
                f"{self.file}: {header.text} counts samples or frames, which are not seconds. "
                "Set the option `rate`, in Hz."
            )
        return rate

    def _from_dates(self, header: Header) -> np.ndarray:
        dates = self.sheet.dates(header.text)
        moments = [
            self.session.localize(date.isoformat(), self.file) if date else None for date in dates
        ]
        self.zero = zero = self.zero or min(filter(None, moments))
        return np.array(
            [(moment - zero).total_seconds() if moment else np.nan for moment in moments]
        )

    def _from_clock_text(self, header: Header, unit: str) -> np.ndarray:
        seconds = np.full(len(self.sheet), np.nan)
        for row, text in enumerate(self.sheet.texts(header.text)):
            match = re.fullmatch(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d*)?)", text)
            if text and (not match or unit != CLOCK_TEXT):
                raise ConversionError(
                    f"{self.sheet.place(header.text, row)}: {text!r} is not a number of seconds. "
                    "For elapsed [hours:]minutes:seconds, set `time_unit: hms`; for times of day, "
                    "also set `clock_start` to that day's date."
                )
            if match:
                minutes = 60 * int(match[1] or 0) + int(match[2])
                seconds[row] = 60 * minutes + float(match[3].replace(",", "."))
        return seconds

    def description(self, default: str) -> str:
        stated = _options.text(self.session, "description")
        return stated or " ".join([default, *self.sheet.title])
