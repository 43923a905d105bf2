"""A built-in analysis' options, checked, and remembered with their defaults for the file."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.values import Table
from exp2nwb.workflow.provenance import without_paths

LAYOUT_FORMAT = 1
_YES, _NO = ("true", "yes", "on", "1"), ("false", "no", "off", "0", "none")

Span = tuple[float, float]


class Parameters:
    def __init__(self, session: AnalysisSession, analysis: str) -> None:
        self._session = session
        self.values: dict[str, Any] = {"analysis": analysis, "format": LAYOUT_FORMAT}

    def wrong(self, name: str, wanted: str) -> ConversionError:
        given = self._session.options.get(name, self.values.get(name))
        return self._session.fault(f"the option {name} is {given!r}. Give {wanted}.")

    def keep(self, name: str, value: Any) -> Any:
        self.values[name] = value
        return value

    def text(self, name: str, default: str | None = None) -> Any:
        value = self._session.options.get(name, default)
        if isinstance(value, list | tuple | dict):
            raise self.wrong(name, "one value")
        return self.keep(name, None if value is None else str(value).strip())

    def texts(self, name: str) -> list[str]:
        value = self._session.options.get(name, [])
        items = value if isinstance(value, list | tuple) else str(value).split(",")
        return self.keep(name, [str(item).strip() for item in items])

    def choice(self, name: str, choices: Sequence[str]) -> str:
        """The first choice is the default."""
        value = self.text(name, choices[0]).lower()
        if value not in choices:
            raise self.wrong(name, f"one of {listing(choices)}")
        return self.keep(name, value)

    def flag(self, name: str, default: bool) -> bool:
        value = self.text(name, str(default)).lower()
        if value not in (*_YES, *_NO):
            raise self.wrong(name, "true or false")
        return self.keep(name, value in _YES)

    def number(
        self, name: str, default: float | None, least: float = -math.inf, most: float = math.inf
    ) -> Any:
        given = self._session.options.get(name, default)
        value = None if given is None else _finite(given)
        if given is not None and (value is None or not least <= value <= most):
            limits = f" from {least:g}" * (least > -math.inf) + f" to {most:g}" * (most < math.inf)
            raise self.wrong(name, f"a number{limits}, with a point and no unit")
        return self.keep(name, value)

    def positive(self, name: str, default: float | None) -> Any:
        value = self.number(name, default)
        if value is not None and value <= 0:
            raise self.wrong(name, "a number above 0")
        return value

    def count(self, name: str, default: int | None, least: int = 0, most: float = math.inf) -> Any:
        value = self.number(name, default, least, most)
        if value is not None and not value.is_integer():
            raise self.wrong(name, "a whole number")
        return self.keep(name, None if value is None else int(value))

    def automatic(self, name: str) -> float | None:
        """None for `auto`, the default; 0 for `none`; or else the number."""
        value = self.text(name, "auto").lower()
        if value in ("auto", *_YES[:3]):
            return None
        number = 0.0 if value in _NO else _finite(value)
        if number is None:
            raise self.wrong(name, "auto, none or a number")
        return self.keep(name, number)

    def span(self, name: str, default: Span | None) -> Any:
        given = self._session.options.get(name, default)
        if given is None:
            return self.keep(name, None)
        items = re.split(r"[,:]", given.strip("()")) if isinstance(given, str) else given
        ends = [_finite(item) for item in items] if np.iterable(items) else []
        if len(ends) != 2 or ends[0] is None or ends[1] is None or ends[0] >= ends[1]:
            raise self.wrong(name, f"a start and a later end in seconds, as in -O {name}=-1,2")
        return self.keep(name, (ends[0], ends[1]))

    def name(self, default: str) -> str:
        """What the results are called in the file."""
        name = self.text("name", re.sub(r"[^\w-]", "_", default))
        if not re.fullmatch(r"[\w-]{1,100}", name):
            raise self.wrong("name", "letters, digits, _ and - only")
        return name

    def table(self, key: str) -> dict[str, Any]:
        values = [
            json.dumps(value.item() if isinstance(value, np.generic) else without_paths(value))
            for value in self.values.values()
        ]
        table = Table(
            {"parameter": list(self.values), "value": values},
            {"parameter": "The name of an option.", "value": "The value that was used, as JSON."},
        )
        return {key: table, f"{key}.description": "How these results were calculated."}


def _finite(value: Any) -> float | None:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None
