"""The page's one way of writing a file: the workflow of `exp2nwb edit`."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import dotted, key_of_path
from exp2nwb.model.progress import Progress
from exp2nwb.storage.file_state import file_state
from exp2nwb.viewer.content import Content, Node, Reference
from exp2nwb.viewer.library import Library, Refused

_LARGEST_COPIED = 500_000_000  # bytes; beyond this, a copy for each mark would take too long
_ONE_AT_A_TIME = threading.Lock()  # the validator is not made for threads


@dataclass
class Change:
    """With `blind`, no old value may stay behind, in the provenance or in free space."""

    settings: dict[str, Any] = field(default_factory=dict)
    removals: list[str] = field(default_factory=list)
    blind: bool = False


@contextmanager
def reading(files: Library, name: str) -> Iterator[tuple[Content, dict[str, Any]]]:
    """The file, and what the page needs to save to it: its `state`, or why it is `locked`."""
    path = files.locate(name)
    # Taken first, so that a write in between makes the state too old rather than too new.
    state = None if path.is_dir() else file_state(path.resolve())
    with files.opened(name) as content:
        yield content, {"state": state, "locked": _why_locked(files, content.is_parts)}


def _why_locked(files: Library, is_parts: bool) -> str | None:
    if is_parts:
        return (
            "A folder of parts is never changed here, because a conversion writes its parts "
            "anew. Assemble it, and view that file with --edit."
        )
    return (
        None if files.edit else "This page is read-only. To save, start exp2nwb view with --edit."
    )


def save(
    files: Library, name: str, state: str, make: Callable[[Content], Change]
) -> dict[str, Any]:
    """Store what `make` returns, unless the file is no longer in the `state` that the page read."""
    from exp2nwb.assembly.validator import Validator
    from exp2nwb.workflow.editing import Edit, FileChanged, run_edit

    with _ONE_AT_A_TIME:
        with reading(files, name) as (content, now):
            if now["locked"]:
                raise Refused(now["locked"])
            if now["state"] != state:
                return {"changed": True}
            change = make(content)
        with files.released(name) as path:
            status = path.stat()
            # A hard link is somebody's other copy, as in a folder made for DANDI.
            in_place = status.st_size > _LARGEST_COPIED and status.st_nlink == 1
            edit = Edit(
                path,
                change.settings,
                change.removals,
                in_place=in_place and not change.blind,
                state=state,
                via="view",
                blind=change.blind,
            )
            try:
                result = run_edit(edit, Progress(), Validator())
            except FileChanged:
                return {"changed": True}
    return {"changed": False, "warnings": result.warnings}


def check_text(text: str) -> str:
    if faulty := re.search("[\0\ud800-\udfff]", text):
        raise ConversionError(
            f"the text {text!r:.60} holds the character {faulty[0]!r}, which NWB cannot store. "
            "Type it again."
        )
    return text


def key_of(path: str) -> str:
    return dotted(key_of_path(path))


def why_kept(table: Node, columns: set[str]) -> str | None:
    """Why a table that the page made may not be written again with only these columns."""
    own = {"id", *columns, *(f"{name}_index" for name in columns)}
    if added := sorted(table.children.keys() - own):
        return f"{key_of(table.path)} has gained {', '.join(added)}"
    if user := _users(table.content).get(table.path):
        return f"{key_of(user)} points at the rows of {key_of(table.path)}"
    return None


def _users(content: Content) -> dict[str, str]:
    """For each table, one of the regions that point into it."""

    def find() -> dict[str, str]:
        regions = (node for node in content.root.walk() if node.is_dataset)
        links = ((node.attribute("table"), node.path) for node in regions)
        return {link.path: path for link, path in links if isinstance(link, Reference)}

    return content.remember("users of tables", find)


def is_made_here(table: Node, stamp: str, layout: int) -> bool:
    """Whether its description starts with `stamp` and the number of its layout."""
    description = str(table.attribute("description", ""))
    number = description.removeprefix(f"{stamp}, layout ").partition(".")[0]
    if not description.startswith(stamp) or not number.isdecimal():
        return False
    if int(number) > layout:
        raise ConversionError(f"{key_of(table.path)}: a newer exp2nwb wrote it. Upgrade exp2nwb.")
    return True


def free_name(holder: Node | None, name: str) -> str:
    taken = holder.children if holder else {}
    names = (f"{name}_{number}" if number > 1 else name for number in range(1, len(taken) + 2))
    return next(own for own in names if own not in taken)
