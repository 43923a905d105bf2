"""Reading options, with a message for a value of the wrong kind."""

import math
from collections.abc import Sequence

from exp2nwb import ConversionError, Session


def _wrong(session: Session, name: str, wanted: str) -> ConversionError:
    return ConversionError(
        f"{session.path}: the option {name} is {session.options[name]!r}. Give {wanted}."
    )


def number(session: Session, name: str, positive: bool = True) -> float | None:
    value = session.options.get(name)
    if value is None:
        return None
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result) or (positive and result <= 0):
        raise _wrong(session, name, f"a number{' above 0' * positive}, with a point and no unit")
    return result


def count(session: Session, name: str) -> int | None:
    value = number(session, name)
    if value is not None and not value.is_integer():
        raise _wrong(session, name, "a whole number")
    return None if value is None else int(value)


def text(session: Session, name: str) -> str | None:
    value = session.options.get(name)
    if isinstance(value, list | dict):
        raise _wrong(session, name, "one value")
    return None if value is None else str(value)


def choice(session: Session, name: str, choices: Sequence[str]) -> str:
    """The first choice is the default."""
    value = (text(session, name) or choices[0]).lower()
    if value not in choices:
        raise _wrong(session, name, " or ".join(choices))
    return value


def flag(session: Session, name: str, default: bool = False) -> bool:
    value = (text(session, name) or str(default)).lower()
    if value not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise _wrong(session, name, "true or false")
    return value in ("true", "yes", "on", "1")
