"""A file's content as a tree: what dictionaries become, and what parts hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from exp2nwb.model.arrays import is_array
from exp2nwb.model.keys import Key

WHOLE = ""  # in Dataset.references: the values themselves, rather than a compound's field


@dataclass(eq=False, kw_only=True)
class Node:
    """An attribute is an array (text as objects) or a Link."""

    attrs: dict[str, Any] = field(default_factory=dict)
    type: str | None = None
    namespace: str | None = None
    origin: str = ""
    part: str = ""
    verbatim: bool = False  # from a finished file, so nothing is added to it


@dataclass(eq=False, kw_only=True)
class Dataset(Node):
    """`value` is an array, a lazy array or a Stream. References are held as paths, in text."""

    value: Any
    dtype: np.dtype | None = None  # the type to store, where a lazy value has another
    references: tuple[str, ...] = ()
    local_paths: bool = False  # absolute until assembly makes them relative to the output

    @property
    def shape(self) -> tuple[int, ...] | None:
        return getattr(self.value, "shape", None)

    @property
    def length(self) -> int | None:
        return self.value.shape[0] if is_array(self.value) else None


@dataclass(eq=False, kw_only=True)
class SoftLink(Node):
    HARD: ClassVar[str] = "//hard"

    target: Key
    form: str | None = None  # as another writer stored it: its own spelling of the path, or HARD


@dataclass(eq=False, kw_only=True)
class Group(Node):
    children: dict[str, Node] = field(default_factory=dict)
    attr_parts: dict[str, str] = field(default_factory=dict)

    def find(self, key: Key, hops: int = 16) -> Node | None:
        """The node at a key, following links."""
        node: Node | None = self
        for name in key:
            node = node.children.get(name) if isinstance(node, Group) else None
            if isinstance(node, SoftLink):
                node = self.find(node.target, hops - 1) if hops else None
        return node

    def is_cycle(self, key: Key) -> bool:
        """Whether the link at a key leads back to itself, or to a group that holds it."""
        seen = set()
        while key not in seen:
            seen.add(key)
            node: Node = self
            for depth, name in enumerate(key):
                child = node.children.get(name) if isinstance(node, Group) else None
                if child is None:
                    return False
                if isinstance(node := child, SoftLink):
                    key = (*node.target, *key[depth + 1 :])
                    break
            else:
                return any(own[: len(key)] == key for own in seen - {key})
            if len(seen) > 32:
                break
        return True

    def walk(self, key: Key = ()) -> Iterator[tuple[Key, Node]]:
        yield key, self
        for name, child in self.children.items():
            if isinstance(child, Group):
                yield from child.walk((*key, name))
            else:
                yield (*key, name), child

    def datasets(self) -> Iterator[tuple[Key, Dataset]]:
        return ((key, node) for key, node in self.walk() if isinstance(node, Dataset))

    def parts(self) -> set[str]:
        found = {node.part for _, node in self.walk()}
        for _, node in self.walk():
            found.update(node.attr_parts.values() if isinstance(node, Group) else ())
        return found - {""}

    def select(self, part: str | None = None) -> "Group":
        """A copy of the tree, or of one part's share of it. Values are not copied."""
        kept = {n: v for n, v in self.attrs.items() if part in (None, self.attr_parts.get(n))}
        copy = replace(self, attrs=kept, children={}, attr_parts=dict(self.attr_parts))
        for name, child in self.children.items():
            if isinstance(child, Group):
                branch = child.select(part)
                if branch.children or branch.attrs or part in (None, child.part):
                    copy.children[name] = branch
            elif part in (None, child.part):
                copy.children[name] = replace(child, attrs=dict(child.attrs))
        return copy


def text(value: Any) -> np.ndarray:
    """Text, or a list of texts, as the tree holds it."""
    return np.array(value, dtype=object)
