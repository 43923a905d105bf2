"""Printing. Text from users' files is shown as text, never obeyed by the terminal."""

import json
import re
import sys
import traceback
from collections.abc import Iterable
from typing import Any

from exp2nwb.model.errors import ConversionError, describe

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", error: bool = False) -> None:
    shown = _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
    print(shown, file=sys.stderr if error else sys.stdout)


def section(title: str, lines: Iterable[str], error: bool = False) -> None:
    if lines := list(lines):
        say(f"\n{title}:", error)
        for line in lines:
            say(f"  {line}", error)


def say_json(value: Any) -> None:
    print(json.dumps(value, indent=2, default=str))


def report_failure(error: Exception, debug: bool) -> None:
    if debug:
        traceback.print_exception(error)
    if isinstance(error, ConversionError):
        for problem in error.problems:
            say(f"error: {problem}", error=True)
    elif isinstance(error, OSError):
        say(f"error: {describe(error)}. Check the path, its permissions and its drive.", error=True)
    else:
        say(
            f"error: exp2nwb failed unexpectedly ({describe(error)}). Your data and any earlier "
            "output are unchanged. Run again with -D, and report the traceback.",
            error=True,
        )
