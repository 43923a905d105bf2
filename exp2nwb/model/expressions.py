"""Conditions such as `rate >= 1000 AND NOT name = lick*`. They are parsed, never run."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from exp2nwb.model.comparisons import ORDERS, Comparison
from exp2nwb.model.errors import ConversionError

Lookup = Callable[[str], Any]
_Test = Callable[[Lookup], bool]

_TOKEN = re.compile(
    r"""\s*(?:(?P<sign>[()]|[<>=!]=|[<>=])|"(?P<q>[^"]*)"|'(?P<r>[^']*)'|(?P<word>[^\s()<>=!"']+))"""
)
_DEEPEST = 50


@dataclass(frozen=True)
class Condition:
    """Call it with a function that gives a field's value, or None for an absent field."""

    fields: tuple[str, ...]  # as typed, in order
    _test: _Test

    def __call__(self, lookup: Lookup) -> bool:
        return self._test(lookup)


def parse_condition(text: str) -> Condition:
    parser = _Parser(text)
    test = parser.parse()
    return Condition(tuple(dict.fromkeys(parser.fields)), test)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.position, self.depth = text.rstrip(), 0, 0
        self.fields: list[str] = []

    def parse(self) -> _Test:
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

    def _either(self) -> _Test:
        options = [self._both()]
        while self._take("OR"):
            options.append(self._both())
        return lambda lookup: any(option(lookup) for option in options)

    def _both(self) -> _Test:
        needs = [self._single()]
        while self._take("AND"):
            needs.append(self._single())
        return lambda lookup: all(need(lookup) for need in needs)

    def _single(self) -> _Test:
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
            field = self._text("the name of a field")
            self.fields.append(field)
            sign = self._take("=", "==", "!=", *ORDERS)
            if sign is None:
                raise self._error("one of = != < <= > >=")
            condition = _looking_up(Comparison(field, sign, self._text("a value")))
        self.depth -= 1
        return condition

    def _text(self, expected: str) -> str:
        token = _TOKEN.match(self.text, self.position)
        if not token or token["sign"]:
            raise self._error(expected)
        self.position = token.end()
        return token[str(token.lastgroup)]


def _negated(condition: _Test) -> _Test:
    return lambda lookup: not condition(lookup)


def _looking_up(comparison: Comparison) -> _Test:
    return lambda lookup: comparison.holds(lookup(comparison.field))
