"""Keys are paths in the NWB file; p-strings name the parts."""

import re
from collections.abc import Iterable

from exp2nwb.model.errors import ConversionError

Key = tuple[str, ...]

ATTRS = "attrs"
START_TIME: Key = ("session_start_time",)
# On a series these are short for attributes of the dataset named beside them.
SERIES_SHORTHAND = {
    "unit": "data",
    "conversion": "data",
    "offset": "data",
    "resolution": "data",
    "continuity": "data",
    "rate": "starting_time",
}

_NOT_IN_FILE_NAMES = re.compile(r'[\\/:*?"<>|\x00-\x1f]')
_WINDOWS_DEVICE = re.compile(r"(?i)con|prn|aux|nul|com\d|lpt\d")
_LONGEST_PSTRING = 200


def split_key(text: object) -> Key:
    """Split on dots, or only on slashes if the key has one."""
    if not isinstance(text, str):
        raise ConversionError(f"the key {text!r} is not text. Write a path, such as 'general.lab'.")
    key = tuple(text.strip("/").split("/") if "/" in text else text.split("."))
    for name in key:
        check_name(name, f"the key {text!r}")
    return key


def check_name(name: str, what: str) -> None:
    if name.strip() in ("", ".", "..") or re.search(r"[/:\x00-\x1f\ud800-\udfff]", name):
        raise ConversionError(
            f"{what} cannot be stored: names in NWB are not empty, '.' or '..', and have no "
            "slash, colon or control character. Rename it."
        )


def dotted(key: Key) -> str:
    """The key as a user would type it."""
    if any("." in name for name in key):
        return "/" * (len(key) == 1) + "/".join(key)
    return ".".join(key)


def hdf5_path(key: Key) -> str:
    return "/" + "/".join(key)


def key_of_path(path: str) -> Key:
    return tuple(name for name in path.split("/") if name)


def alias(key: Key) -> Key:
    """One form for all spellings of a key: `X.unit`, `X.data.unit` and `X.data.attrs.unit`."""
    if len(key) > 1 and key[-2] == ATTRS:
        key = (*key[:-2], key[-1])
    if len(key) > 2 and SERIES_SHORTHAND.get(key[-1]) == key[-2]:
        key = (*key[:-2], key[-1])
    return key


def starts_with(key: Key, prefix: Key) -> bool:
    return key[: len(prefix)] == prefix


def check_pstring(pstring: object) -> str:
    """A p-string becomes a file name, so it must be a plain one on every system."""
    if (
        not isinstance(pstring, str)
        or len(pstring.encode(errors="replace")) > _LONGEST_PSTRING
        or _NOT_IN_FILE_NAMES.search(pstring)
        or any(not name.strip() for name in pstring.split("."))
        or _WINDOWS_DEVICE.fullmatch(pstring.split(".")[0])
    ):
        raise ConversionError(
            f"the p-string {pstring!r} is not a plain file name, so its part could land outside "
            "the project folder. Use names joined by single dots, such as 'general.subject'."
        )
    return pstring


def object_depth(key: Key) -> int:
    """How many names of the key make up the object that has a part of its own."""
    if key[0] in ("units", "analysis", "scratch"):
        return 1
    return 3 if key[0] in ("stimulus", "processing") else 2


def default_pstring(key: Key) -> str:
    """The part for a key that no extractor placed."""
    depth = object_depth(key)
    if len(key) == 1 and key[0] != "units":
        return "top_datasets"
    if key[0] in ("general", "processing") and len(key) == depth and key != ("general", "subject"):
        key = (*key[:-1], "top_datasets")
    names = (_NOT_IN_FILE_NAMES.sub("_", name).replace(".", "_") for name in key[:depth])
    return ".".join(names)[: _LONGEST_PSTRING // 2].rstrip(".")


def near_miss(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is probably a slip of the finger for."""

    def plain(text: str) -> str:
        return re.sub(r"[\s_-]", "", text.casefold())

    typed = plain(name)
    allowed = 0 if len(typed) < 3 else 1 if len(typed) < 8 else 2
    close = [other for other in known if abs(len(plain(other)) - len(typed)) <= allowed]
    # With another first letter it is likelier another word: cage is not age, nor height weight.
    close = [
        o
        for o in close
        if len(typed) > 6 or sorted(plain(o)[:2]) == sorted(typed[:2]) or plain(o)[:1] == typed[:1]
    ]
    scored = sorted((_edit_distance(typed, plain(other)), other) for other in close)
    return scored[0][1] if scored and scored[0][0] <= allowed else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    match = near_miss(name, known)
    return f" Did you mean '{match}'?" if match else ""


def _edit_distance(a: str, b: str) -> int:
    """Insertions, deletions, replacements and swaps of neighbours."""
    rows = [list(range(len(b) + 1))]
    for i, x in enumerate(a, 1):
        row = [i]
        for j, y in enumerate(b, 1):
            best = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (x != y))
            if i > 1 and j > 1 and x == b[j - 2] and y == a[i - 2]:
                best = min(best, rows[-2][j - 2] + 1)
            row.append(best)
        rows.append(row)
    return rows[-1][-1]


def natural_order(name: object) -> list[tuple[int, int, str]]:
    """A sort key that puts 2 before 10."""
    pieces = re.split(r"([0-9]+)", str(name))
    return [(i % 2, int(p) if i % 2 else 0, p.casefold()) for i, p in enumerate(pieces)]
