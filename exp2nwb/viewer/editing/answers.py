"""What was typed into the metadata form, as a change to the file or as a metadata file."""

import json
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from exp2nwb.model.dates import parse_date
from exp2nwb.model.entities import PARAMETERS, address
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import START_TIME, split_key
from exp2nwb.model.numbers import parse_number
from exp2nwb.model.values import Entry, Typed
from exp2nwb.viewer.editing.saving import Change, check_text


@dataclass
class Field:
    """`value` is text, with a line for each item of a list, or for each row of a column.

    `required` names who asks for it. It is `stored` if the file has its key, even as `unknown`.
    With `is_text`, an answer stays text however much it looks like a number.
    """

    key: str
    group: str
    label: str
    kind: str = "text"  # or number, date, list or column
    value: str = ""
    unit: str | None = None
    about: str = ""
    required: str | None = None
    stored: bool = False
    is_text: bool = False
    choices: list[str] | None = None
    default: str | None = None
    faults: list[str] = field(default_factory=list)


def change_of(fields: list[Field], answers: dict[str, str]) -> Change:
    """An empty answer removes its field."""
    by_key, change, problems = {own.key: own for own in fields}, Change(blind=True), Problems()
    for key, text in answers.items():
        own = by_key.get(key)
        with problems.collect(key):
            if own is None:
                raise ConversionError("the form has no such field. Reload the page.")
            if text.strip():
                setting, value = _setting(own, check_text(text).strip())
                change.settings[setting] = Entry(value, "the form")
            elif own.required == "NWB":
                raise ConversionError("NWB requires this field. Give it a value.")
            elif own.stored:
                change.removals.append(key)
    problems.raise_errors()
    if not (change.settings or change.removals):
        raise ConversionError("Nothing was changed, so there is nothing to save.")
    return change


def _setting(own: Field, text: str) -> tuple[str, Any]:
    """As if it stood in exp2nwb.yaml, where a parameter's number comes with its unit."""
    place = address(split_key(own.key))
    is_parameter = place is not None and place.field[:1] == (PARAMETERS,)

    def one(item: str) -> Typed:
        is_bare = is_parameter and own.unit and not own.is_text and parse_number(item) is not None
        return Typed.of(f"{item} {own.unit}" if is_bare else item, own.is_text)

    if own.kind == "date":
        _check_zone(own.key, text)
    # In the long form, a text such as `2 photon` is not taken for a number and its unit.
    key = f"{own.key}{'/' if '/' in own.key else '.'}value"
    key = key if is_parameter and own.is_text else own.key
    if own.kind not in ("list", "column"):
        return key, one(text)
    items = [one(line.strip()) for line in text.split("\n") if line.strip()]
    return key, items[0] if own.kind == "column" and len(items) == 1 else items


def _check_zone(key: str, text: str) -> None:
    """The workflow would refuse it too, but with advice for a command line."""
    moment = parse_date(text)
    has_zone = isinstance(moment, datetime) and moment.utcoffset() is not None
    if not has_zone and (":" in text or split_key(key) == START_TIME):
        raise ConversionError(
            f"{text} has no time zone. Give the time with the offset that the rig's clock had, "
            "as in 2024-05-31T14:30:00-04:00."
        )


def as_yaml(change: Change) -> str:
    def spelt(value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(spelt, value))}]"
        is_plain = parse_number(value) is not None or value.lower() in ("true", "false")
        return value if is_plain and not value.quoted else _quoted(value)

    lines = [f"{_quoted(key)}: {spelt(entry.value)}" for key, entry in change.settings.items()]
    lines += [
        f"# {_quoted(key)} was emptied: remove it where it is given." for key in change.removals
    ]
    return "".join(f"{line}\n" for line in lines)


def _quoted(text: str) -> str:
    """JSON's strings are YAML's too, once what YAML would fold or refuse is escaped."""
    spelt = json.dumps(text, ensure_ascii=False)
    return "".join(own if own.isprintable() else f"\\U{ord(own):08x}" for own in spelt)
