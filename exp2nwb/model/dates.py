"""Dates and time zones. The converting computer's own zone is never used."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from exp2nwb.model.errors import ConversionError

_MONTHS = "january february march april may june july august september october november december"
_OFFSET = r"(?:UTC|GMT)?\s*([+-])(\d\d?):?(\d\d)?"
_CLOCK = re.compile(
    r"(?i)(?:[T_]|,?\s+(?:at\s+)?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?"
    rf"\s*(Z|UTC|GMT|{_OFFSET})?$"
)


def parse_zone(name: str) -> tzinfo:
    name = name.strip()
    if name.upper() in ("Z", "UTC", "GMT"):
        return UTC
    if (match := re.fullmatch(_OFFSET, name)) and int(match[2]) < 24:
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        wanted = name.casefold().replace(" ", "_")
        for known in available_timezones():
            if known.casefold() == wanted:
                return ZoneInfo(known)
    raise ConversionError(
        f"{name!r} is not a time zone. Give a name such as America/New_York or Europe/London, "
        "or an offset such as +01:00."
    )


def parse_date(value: Any) -> date:
    """A date or datetime from any spelling that has only one reading."""
    if isinstance(value, np.datetime64):
        value = str(value)
    if isinstance(value, date):
        return value
    text = value.decode() if isinstance(value, bytes) else str(value).strip()
    for parse in (date.fromisoformat, datetime.fromisoformat, _parse_spelt_date):
        try:
            return parse(text)
        except ValueError:
            continue
    raise ConversionError(
        f"{text!r} is not a date with only one reading. Write it as 2024-05-31T14:30:00."
    )


def _parse_spelt_date(text: str) -> date:
    text = re.sub(r"( \d\d?:\d\d:\d\d)( \d{4})$", r"\2\1", text)  # as C's ctime writes it
    clock = _CLOCK.search(text)
    day = _parse_day(text[: clock.start()] if clock else text)
    if not clock:
        return day
    hour = int(clock[1])
    if clock[5]:
        if not 1 <= hour <= 12:
            raise ValueError(text)
        hour = hour % 12 + 12 * (clock[5].lower() == "pm")
    microsecond = int((clock[4] or "").ljust(6, "0")[:6])
    zone = parse_zone(clock[6]) if clock[6] else None
    return datetime(
        day.year, day.month, day.day, hour, int(clock[2]), int(clock[3] or 0), microsecond, zone
    )


def _parse_day(text: str) -> date:
    text = re.sub(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text.lower())
    years = [number for number in numbers if len(number) == 4]
    rest = [int(number) for number in numbers if len(number) != 4]
    if len(years) == 1 and len(words) == 1 and len(rest) == 1 and len(words[0]) >= 3:
        for month, name in enumerate(_MONTHS.split(), 1):
            if name.startswith(words[0]):
                return date(int(years[0]), month, rest[0])
    if len(years) == 1 and not words and len(rest) == 2:
        if numbers[0] == years[0]:
            return date(int(years[0]), *rest)
        if max(rest) > 12 or rest[0] == rest[1]:
            return date(int(years[0]), min(rest), max(rest))
    raise ValueError(text)


def localize(value: Any, zone: tzinfo | None) -> datetime:
    """The instant that a date or time means, in `zone` if it names none itself."""
    moment = parse_date(value)
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    if moment.utcoffset() is None:
        if zone is None:
            raise ConversionError(
                f"the time {moment} has no time zone. Set `timezone` in exp2nwb.yaml to where it "
                "was recorded, or add --set timezone=America/New_York."
            )
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1 - moment.fold).utcoffset():
            raise ConversionError(
                f"the time {moment:%Y-%m-%d %H:%M:%S} falls in a change of the clocks in {zone}. "
                "Set `timezone` to the offset that the rig had, such as -04:00."
            )
    # With a fixed offset, differences between moments are true elapsed time.
    return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()))
