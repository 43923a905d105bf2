"""A lab's folder scheme, such as `{subject_id}/{date:%Y%m%d}_{session_id}`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime

from exp2nwb.model.errors import ConversionError

_NAME = re.compile(r"[^\W\d][\w.]*")
_DIRECTIVES = {
    "Y": r"\d{4}",
    "y": r"\d\d",
    "j": r"\d{3}",
    "b": r"[^\W\d_]{3}",
    "B": r"[^\W\d_]{3,9}",
    "%": "%",
    **dict.fromkeys("mdHMS", r"\d\d"),
}
_DATE_FORMAT = re.compile(r"%[A-Za-z](?:.*%[A-Za-z])?")
_EXTENSION = re.compile(r"\.[A-Za-z]\w*\$?$")

Values = dict[str, str | date]


@dataclass
class Level:
    """What one folder's name must look like. Without expressions it is `**`."""

    text: str
    shortest: re.Pattern[str] | None = None  # where earlier fields take as little as they can
    longest: re.Pattern[str] | None = None
    fields: list[tuple[str, str]] = field(default_factory=list)  # name, group
    date_formats: dict[str, str] = field(default_factory=dict)  # by group

    @property
    def is_any_depth(self) -> bool:
        return self.shortest is None

    def read(self, name: str, known: Values, other_way: bool = False) -> Values | None:
        """The known fields with this level's added, or None if the name does not fit."""
        expression = self.longest if other_way else self.shortest
        if not expression:
            return None
        # A field that is known already decides where the name divides.
        for field_name, group in self.fields:
            if isinstance(text := known.get(field_name), str):
                free = f"(?P<{group}>{'.+' if other_way else '.+?'})"
                pinned = expression.pattern.replace(free, f"(?P<{group}>{re.escape(text)})")
                expression = re.compile(pinned, re.DOTALL)
        if not (match := expression.fullmatch(name)):
            return None
        values = dict(known)
        for field_name, group in self.fields:
            value: str | date | None = match[group]
            if value and group in self.date_formats:
                value = _read_date(match[group], self.date_formats[group])
                if value is None:
                    return None
            if value and values.setdefault(field_name, value) != value:
                return None
        return values


class Pattern:
    def __init__(self, text: str) -> None:
        self.text = text
        try:
            self.levels = [_level(piece) for piece in _split(text) if piece not in ("", ".")]
            if not self.levels or self.levels[-1].is_any_depth:
                raise ValueError("its last level must name the session")
        except ValueError as error:
            raise ConversionError(
                f"the pattern {text}: {error}. Write it as in {{subject_id}}/{{session_id}}."
            ) from None
        self.fields = list(dict.fromkeys(n for level in self.levels for n, _ in level.fields))
        self.names_files = bool(_EXTENSION.search(self.levels[-1].text))


def _read_date(text: str, date_format: str) -> date | None:
    try:
        moment = datetime.strptime(text, date_format)
    except ValueError:
        return None
    return moment if "%H" in date_format else moment.date()


def _split(text: str) -> Iterator[str]:
    """At each slash outside braces and brackets, and at the backslash of a Windows path."""
    if text.startswith("/") or re.match(r"[A-Za-z]:[\\/]", text):
        raise ValueError("it must start below the root, not at the top of the drive")
    depth = start = 0
    for index, letter in enumerate(text):
        if index and text[index - 1] == "\\" and start != index:
            continue
        depth += (letter in "{[") - (letter in "}]" and depth > 0)
        is_windows = letter == "\\" and not _is_expression(text[start:].partition("/")[0])
        if depth == 0 and (letter == "/" or is_windows):
            yield text[start:index]
            start = index + 1
    yield text[start:]


def _is_expression(text: str) -> bool:
    return text.startswith(("re:", "^")) or "(?P<" in text.partition("{")[0]


def _level(text: str) -> Level:
    if text == "**":
        return Level(text)
    if text == "..":
        raise ValueError("it cannot lead out of the root")
    if _is_expression(text):
        expression = _compile(text.removeprefix("re:"), text)
        return Level(text, expression, expression, [(n, n) for n in expression.groupindex])
    level = Level(text)
    shortest, longest = [], []
    for name, rule in _pieces(text):
        if name is None:
            shortest.append(_literal(rule, ".*?"))
            longest.append(_literal(rule, ".*"))
            continue
        if not _NAME.fullmatch(name):
            raise ValueError(f"{{{name}}} in {text} needs a name of letters, digits and _")
        group = f"_{len(level.fields)}"
        level.fields.append((name, group))
        if _DATE_FORMAT.search(rule):
            level.date_formats[group], rule = rule, _date_expression(rule)
        elif rule:
            _compile(rule, f"{{{name}:{rule}}}")
        shortest.append(f"(?P<{group}>{rule or '.+?'})")
        longest.append(f"(?P<{group}>{rule or '.+'})")
    level.shortest, level.longest = (_compile("".join(p), text) for p in (shortest, longest))
    return level


def _pieces(text: str) -> Iterator[tuple[str | None, str]]:
    """Each field's name and rule, and None with the text between fields."""
    depth = start = 0
    for mark in re.finditer(r"\\.|[{}]", text):
        depth += (mark[0] == "{") - (mark[0] == "}")
        if mark[0] == "{" and depth == 1:
            yield from _outside_braces(text[start : mark.start()])
            start = mark.end()
        elif mark[0] == "}" and depth == 0:
            name, _, rule = text[start : mark.start()].partition(":")
            yield name.strip(), rule
            start = mark.end()
        elif depth < 0:
            break
    if depth:
        raise ValueError(f"the braces of {text} do not pair up")
    yield from _outside_braces(text[start:])


def _outside_braces(text: str) -> Iterator[tuple[str | None, str]]:
    if bare := _DATE_FORMAT.search(text):
        yield from [(None, text[: bare.start()]), ("date", bare[0]), (None, text[bare.end() :])]
    else:
        yield None, text


def _literal(text: str, star: str) -> str:
    globs = {"*": star, "?": "."}
    return f"(?i:{''.join(globs.get(letter) or re.escape(letter) for letter in text)})"


def _date_expression(date_format: str) -> str:
    used = re.findall("%(.?)", date_format)
    if unknown := [letter for letter in used if letter not in _DIRECTIVES]:
        raise ValueError(f"%{unknown[0]} is not one of %{' %'.join(_DIRECTIVES)}")
    has = set(used)
    is_whole = has & {"Y", "y"} and ("j" in has or ("d" in has and has & {"m", "b", "B"}))
    if not is_whole or len(has) < len(used):
        raise ValueError(
            f"the date {date_format} needs a year, a month and a day, once each. For a part of "
            r"a date, use a field such as {year:\d{4}}"
        )
    pieces = re.findall("%.|.", date_format)
    expression = ""
    for before, piece, after in zip(["", *pieces], pieces, [*pieces[1:], ""], strict=False):
        # Between separators, 2024-5-6 has only one reading.
        may_be_short = piece in ("%m", "%d", "%H") and "%" not in before + after
        rule = _DIRECTIVES[piece[1]] if len(piece) == 2 else re.escape(piece)
        expression += r"\d\d?" if may_be_short else rule
    return expression


def _compile(expression: str, shown: str) -> re.Pattern[str]:
    try:
        return re.compile(expression, re.DOTALL)
    except re.error as error:
        raise ValueError(f"{shown} is not a regular expression ({error})") from None
