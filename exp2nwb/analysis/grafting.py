"""Adding results to the tree of an existing file, whose own content never changes."""

from collections.abc import Iterator
from pathlib import Path

from exp2nwb.analysis.history import Run
from exp2nwb.model.errors import Problems, listing
from exp2nwb.model.keys import ATTRS, Key, dotted, split_key
from exp2nwb.model.tree import Dataset, Group, Node, SoftLink
from exp2nwb.model.values import Entries, Link
from exp2nwb.schema.changes import Editor
from exp2nwb.schema.inference import SERIES, TABLE
from exp2nwb.schema.spec import Schema


class Graft:
    def __init__(self, file: Path, root: Group, schema: Schema, problems: Problems) -> None:
        self.file, self.root, self.schema, self.problems = file, root, schema, problems
        self._editor = Editor(root, schema, None, problems)
        self.changes = self._editor.changes
        self.notes: list[str] = []

    def make_room(self, runs: list[Run], new: Run, entries: Entries) -> list[Run]:
        """Remove the results that `entries` replace, and all that came from those.

        Returns the runs that remain.
        """
        kept: list[Run] = []
        gone: list[Run] = []
        for run in runs:
            if run.analysis == new.analysis and any(map(run.holds, entries)):
                self.notes.append(
                    f"these replace the earlier results of {run.analysis}, in "
                    f"{listing(run.objects, 2)}"
                )
            elif any(map(run.comes_from, gone)):
                self.problems.warn(
                    f"the results of {run.analysis} in {listing(run.objects, 2)} came from what "
                    f"is replaced, so they are left out. Run {run.analysis} again."
                )
            else:
                if gone and not run.inputs:
                    self.problems.warn(
                        f"the results of {run.analysis} are kept, but may come from those of "
                        f"{new.analysis} that are replaced. If so, run it again."
                    )
                kept.append(run)
                continue
            gone.append(run)
            for key in map(split_key, run.objects):
                self._remove(key)
        return kept

    def _remove(self, key: Key) -> None:
        if self.root.find(key) is not None:
            self._editor.remove(key)
            parent = self.root.find(key[:-1])
            if isinstance(parent, Group) and parent.type and key[:-1] and not parent.children:
                self._remove(key[:-1])

    def add(self, entries: Entries) -> list[Key]:
        """Returns the keys of the objects that are new."""
        fresh, taken = {}, []
        for key, entry in entries.items():
            if not self._is_taken(key):
                fresh[key] = entry
            elif key[-1] not in ("description", "neurodata_type") or not self._is_holder(key[:-1]):
                taken.append(key)
        if taken:
            self.problems.error(
                f"{self.file}: it has {dotted(self._existing(taken[0]))} already, and an analysis "
                "never changes what it did not make. Give the results another name."
            )
            return []
        self._editor.set_all(fresh)
        return list(self._new_objects((), self.root))

    def _existing(self, key: Key) -> Key:
        return key if not key or self.root.find(key) else self._existing(key[:-1])

    def _is_taken(self, key: Key) -> bool:
        home = self._existing(key)
        node, rest = self.root.find(home), key[len(home) :]
        if not rest or not isinstance(node, Group) or self.schema.is_a(node.type, SERIES):
            return True
        spec = self.schema.spec(node.type) if node.type and node.type in self.schema else None
        return rest[0] in (ATTRS, *node.attrs, *(spec.attributes if spec else ()))

    def _is_holder(self, key: Key) -> bool:
        """Whether the group only gathers objects, as a module does, so that runs may share it."""
        node = self.root.find(key)
        if not isinstance(node, Group) or not node.type or node.type not in self.schema:
            return isinstance(node, Group)
        spec = self.schema.spec(node.type)
        return bool(spec.slots) and not spec.children and not self.schema.is_a(node.type, TABLE)

    def _new_objects(self, key: Key, group: Group) -> Iterator[Key]:
        for name, child in group.children.items():
            own = (*key, name)
            if isinstance(child, Group) and (child.verbatim or self._is_holder(own)):
                yield from self._new_objects(own, child)
            elif not child.verbatim and child.type != "VectorIndex":
                yield own

    def linked(self) -> list[Key]:
        """What the new objects link to among the old."""
        nodes = (node for _, node in self.root.walk() if not node.verbatim)
        targets = dict.fromkeys(target for node in nodes for target in _targets(node))
        return [key for key in targets if getattr(self.root.find(key), "verbatim", False)]


def _targets(node: Node) -> Iterator[Key]:
    if isinstance(node, SoftLink):
        yield node.target
    yield from (value.key for value in node.attrs.values() if isinstance(value, Link))
    for name in node.references if isinstance(node, Dataset) else ():
        assert isinstance(node, Dataset)
        paths = node.value[name] if name else node.value
        yield from (Link(path).key for path in dict.fromkeys(paths.flat) if path)
