"""The option `sync`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

from exp2nwb.exp2dict.options import nested
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import did_you_mean

_KEYS = ("own", "reference", "offset")
_FORM = "Write sync: {own: FILE or NWB PATH, reference: FILE or NWB PATH}."


@dataclass(frozen=True)
class Side:
    path: str
    selectors: dict[str, Any]

    def __str__(self) -> str:
        chosen = ", ".join(f"{name}={value}" for name, value in self.selectors.items())
        return f"{self.path} ({chosen})" if chosen else self.path


@dataclass(frozen=True)
class SyncRequest:
    own: Side | None  # None: the source's frames
    reference: Side
    offset: float | None


def parse_request(given: Any) -> SyncRequest:
    if not isinstance(given, Mapping):
        raise ConversionError(f"it is {given!r}. {_FORM}")
    fields = nested({str(key): value for key, value in given.items()})
    for name in fields:
        if name not in _KEYS:
            raise ConversionError(
                f"it has no key {name}.{did_you_mean(name, _KEYS)} Its keys are own, reference "
                "and offset."
            )
    if "reference" not in fields:
        raise ConversionError(f"its `reference` is missing. {_FORM}")
    offset = fields.get("offset")
    if offset is not None and not is_number(offset):
        raise ConversionError(f"its offset is {offset!r}. Give a number of seconds.")
    own = fields.get("own", "frames")
    return SyncRequest(
        None if own == "frames" else _side("own", own),
        _side("reference", fields["reference"]),
        offset,
    )


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and isfinite(value)


def _side(name: str, given: Any) -> Side:
    fields = dict(given) if isinstance(given, Mapping) else {"path": given}
    path = fields.pop("path", None)
    if path is None or isinstance(path, list | dict | bool) or not str(path).strip():
        raise ConversionError(
            f"its `{name}` is {given!r}. Give a file of times, an NWB path, or "
            "{path: events.NAME, COLUMN: VALUE}."
        )
    return Side(str(path), fields)
