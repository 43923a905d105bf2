"""One comparison of a condition. The kind of the value decides what the typed text means."""

import math
import operator
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import cached_property
from itertools import repeat
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import natural_order
from exp2nwb.model.numbers import parse_number

ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_YEAR_FIRST = re.compile(
    r"(?i)(\d{4})(?:[-/._](\d\d?)(?:[-/._](\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?)?)?"
)
_AMOUNT = r"(\d{1,20}(?:\.\d{1,20})?)"
_DURATION = re.compile(
    f"(?i)P(?=.*\\d)(?:{_AMOUNT}Y)?(?:{_AMOUNT}M)?(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?(?:T(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?"
)
_SECONDS = (31_557_600, 2_629_800, 604_800, 86_400, 3600, 60, 1)  # a year is 365.25 days
_MASS = re.compile(rf"(?i){_AMOUNT}\s*(mg|g|kg)")
_MILLIGRAMS = {"mg": 1, "g": 1000, "kg": 1_000_000}


@dataclass(frozen=True)
class _Quantity:
    example: str  # which also tells the kinds apart
    low: Fraction | float
    high: Fraction | float


def _seconds(text: str) -> Fraction | None:
    if not (match := _DURATION.fullmatch(text)):
        return None
    amounts = (Fraction(amount or 0) for amount in match.groups())
    return sum(map(operator.mul, amounts, _SECONDS), Fraction())


def _quantity(text: str) -> _Quantity | None:
    """A weight, an age, or a range of ages as NWB writes it: P90D/P100D or P90D/."""
    if match := _MASS.fullmatch(text):
        mass = Fraction(match[1]) * _MILLIGRAMS[match[2].lower()]
        return _Quantity("20g", mass, mass)
    first, slash, last = text.partition("/")
    low = _seconds(first) if first or not last else 0
    high = _seconds(last) if last else math.inf if slash else low
    return None if low is None or high is None else _Quantity("P60D", low, high)


@dataclass(frozen=True)
class Comparison:
    field: str
    sign: str
    wanted: str

    def holds(self, value: Any) -> bool:
        """A field that is absent fits nothing; a list fits if one of its items does."""
        items = value if isinstance(value, list) else [value]
        if self._number is not None and set(map(type, items)) <= {int, float}:
            found = any(map(ORDERS.get(self.sign, operator.eq), items, repeat(self._number)))
        else:
            found = any(self._fits(item) for item in items if item is not None)
        return value is not None and found != (self.sign == "!=")

    def _compare(self, own: Any, wanted: Any) -> bool:
        return bool(ORDERS.get(self.sign, operator.eq)(own, wanted))

    def _fits(self, value: Any) -> bool:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and self._number is not None:
            return self._compare(value, self._number)
        text = value.isoformat() if isinstance(value, date) else str(value)
        if self.sign not in ORDERS:
            own, wanted = text.casefold(), self.wanted.casefold()
            if own == wanted or fnmatchcase(own, wanted):
                return True
            if re.search(r"[*?[]", wanted):
                return False
        if isinstance(value, date):
            return self._fits_date(value)
        if is_number and self.sign in ORDERS and self.wanted[:1].isdigit():
            raise self._error(f"its value {text} is a plain number. Give one too, without a unit.")
        return not is_number and self._fits_text(text.strip())

    def _fits_text(self, text: str) -> bool:
        is_order = self.sign in ORDERS
        if _ISO_DAY.fullmatch(text) and (is_order or _YEAR_FIRST.fullmatch(self.wanted)):
            with suppress(ValueError):
                parse = datetime.fromisoformat if ":" in text else date.fromisoformat
                return self._fits_date(parse(text))
        own, wanted = _quantity(text), self._quantity
        if own and wanted and own.example == wanted.example:
            return self._compare(own.low, wanted.low) and self._compare(own.high, wanted.high)
        if not is_order or wanted:
            return False
        if self._number is None:
            return self._compare(natural_order(text), natural_order(self.wanted))
        if own:
            raise self._error(f"its value {text} has a unit. Give one too, as in {own.example}.")
        number = parse_number(text)
        return number is not None and self._compare(number, self._number)

    def _fits_date(self, value: date) -> bool:
        """On as much as was typed, and by the value's own clock unless a zone was typed."""
        wanted = self._moment
        if isinstance(wanted, datetime):
            if isinstance(value, datetime) and value.tzinfo:
                return self._compare(value, wanted)
            wanted = wanted.timetuple()[:6]
        return self._compare(value.timetuple()[: len(wanted)], wanted)

    @cached_property
    def _number(self) -> int | float | None:
        return parse_number(self.wanted)

    @cached_property
    def _quantity(self) -> _Quantity | None:
        return _quantity(self.wanted)

    @cached_property
    def _moment(self) -> tuple[int, ...] | datetime:
        try:
            if match := _YEAR_FIRST.fullmatch(self.wanted):
                numbers = tuple(int(number) for number in match.groups() if number)
                full: Any = (*numbers, *(1, 1, 1, 0, 0, 0)[len(numbers) :])
                datetime(*full)
                return numbers
            from exp2nwb.model.dates import parse_date

            moment = parse_date(self.wanted)
        except (ValueError, ConversionError):
            raise self._error(
                f"{self.wanted} is not a date with only one reading. Write it as 2024, 2024-05, "
                "2024-05-31 or 2024-05-31T14:30."
            ) from None
        if isinstance(moment, datetime):
            return moment if moment.tzinfo else moment.timetuple()[:6]
        return moment.timetuple()[:3]

    def _error(self, cause: str) -> ConversionError:
        return ConversionError(f"the condition {self.field} {self.sign} {self.wanted}: {cause}")
