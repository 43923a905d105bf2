"""One source's keys as a tree that the rules rearrange."""

from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from exp2nwb.model.arrays import is_array, load
from exp2nwb.model.casting import as_text
from exp2nwb.model.columns import Column
from exp2nwb.model.errors import Problems
from exp2nwb.model.keys import Key, dotted, hdf5_path
from exp2nwb.model.values import Entries, Entry, Link, Table
from exp2nwb.schema.branches import Branch


class Work:
    def __init__(self, parts: dict[str, Entries], lenient: bool, problems: Problems) -> None:
        self.lenient, self.problems = lenient, problems
        self._parts: dict[str, Entries] = {pstring: {} for pstring in parts}
        entries: Entries = {}
        for pstring, own in parts.items():
            for key, entry in own.items():
                if key in entries:  # joining decides whether repeats agree
                    self._parts[pstring][key] = entry
                else:
                    entries[key] = replace(entry, lenient=True) if lenient else entry
        self.root = Branch.of(entries)
        self._moves: list[tuple[Key, Key]] = []

    def find(self, key: Key) -> Branch | None:
        branch: Branch | None = self.root
        for name in key:
            branch = branch.members.get(name) if branch else None
        return branch

    def matches(self, pattern: str) -> Iterator[Branch]:
        """`*` is any name, `**` any depth, and `a|b` either name."""
        found = [self.root]
        for step in filter(None, pattern.split(".")):
            if step == "**":
                found = [inner for branch in found for inner in descendants(branch)]
            else:
                globs = step.split("|")
                members = ((n, m) for branch in found for n, m in branch.members.items())
                found = [m for n, m in members if any(fnmatchcase(n, glob) for glob in globs)]
        return (branch for branch in found if self.find(branch.key) is branch)

    def at(self, key: Key) -> Branch:
        branch = self.root
        for name in key:
            branch = branch.member(name)
        return branch

    def put(self, key: Key, value: Any, like: Entry) -> None:
        if value is not None:
            self.at(key).entry = replace(like, value=value)

    def remove(self, branch: Branch) -> None:
        if parent := self.find(branch.key[:-1]):
            parent.members.pop(branch.key[-1], None)

    def free(self, key: Key, qualifier: str) -> Key:
        """The key, or a longer name if something stands there."""
        while self.find(key):
            key = (*key[:-1], f"{qualifier}_{key[-1]}")
        return key

    def move(self, branch: Branch, key: Key) -> Branch:
        """Links follow. What stands at `key` already is merged with it."""
        self.remove(branch)
        self._moves.append((branch.key, key))
        self._graft(branch, self.at(key))
        return self.at(key)

    def _graft(self, branch: Branch, target: Branch) -> None:
        if branch.entry and target.entry:
            self.problems.error(f"{branch.place} is also given as {dotted(target.key)}. Keep one.")
        target.entry = target.entry or branch.entry
        target.attrs |= branch.attrs
        for name, member in branch.members.items():
            self._graft(member, target.member(name))

    def keep(self, key: Key, entry: Entry | None) -> None:
        """Store a value for which NWB has no place."""
        if entry is not None:
            own = self._parts[entry.part]
            while key in own or self.find(key):
                key = (*key[:-1], f"{key[-1]}_as_given")
            own[key] = replace(entry, loose=True)

    def keep_all(self, branch: Branch) -> None:
        self.remove(branch)
        for key, entry in branch.entries():
            self.keep(key, entry)

    def warn(self, branch: Branch, message: str) -> None:
        self.problems.warn(f"{branch.place}: {message}")

    def follow(self, link: Link) -> Key:
        key = link.key
        for old, new in self._moves:
            if key[: len(old)] == old:
                key = (*new, *key[len(old) :])
        return key

    def finish(self) -> dict[str, Entries]:
        for key, entry in self.root.entries():
            entry = replace(entry, value=self._relinked(entry.value))
            is_dangling = isinstance(entry.value, Link) and not self.find(entry.value.key)
            self._parts[entry.part][key] = replace(entry, loose=self.lenient and is_dangling)
        return self._parts

    def _relinked(self, value: Any) -> Any:
        if isinstance(value, Link):
            return Link(hdf5_path(self.follow(value)))
        if isinstance(value, Table):
            columns = {name: self._relinked(column) for name, column in value.columns.items()}
            return Table(columns, value.descriptions, times=value.times)
        if isinstance(value, list | tuple) and _holds_links(value):
            return type(value)(map(self._relinked, value))
        return value


def _holds_links(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_links, value))
    return isinstance(value, Link)


def descendants(branch: Branch) -> list[Branch]:
    groups = [member for member in branch.members.values() if member.members]
    return [inner for member in groups for inner in (member, *descendants(member))]


def be_lenient(branch: Branch) -> None:
    branch.entry = branch.entry and replace(branch.entry, lenient=True)
    branch.attrs = {name: replace(entry, lenient=True) for name, entry in branch.attrs.items()}
    for member in branch.members.values():
        be_lenient(member)


def peek(branch: Branch | None, name: str) -> Any:
    """A field's value, whether it is a member or an attribute."""
    if branch is None:
        return None
    entry = branch.members[name].entry if name in branch.members else branch.attrs.get(name)
    return entry.value if entry else None


def take(branch: Branch, *names: str) -> Any:
    """Remove the first of these fields, leaving any attributes of its own, and give its value."""
    for name in names:
        member = branch.members.get(name)
        if member and member.entry:
            value, member.entry = member.value, None
            if not member.members and not member.attrs:
                del branch.members[name]
            return value
        if name in branch.attrs:
            return branch.attrs.pop(name).value
    return None


def shape_of(value: Any) -> tuple[int, ...]:
    if is_array(value):
        return tuple(value.shape)
    return np.shape(np.array(value, dtype=object)) if isinstance(value, list | tuple) else ()


def items_of(value: Any) -> list[Any]:
    if value is None or isinstance(value, Column):
        return []
    return (
        load(value).ravel().tolist()
        if is_array(value)
        else np.array(value, object).ravel().tolist()
    )


def text_of(value: Any) -> str | None:
    """The value if it is one text, perhaps in a list of one."""
    items = (
        [value]
        if isinstance(value, str | bytes)
        else items_of(value)
        if shape_of(value) == (1,)
        else []
    )
    return as_text(items[0]) if items and isinstance(items[0], str | bytes) else None
