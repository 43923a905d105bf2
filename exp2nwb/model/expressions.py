"""Conditions such as `rate >= 1000 AND NOT name = lick*`. They are parsed, never run."""

import operator
import re
from collections.abc import Callable
from datetime import date
from fnmatch import fnmatchcase
from typing import Any

from exp2nwb.model.casting import parse_number
from exp2nwb.model.errors import ConversionError

Lookup = Callable[[str], Any]
Condition = Callable[[Lookup], bool]

_TOKEN = re.compile(
    r"""\s*(?:(?P<sign>[()]|[<>=!]=|[<>=])|"(?P<q>[^"]*)"|'(?P<r>[^']*)'|(?P<word>[^\s()<>=!"']+))"""
)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_DEEPEST = 50


def parse_condition(text: str) -> Condition:
    return _Parser(text).parse()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.position, self.depth = text.rstrip(), 0, 0

    def parse(self) -> Condition:
        condition = self._either()
        if self.position < len(self.text):
            raise self._error("AND, OR or the end (quote a value that has spaces)")
        return condition

    def _error(self, expected: str) -> ConversionError:
        found = self.text[self.position :].strip()
        return ConversionError(
            f"the condition {self.text!r}, at character {self.position + 1}: expected {expected}, "
            f"found {found[:20]!r}. Write it as in: rate >= 1000 AND NOT name = lick*"
        )

    def _take(self, *wanted: str) -> str | None:
        token = _TOKEN.match(self.text, self.position)
        found = (token["sign"] or token["word"] or "").upper() if token else ""
        if not token or found not in wanted:
            return None
        self.position = token.end()
        return found

    def _either(self) -> Condition:
        options = [self._both()]
        while self._take("OR"):
            options.append(self._both())
        return lambda lookup: any(option(lookup) for option in options)

    def _both(self) -> Condition:
        needs = [self._single()]
        while self._take("AND"):
            needs.append(self._single())
        return lambda lookup: all(need(lookup) for need in needs)

    def _single(self) -> Condition:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise self._error("less nesting")
        if self._take("NOT"):
            condition = _negated(self._single())
        elif self._take("("):
            condition = self._either()
            if not self._take(")"):
                raise self._error("a closing bracket")
        else:
            field, _ = self._text("the name of a field")
            sign = self._take("=", "==", "!=", *_ORDERS)
            if sign is None:
                raise self._error("one of = != < <= > >=")
            condition = _comparison(field, sign, *self._text("a value"))
        self.depth -= 1
        return condition

    def _text(self, expected: str) -> tuple[str, bool]:
        token = _TOKEN.match(self.text, self.position)
        if not token or token["sign"]:
            raise self._error(expected)
        self.position = token.end()
        return token[str(token.lastgroup)], token.lastgroup != "word"


def _negated(condition: Condition) -> Condition:
    return lambda lookup: not condition(lookup)


def _comparison(field: str, sign: str, wanted: str, is_quoted: bool) -> Condition:
    number = None if is_quoted else parse_number(wanted)

    def fits(value: Any) -> bool:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return number is not None and bool(_ORDERS.get(sign, operator.eq)(value, number))
        text = value.isoformat() if isinstance(value, date) else str(value)
        if sign not in _ORDERS:
            return text.casefold() == wanted.casefold() or fnmatchcase(
                text.casefold(), wanted.casefold()
            )
        if number is None:
            return bool(
                _ORDERS[sign](text[: len(wanted)] if isinstance(value, date) else text, wanted)
            )
        own = parse_number(text)
        return own is not None and bool(_ORDERS[sign](own, number))

    def condition(lookup: Lookup) -> bool:
        """A field that is absent fits nothing; a list fits if one of its items does."""
        value = lookup(field)
        found = any(map(fits, value if isinstance(value, list) else [value]))
        return value is not None and found != (sign == "!=")

    return condition
