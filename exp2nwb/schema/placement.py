"""Finding each key's place in the schema. The result is a tree of what was given, typed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.model.columns import Column
from exp2nwb.model.dates import localize
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import ATTRS, SERIES_SHORTHAND, START_TIME, Key, dotted, near_miss
from exp2nwb.model.tree import Dataset, Group, Node, SoftLink, text
from exp2nwb.model.values import Entries, Entry, Link, Rows, Specifications, Table
from exp2nwb.schema.branches import Branch
from exp2nwb.schema.dtypes import DATES, conform
from exp2nwb.schema.inference import SERIES, TABLE, check_stated_type, infer_type, widened
from exp2nwb.schema.spec import Schema, Spec
from exp2nwb.schema.tables import REGION, TableMaker

SCRATCH = "scratch"
_OWN_NAMES = ("specifications", ".specloc", "exp2nwb", "exp2nwb_part")


@dataclass
class Placed:
    root: Group
    strays: dict[str, str]  # keys that the schema has no place for, and where they were kept


def place(entries: Entries, schema: Schema, zone: tzinfo | None, problems: Problems) -> Placed:
    return Placer(schema, zone, problems).place_all(entries)


class Placer:
    def __init__(self, schema: Schema, zone: tzinfo | None, problems: Problems) -> None:
        self.schema, self.zone, self.problems = schema, zone, problems
        self._strays: list[Branch] = []
        self._start_zone = zone

    def place_all(self, entries: Entries) -> Placed:
        if START_TIME in entries:
            self.use_zone_of(entries[START_TIME].value)
        entries = {k: e for k, e in entries.items() if not isinstance(e.value, Specifications)}
        branch = Branch.of({key: entry for key, entry in entries.items() if not entry.loose})
        self._strays += [Branch(key, entry) for key, entry in entries.items() if entry.loose]
        for name in _OWN_NAMES:
            member = branch.members.pop(name, None)
            if entry := member.first if member else branch.attrs.pop(name, None):
                self.problems.error(f"{entry.origin}: {name} is written by exp2nwb. Rename it.")
        branch.take("neurodata_type")
        root = self.group(branch, self.schema.root)
        root.part = ""
        return Placed(root, self.keep_strays(root))

    def use_zone_of(self, start: Any) -> None:
        with suppress(ConversionError):
            self._start_zone = self.zone or localize(start, None).tzinfo

    def group(self, branch: Branch, spec: Spec) -> Group:
        first = branch.first
        group = Group(origin=first.origin, part=first.part)
        self._set_type(group, branch, spec)
        if self.schema.is_a(spec.type, SERIES):
            self._expand_shorthand(branch, spec)
        if self.schema.is_a(spec.type, TABLE):
            TableMaker(self, group, branch, spec).add_columns()
        elif branch.entry:
            raise ConversionError(
                f"expected a group of fields, found a single {type(branch.value).__name__}. "
                f"Give each field its own key, such as {dotted((*branch.key, _example(spec)))}."
            )
        for name, member in branch.members.items():
            with self._placing(member):
                if name in spec.attributes and name not in spec.children:
                    self._attribute_from(member, group, spec)
                elif node := self.member(member, spec, branch):
                    group.children[name] = node
        self._attributes(group, branch, spec)
        return group

    @contextmanager
    def _placing(self, branch: Branch) -> Iterator[None]:
        """Report what goes wrong here or, for a value from an old format, keep it elsewhere."""
        first = branch.first
        try:
            yield
        except ConversionError as error:
            if first.lenient:
                self._strays.append(branch)
            else:
                with self.problems.collect(first.place(branch.key)):
                    raise error

    def _set_type(self, node: Node, branch: Branch, spec: Spec) -> None:
        branch.take("namespace")
        if object_id := branch.take("object_id"):
            self._store(node, "object_id", text(str(object_id.value)), object_id)
        if spec.type:
            node.type, node.namespace = spec.type, self.schema.namespace(spec.type)

    def _expand_shorthand(self, branch: Branch, spec: Spec) -> None:
        for name, holder in SERIES_SHORTHAND.items():
            member = branch.members.get(name)
            if not member or not member.entry or name in spec.attributes or name in spec.children:
                continue
            del branch.members[name]
            target = branch.member(holder)
            if (other := target.take(name)) and other.value != member.value:
                self.problems.error(
                    f"{member.place} is {member.value!r}, but {other.origin} gives {other.value!r} "
                    f"as an attribute of {holder}. Keep one."
                )
            target.attrs[name] = member.entry
        start, data = branch.members.get("starting_time"), branch.members.get("data")
        if start and not start.entry:
            start.entry = replace(start.first, value=0.0)
        if "external_file" in branch.members and not (data and data.entry):
            rank = len(spec.children["data"].shapes[0])
            empty = np.empty((0,) * rank, np.uint8)
            branch.member("data").entry = replace(branch.first, value=empty)

    def member(self, branch: Branch, parent: Spec, around: Branch) -> Node | None:
        name, value = branch.key[-1], branch.value
        named = parent.children.get(name)
        as_is = branch.first.as_is
        is_link = isinstance(value, Link) and (_links(named, parent) or (as_is and not named))
        if (named and named.kind == "link") or is_link:
            return self.link(branch, named)
        slots = [named] if named else parent.slots
        if named and named.deprecated and not as_is:
            raise ConversionError(f"NWB says of this field: {named.doc[:200]}")
        type_name = named.type if named else None
        if stated := branch.take("neurodata_type"):
            type_name = str(stated.value)
            if not as_is or type_name not in self.schema:
                check_stated_type(self.schema, type_name, slots)
            elif named and self.schema.is_a(named.type, type_name):
                type_name = named.type  # an older NWB had a more general type here
        elif as_is and not named and not isinstance(value, Table):
            type_name = None
        elif not named or (self.schema.is_a(type_name, SERIES) and not branch.entry):
            members = {key: member.value for key, member in branch.members.items()}
            type_name = infer_type(self.schema, slots, name, value, members) or type_name
        type_name = widened(self.schema, type_name, [*branch.members, *branch.attrs])
        spec = self.schema.member(parent, name, type_name)
        if spec is None and as_is:
            spec = Spec({}, "dataset" if branch.entry else "group")
        if spec is None:
            self.stray(branch, [*parent.children, *parent.attributes], around)
            return None
        if spec.kind == "group":
            group = self.group(replace(branch), spec)
            if stated and not group.origin:
                group.origin, group.part = stated.origin, stated.part
            return group
        if branch.entry is None:
            raise ConversionError(f"it has attributes but no value. Give {dotted(branch.key)}.")
        return self.dataset(branch, value, spec)

    def link(self, branch: Branch, spec: Spec | None) -> SoftLink:
        value = Link(branch.value) if isinstance(branch.value, str) else branch.value
        if not isinstance(value, Link) or branch.members or branch.attrs:
            kind = f"to a {spec.target_type} " if spec and spec.target_type else ""
            raise ConversionError(
                f"this is a link {kind}and has no fields of its own. Give the path of its target."
            )
        if branch.key[: len(value.key)] == value.key:
            raise ConversionError("it links to a group that holds it, in a cycle. Link elsewhere.")
        return SoftLink(target=value.key, origin=branch.first.origin, part=branch.first.part)

    def dataset(self, branch: Branch, value: Any, spec: Spec) -> Dataset:
        first = branch.first
        if isinstance(value, Rows):
            value = Column(value.rows, region=value.key)
        if isinstance(value, Column):
            if value.region is not None:
                if not self.schema.is_a(spec.type, REGION):
                    raise ConversionError("Rows cannot stand here. Give plain values.")
                branch.attrs["table"] = replace(first, value=Link(dotted(value.region)))
            value = value.values
        files = value if isinstance(value, list | tuple) else [value]
        are_local = branch.key[-1] == "external_file" and all(isinstance(f, Path) for f in files)
        dataset = self._conform(
            branch.key, [f.absolute() for f in files] if are_local else value, spec
        )
        dataset.local_paths = are_local
        dataset.origin, dataset.part = first.origin, first.part
        branch.take("neurodata_type")
        self._set_type(dataset, branch, spec)
        for name, member in branch.members.items():
            with self._placing(member):
                if name in spec.attributes or member.first.as_is:
                    self._attribute_from(member, dataset, spec)
                else:
                    self.stray(member, list(spec.attributes))
        self._attributes(dataset, branch, spec)
        return dataset

    def _conform(self, key: Key, value: Any, spec: Spec | None) -> Dataset:
        # A bare date is a day rather than an instant, so the session's own offset will do.
        is_date = spec is not None and spec.dtype in DATES and key != START_TIME
        is_day = is_date and ":" not in str(value)
        dataset = conform(value, spec, self._start_zone if is_day else self.zone)
        if spec and spec.fixed is not None and not np.array_equal(dataset.value, spec.fixed):
            raise ConversionError(
                f"NWB fixes this to {spec.fixed!r}, but it is given as {value!r}. Leave it out; "
                "for a unit, set `conversion` so that the values come out in the fixed one."
            )
        return dataset

    def _attribute_from(self, branch: Branch, node: Node, owner: Spec) -> None:
        if branch.entry is None or branch.members or branch.attrs:
            raise ConversionError("this is an attribute, which has no fields. Give one value.")
        self.attribute(node, branch.key, branch.entry, owner)

    def _attributes(self, node: Node, branch: Branch, owner: Spec) -> None:
        for name, entry in branch.attrs.items():
            key = (*branch.key, ATTRS, name)
            with self._placing(Branch(key, entry)):
                if name in owner.attributes or not entry.lenient:
                    self.attribute(node, key, entry, owner)
                if name not in owner.attributes and not entry.as_is:
                    self.stray(Branch(key, entry), list(owner.attributes))

    def attribute(self, node: Node, key: Key, entry: Entry, owner: Spec) -> None:
        spec = owner.attributes.get(key[-1])
        if spec and spec.deprecated and not entry.as_is:
            raise ConversionError(f"NWB says of this field: {spec.doc[:200]}")
        if spec and spec.fixed is not None and entry.as_is and key[-1] != "unit":
            return  # another version's wording; completion gives today's
        is_respelt = (
            spec
            and entry.as_is
            and str(entry.value).lower().rstrip("s") == str(spec.fixed).rstrip("s")
        )
        dataset = self._conform(key, spec.fixed if spec and is_respelt else entry.value, spec)
        if not hasattr(dataset.value, "shape") or (dataset.references and dataset.shape):
            raise ConversionError("an attribute holds one link or a small array. Use a dataset.")
        value: Any = Link(dataset.value.item()) if dataset.references else np.asarray(dataset.value)
        if key[-1] in node.attrs and not np.array_equal(node.attrs[key[-1]], value):
            raise ConversionError("it is given twice, with different values. Keep one.")
        self._store(node, key[-1], value, entry)

    def _store(self, node: Node, name: str, value: Any, entry: Entry) -> None:
        node.attrs[name] = value
        if isinstance(node, Group):
            node.attr_parts[name] = entry.part

    def stray(self, branch: Branch, known: list[str], around: Branch | None = None) -> None:
        """Keep a key that has no place, unless it looks like a mistake."""
        name, prefix = branch.key[-1], branch.key[:-1]
        if "data" in known and "starting_time" in known:
            known = [*known, *SERIES_SHORTHAND]
        objects = [n for n, m in around.members.items() if "data" in m.members] if around else []
        if match := near_miss(name, {*known, *objects, "neurodata_type"} - {name}):
            raise ConversionError(f"NWB has no such name. Did you mean {dotted((*prefix, match))}?")
        if home := self._home(prefix, name):
            raise ConversionError(f"NWB keeps this elsewhere. Did you mean {dotted(home)}?")
        if "data" in branch.members and branch.members.keys() & {"rate", "timestamps"}:
            raise ConversionError(
                "a series cannot stand here. Move it under acquisition, stimulus.presentation or "
                "a module of processing."
            )
        self._strays.append(branch)

    def _home(self, prefix: Key, name: str) -> Key | None:
        """Where a standard field belongs that was given a level too high or too low."""
        general = self.schema.root.children["general"]
        homes: dict[Key, Spec] = {
            (): self.schema.root,
            ("general",): general,
            ("general", "subject"): self.schema.spec("Subject"),
        }
        if prefix not in ((), ("general",)):
            return None
        if name == "description":
            return ("session_description",)
        homes[("intervals",)] = self.schema.root.children["intervals"]
        return next(((*key, name) for key, spec in homes.items() if name in spec.children), None)

    def keep_strays(self, root: Group, replacing: bool = False) -> dict[str, str]:
        """pynwb ignores unknown members of an object, but reads all of /scratch."""
        kept = {}
        slots = self.schema.root.children[SCRATCH]
        while self._strays:
            stray = self._strays.pop(0)
            for key, entry in stray.entries():
                if dotted(key) in kept:
                    continue
                name = ".".join(key).replace("/", "_").replace(":", "_")
                value = dotted(entry.value.key) if isinstance(entry.value, Link) else entry.value
                value = value.rows if isinstance(value, Rows) else value
                entry = replace(entry, lenient=False)
                branch = Branch((SCRATCH, name), replace(entry, value=value))
                note = replace(entry, value=f"Given as {dotted(key)}, for which NWB has no place.")
                branch.attrs["description" if isinstance(value, Table) else "notes"] = note
                with self.problems.collect(entry.place(key)):
                    node = self.member(branch, slots, Branch((SCRATCH,)))
                    scratch = root.children.setdefault(SCRATCH, Group(part=entry.part))
                    assert isinstance(scratch, Group)
                    if replacing:
                        scratch.children.pop(name, None)
                    if node is None or scratch.children.setdefault(name, node) is not node:
                        raise ConversionError(f"it clashes with {SCRATCH}/{name}. Rename one.")
                    kept[dotted(key)] = f"{SCRATCH}/{name}"
        return kept


def _links(named: Spec | None, parent: Spec) -> bool:
    """Whether a Link at this place is a soft link rather than a stored reference."""
    return not isinstance(named.dtype, dict) if named else bool(parent.slots)


def _example(spec: Spec) -> str:
    return next(iter({**spec.children, **spec.attributes}), "NAME.description")
