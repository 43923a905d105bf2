"""The session and the subject; and the fields that nobody gave or that cannot be read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from exp2nwb.model.errors import describe
from exp2nwb.model.keys import dotted, key_of_path
from exp2nwb.schema.completion import UNKNOWN
from exp2nwb.viewer.content import Content, Node, objects
from exp2nwb.viewer.report.blocks import Block, Section, clipped

_TOP = ("session_description", "session_start_time", "identifier")
_GENERAL = (
    "session_id", "experimenter", "lab", "institution", "experiment_description", "keywords",
    "protocol", "surgery", "notes",
)  # fmt: skip
_FOR_ARCHIVES = ("subject_id", "species", "sex", "age")
_NO_PLACE = "for which NWB has no place."
_LARGEST_SEARCHED = 2000  # values of a text column


def text_at(content: Content, path: str) -> str:
    try:
        value = content.root.value(path)
    except Exception as error:
        return clipped(f"It cannot be read ({describe(error)}).")
    return "" if value is None else clipped(value)


def session_section(content: Content) -> Section:
    section, subject = Section("Session", 100_000), content.find("/general/subject")
    own = [*_TOP, *(f"general/{name}" for name in _GENERAL)]
    names = dict.fromkeys([*_FOR_ARCHIVES, *(subject.children if subject else ())])
    for title, paths in (("Session", own), ("Subject", [f"general/subject/{n}" for n in names])):
        rows = [[_caption(path), text] for path in paths if (text := text_at(content, path))]
        rows += _devices(content) if title == "Session" else []
        caption = "" if rows else "Nothing is stated."
        section.add(Block(title, caption, rows=rows, style="half facts"))
    return section


def _caption(path: str) -> str:
    return clipped(path.rpartition("/")[2].removeprefix("session_").replace("_", " "), 60)


def _devices(content: Content) -> list[list[str]]:
    devices = content.find("/general/devices")
    names = [name for name in devices.children if name != "models"] if devices else []
    return [["devices", clipped(names)]] if names else []


def unknown_section(content: Content, file: str | None) -> Section:
    """`file` is the file's name, as it is typed in a command; parts have none."""
    section = Section("Unknown fields", 120_000)
    rows = [[f"general.subject.{n}", "absent; DANDI needs it"] for n in _absent(content)]
    for node in content.root.walk():
        try:
            rows += [[clipped(dotted(key), 200), state] for key, state in _unknown_in(node)]
        except Exception as error:
            rows.append([clipped(node.path, 200), clipped(describe(error), 200)])
    how = f"with: exp2nwb edit {file} --set KEY=VALUE" if file else "in exp2nwb.yaml"
    if rows:
        section.add(Block(caption=f"Set each {how}", header=("Key", "State"), rows=rows))
    else:
        section.notes.append("No field is stored as unknown.")
    if content.is_parts:
        section.notes.append("Assembly may add more, for required fields that no part gives.")
    broken = [[clipped(n.path, 200), clipped(n.error or "")] for n in objects(content, "error")]
    broken += [["a part", clipped(problem)] for problem in content.problems]
    if broken:
        section.add(Block("Unreadable", header=("Place", "Cause"), rows=broken))
    return section


def _absent(content: Content) -> list[str]:
    absent = [name for name in _FOR_ARCHIVES if not content.find(f"/general/subject/{name}")]
    has_birth = content.find("/general/subject/date_of_birth")
    return [name for name in absent if not (name == "age" and has_birth)]


def _unknown_in(node: Node) -> Iterator[tuple[tuple[str, ...], str]]:
    key = key_of_path(node.path)
    values: dict[tuple[str, ...], Any] = {
        (*key, name): node.attribute(name) for name in node.attribute_names if name != "resolution"
    }
    if node.is_dataset and (not node.shape or node.dtype.kind in "OS"):
        is_small = (node.dataset.size or 0) <= _LARGEST_SEARCHED
        values[key] = node.read() if is_small else node.read(np.s_[:_LARGEST_SEARCHED])
    if any(str(value).endswith(_NO_PLACE) for value in values.values()) and key[:1] == ("scratch",):
        yield key, "kept here, as NWB has no place for its key; check the spelling"
    for own, value in values.items():
        items = value if isinstance(value, list) else [value]
        if items and all(isinstance(item, str) and item == UNKNOWN for item in items):
            yield own, "stored as unknown"
        elif isinstance(value, float | np.floating) and np.isnan(value):
            yield own, "stored as NaN"
