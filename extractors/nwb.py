"""An existing NWB 2 file, as one source among others."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from exp2nwb.extractors._parts import Dictionary, Parts, as_parts, safe_name

from exp2nwb import ConversionError, Link, Ragged, Rows, Session, Table, read

TRIED_ON = "real files from several writers"
OPTIONS = {"only": "the objects to take, each with all that it links to; by default everything"}

Key = tuple[str, ...]
# Of the old file rather than of the session.
_NOT_TAKEN = (
    ("file_create_date",),
    ("timestamps_reference_time",),
    ("object_id",),
    ("general", "was_generated_by"),
)


def detect(path: Path) -> bool:
    """An earlier output that lies among its own sources is not a source."""
    if path.suffix.lower() != ".nwb":
        return False
    try:
        with read(path) as nwb:
            names = [
                name for source in nwb.provenance.get("sources", ()) for name in source["files"]
            ]
    except ConversionError:
        return False
    return not any(
        (home / name).exists() and home / name != path
        for name in names[:20]
        for home in path.parents[:2]
        if not name.endswith(".nwb")
    )


def parts(session: Session) -> Parts:
    session.claim(session.path)
    nwb = read(session.path)  # stays open for as long as its arrays are wanted
    values = {_split(key): _value(nwb, key) for key in nwb}
    zero = values.get(("timestamps_reference_time",)) or values.get(("session_start_time",))
    if values.get(("session_start_time",), zero) != zero:
        session.note(f"its times count from {zero}, not from its session_start_time")
    values["session_start_time",] = zero
    if only := session.options.get("only"):
        values = _needed(
            session, values, [_split(str(k)) for k in (only if isinstance(only, list) else [only])]
        )
    dictionaries: dict[str, Dictionary] = {}
    for key, value in values.items():
        if key[-1] == "external_file" and all(
            (session.path.parent / name).is_file() for name in value[:]
        ):
            value = [session.path.parent / name for name in value[:]]
        if key not in _NOT_TAKEN:
            dictionaries.setdefault(_pstring(key), {})["/" + "/".join(key)] = value
    return as_parts(dictionaries)


def _split(key: str) -> Key:
    return tuple(key.strip("/").split("/" if "/" in key else "."))


def _value(nwb: Any, key: str) -> Any:
    try:
        return nwb[key]
    except KeyError:
        raise ConversionError(
            f"{key} is a link that leads nowhere. Remove it with exp2nwb edit."
        ) from None


def _pstring(key: Key) -> str:
    depth = (
        1
        if key[0] in ("units", "analysis", "scratch")
        else 3
        if key[0] in ("stimulus", "processing")
        else 2
    )
    if len(key) == 1 and key != ("units",):
        return "top_datasets"
    names = (
        [*key[: depth - 1], "top_datasets"]
        if key[0] == "general" and len(key) == 2
        else key[:depth]
    )
    is_own_field = key[0] == "processing" and key[2:3] in (
        ("description",),
        ("neurodata_type",),
        ("object_id",),
    )
    return ".".join(safe_name(name) or "unnamed" for name in names[: 2 if is_own_field else None])


def _needed(session: Session, values: dict[Key, Any], wanted: list[Key]) -> dict[Key, Any]:
    """The wanted objects, what they link to, and the fields of the groups that hold them."""
    kept: dict[tuple[str, ...], Any] = {
        key: values[key] for key in (("session_start_time",), ("specifications",)) if key in values
    }
    done = set()
    while wanted:
        if (top := wanted.pop()) in done:
            continue
        done.add(top)
        own = {key: value for key, value in values.items() if key[: len(top)] == top}
        if not own:
            raise ConversionError(f"{session.path}: it has no {'.'.join(top)}. See exp2nwb show.")
        holders = [top[:depth] for depth in range(1, len(top))]
        kept |= {
            k: v
            for k, v in values.items()
            if k[:-1] in holders and k[-1] in ("neurodata_type", "description")
        } | own
        wanted += [target for value in own.values() for target in _targets(value)]
        # A series that shares another's data or times needs that whole series to be valid.
        wanted += [top[:-1]] * (top[-1] in ("data", "timestamps"))
    return {key: value for key, value in values.items() if key in kept}


def _targets(value: Any) -> Iterator[Key]:
    if getattr(value, "linked", False):
        yield _split(value.path)
    elif isinstance(value, Link | Rows):
        yield value.key
    elif isinstance(value, Table | Ragged | list | tuple):
        inner = (
            value.columns.values()
            if isinstance(value, Table)
            else [value.values]
            if isinstance(value, Ragged)
            else value
        )
        for item in inner:
            yield from _targets(item)
