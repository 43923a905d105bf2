"""Flat entries regrouped by the names in their keys."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from exp2nwb.model.keys import ATTRS, Key
from exp2nwb.model.values import Entries, Entry


@dataclass
class Branch:
    """What was given at one key and beneath it."""

    key: Key
    entry: Entry | None = None
    members: dict[str, "Branch"] = field(default_factory=dict)
    attrs: dict[str, Entry] = field(default_factory=dict)

    @classmethod
    def of(cls, entries: Entries) -> "Branch":
        root = cls(())
        for key, entry in entries.items():
            is_attribute = len(key) > 1 and key[-2] == ATTRS
            branch = root
            for name in key[:-2] if is_attribute else key:
                branch = branch.member(name)
            if is_attribute:
                branch.attrs[key[-1]] = entry
            else:
                branch.entry = entry
        return root

    def member(self, name: str) -> "Branch":
        return self.members.setdefault(name, Branch((*self.key, name)))

    @property
    def value(self) -> Any:
        return self.entry.value if self.entry else None

    def entries(self) -> Iterator[tuple[Key, Entry]]:
        if self.entry:
            yield self.key, self.entry
        for member in self.members.values():
            yield from member.entries()
        for name, entry in self.attrs.items():
            yield (*self.key, ATTRS, name), entry

    @property
    def first(self) -> Entry:
        """The entry that stands for the whole branch in messages."""
        return next((entry for _, entry in self.entries()), Entry(None, ""))

    @property
    def place(self) -> str:
        return self.first.place(self.key)

    def take(self, name: str) -> Entry | None:
        """Remove a plain value, however it was spelt, and return it."""
        member = self.members.get(name)
        if member and member.entry:
            return self.members.pop(name).entry
        return self.attrs.pop(name, None)
