"""What folder names and the subject spreadsheet say of a session, and where NWB keeps it."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import near_miss
from exp2nwb.model.values import Typed

COLUMNS = ("path", "formats", "files", "size", "state", "output", "cause")
SUBJECT_ID = "subject_id"
OF_THE_SUBJECT = (
    SUBJECT_ID,
    "species",
    "sex",
    "age",
    "date_of_birth",
    "genotype",
    "strain",
    "weight",
)
OF_THE_EXPERIMENT = (
    "experimenter",
    "experiment_description",
    "institution",
    "lab",
    "pharmacology",
    "protocol",
    "surgery",
    "virus",
)
CUSTOM = "scratch."

_KEYS = {
    **{name: f"general.subject.{name}" for name in OF_THE_SUBJECT},
    **{name: f"general.{name}" for name in (*OF_THE_EXPERIMENT, "session_id")},
    **{name: name for name in ("session_description", "session_start_time")},
}
_OTHER_WORDS = {
    "session": "session_id",
    **dict.fromkeys(("subject", "animal", "mouse"), SUBJECT_ID),
}


@dataclass(frozen=True)
class Field:
    key: str
    text: str
    origin: str
    from_sheet: bool = False
    value: Any = None  # as the table shows it and conditions see it

    @classmethod
    def of(cls, key: str, given: str | date, origin: str, from_sheet: bool = False) -> "Field":
        if isinstance(given, date):
            return cls(key, given.isoformat(), origin, from_sheet, given)
        return cls(key, given, origin, from_sheet, meaning(key, Typed.of(given)))


def key_of(name: str) -> str:
    return _KEYS.get(name) or (name if "." in name else CUSTOM + name)


def meaning(key: str, value: Any) -> Any:
    """Ids are text. So is a custom value, unless it is a number that loses nothing: not 1e5."""
    if isinstance(value, list):
        return [meaning(key, item) for item in value]
    guessed = guess(value) if key not in _KEYS.values() else value
    is_exact = isinstance(guessed, int | float) and str(guessed) == str(value).lstrip("+")
    is_decimal = isinstance(guessed, float) and value.replace(".", "", 1).lstrip("-").isdigit()
    return guessed if (is_exact and value[-1].isdigit()) or is_decimal else str(value)


def check_names(names: list[str], problems: Problems) -> None:
    for name in names:
        if name in COLUMNS:
            raise ConversionError(
                f"the pattern's field {{{name}}} has the name of a column of scan. Rename it."
            )
        meant = _OTHER_WORDS.get(name.lower()) or near_miss(name, _KEYS)
        if name not in _KEYS and meant and _KEYS[meant] not in map(key_of, names):
            problems.warn(
                f"the pattern's field {{{name}}} is a custom column. To set NWB's "
                f"{_KEYS[meant]}, call it {{{meant}}}."
            )
