"""Holding a session to its profiles: their defaults, and its faults."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any

from exp2nwb.exp2dict.overlay import overlay
from exp2nwb.exp2dict.profiles import Profile, ProfileField, check_profile, survey
from exp2nwb.model.entities import PARAMETERS, address, expand
from exp2nwb.model.errors import Problems
from exp2nwb.model.keys import dotted, split_key
from exp2nwb.model.tree import Group
from exp2nwb.model.values import Entries, Entry
from exp2nwb.schema.changes import Editor
from exp2nwb.schema.extensions import with_entities
from exp2nwb.schema.spec import Schema


@dataclass
class Profiled:
    """A placed session under its profiles. Defaults go into `root`, and may extend `schema`."""

    root: Group
    schema: Schema
    zone: tzinfo | None
    problems: Problems
    profiles: list[Profile] = field(default_factory=list)
    defaults: Entries = field(default_factory=dict)
    strays: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, entries: Entries) -> None:
        """`entries` are those of the session, which say what part each default belongs to."""
        with self.problems.collect():
            profile = Profile(name)
            for warning in profile.warnings:
                self.problems.warn(warning)
            # One default can bring a rule into force that has others.
            while fresh := self._wanted(profile):
                self.defaults |= fresh
                self.schema = with_entities(self.schema, fresh)
                editor = Editor(self.root, self.schema, self.zone, self.problems)
                homed = overlay(entries, fresh)
                editor.set_all({key: homed[key] for key in fresh})
                self.strays |= editor.changes.strays
            self.profiles.append(profile)

    def check(self) -> None:
        for profile in self.profiles:
            with self.problems.collect():
                for fault in check_profile(profile, self.root, self.schema):
                    self.problems.error(f"the profile {profile.name}: {fault}")

    def missing(self) -> dict[str, tuple[ProfileField, dict[str, Any]]]:
        """The fields that nobody gave, each with its rule."""
        defaulted, found = set(map(dotted, self.defaults)), {}
        for profile in self.profiles:
            own = survey(profile, self.root, self.schema)
            for asked in own.fields:
                if asked.missing or asked.key in defaulted:
                    found[asked.key] = asked, own.rules[split_key(asked.key)]
        return found

    @property
    def notes(self) -> list[str]:
        units = {key[:-1]: e.value for key, e in self.defaults.items() if key[-1] == "unit"}
        return [
            f"{entry.origin}: {dotted(key)} was not given, so it is the default, "
            f"{entry.value} {units.get(key, '')}".rstrip()
            for key, entry in self.defaults.items()
            if key[-1] != "unit" or key[:-1] not in self.defaults
        ]

    def _wanted(self, profile: Profile) -> Entries:
        origin = f"the profile {profile.name}"
        asked = {split_key(own.key): own for own in survey(profile, self.root, self.schema).fields}
        wanted = {
            key: Entry(own.default, origin)
            for key, own in asked.items()
            if own.missing and own.default is not None and not isinstance(own.default, dict)
        }
        # Only where a number is asked for does a default such as `2 photon` hold a unit.
        numbers = {k: e for k, e in wanted.items() if asked[k].unit or asked[k].type == "number"}
        wanted |= expand(numbers, self.problems)
        for key, own in asked.items():
            found = address(key)
            is_bare = getattr(own.value, "unit", "") is None and not isinstance(own.value, str)
            if own.unit and is_bare and found and found.field[:1] == (PARAMETERS,):
                wanted[*key, "unit"] = Entry(own.unit, origin)
        return {key: entry for key, entry in wanted.items() if key not in self.defaults}
