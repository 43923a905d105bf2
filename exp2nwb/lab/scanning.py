"""A lab's sessions, each with its fields and its state."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.folder import Ignoring
from exp2nwb.exp2dict.plugins import Registry, code_folders, hash_installed_code
from exp2nwb.lab.fields import COLUMNS, SUBJECT_ID, Field, check_names, key_of, meaning
from exp2nwb.lab.formats import Detector
from exp2nwb.lab.inventory import Inventory, Layers, digest, stat_text
from exp2nwb.lab.ledger import Entry, Ledger, output_state
from exp2nwb.lab.setup import Lab, Selection
from exp2nwb.lab.subjects import Subjects
from exp2nwb.lab.walking import Match, Walk
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.expressions import parse_condition
from exp2nwb.model.keys import did_you_mean
from exp2nwb.storage.record import read_record
from exp2nwb.workflow.request import PathLike, paths

NEW, CONVERTED, OUT_OF_DATE, FAILED = "new", "converted", "out of date", "failed"


def program_hash() -> str:
    return digest(*map(hash_installed_code, code_folders()))


@dataclass
class LabSession:
    label: str
    path: Path
    inventory: Inventory
    layers: tuple[str, ...]  # the texts of its exp2nwb.yaml files
    fields: dict[str, Field]
    errors: list[str]  # which rule out a conversion
    entry: Entry = field(init=False)
    output: Path = field(init=False)

    @cached_property
    def inputs(self) -> str:
        said = sorted((field.key, field.text, field.from_sheet) for field in self.fields.values())
        return digest(sorted(self.inventory.files.items()), self.layers, said)

    def status(self, stub_will_do: bool = False) -> tuple[str, str]:
        """Its state, and the cause of one that needs explaining."""
        entry, written = self.entry, output_state(self.output)
        changed = [file for file, state in entry.depends.items() if state != stat_text(file)]
        is_same = entry.inputs == self.inputs and not changed
        if self.errors or (is_same and entry.causes):
            return FAILED, "\n".join(self.errors or entry.causes)
        if not written:
            return NEW, ""
        if not entry.inputs:
            return OUT_OF_DATE, "no batch has checked its output"
        if not is_same:
            return OUT_OF_DATE, f"{listing(changed, 3) or 'its files or metadata'} changed"
        if entry.stub and not stub_will_do:
            return OUT_OF_DATE, "its output is a --stub trial"
        if written != entry.written:
            # Somebody's edits are worth more than what a newer exp2nwb might change.
            is_whole = read_record(self.output) is not None
            return (CONVERTED, "") if is_whole else (OUT_OF_DATE, "its output cannot be read")
        if entry.program != program_hash():
            return OUT_OF_DATE, "exp2nwb changed"
        return CONVERTED, ""


class Survey:
    """One look at the lab. What is wrong with a folder goes to `problems`, and the rest goes on."""

    def __init__(
        self, asked: Selection, plugins: Sequence[Path], may_be_empty: bool = False
    ) -> None:
        self.problems = problems = Problems()
        condition = parse_condition(asked.where) if asked.where else None
        self.lab = lab = Lab.of(asked, problems)
        check_names(lab.pattern.fields, problems)
        self._plugins, self._layers = plugins, Layers()
        self._subjects = Subjects(lab.subjects, problems) if lab.subjects else None
        self._of_subject = cache(self._subjects.fields) if self._subjects else None
        self._formats: dict[str, list[str]] = {}
        walk = Walk(lab.root, lab.pattern, lab.output, problems)
        matches = walk.matches()
        try:
            walk.report_misses()
        except ConversionError as error:
            if not may_be_empty:
                raise
            problems.warn(error.problems[-1])
        self.sessions = self.everything = [self._session(match) for match in matches]
        self.refresh_entries()
        if condition and self.everything:
            self._check_fields(condition.fields, may_be_empty)
            self.sessions = [s for s in self.everything if condition(partial(self._value, s))]

    @property
    def field_names(self) -> list[str]:
        of_sheet = self._subjects.names if self._subjects else []
        return list(dict.fromkeys([*self.lab.pattern.fields, *of_sheet]))

    @cached_property
    def registry(self) -> Registry:
        faults = Problems()
        registry = Registry(self._plugins, faults)
        faults.raise_errors()
        self.problems.include(faults)
        return registry

    @cached_property
    def _detector(self) -> Detector:
        return Detector(self.registry)

    def _session(self, match: Match) -> LabSession:
        if self.lab.output.is_relative_to(match.path):
            raise ConversionError(
                f"{self.lab.output}: this is inside the session {match.label}. Give -o a folder "
                "outside the raw data."
            )
        home = match.path if match.path.is_dir() else match.path.parent
        texts = self._layers.texts(home)
        ignoring = Ignoring(map(str, self._layers.items(texts, "ignore")))
        inventory = Inventory.of(match.path, ignoring, self.problems)
        for error in inventory.errors:
            self.problems.error(error)
        fields = {
            name: Field.of(key_of(name), value, f"the pattern's {{{name}}}")
            for name, value in match.values.items()
        }
        session = LabSession(match.label, match.path, inventory, texts, fields, [*inventory.errors])
        if self._of_subject and (subject := self._subject_of(session)):
            try:
                session.fields = self._of_subject(subject) | fields
            except ConversionError as error:
                session.errors += error.problems
        return session

    def _subject_of(self, session: LabSession) -> str | None:
        key = key_of(SUBJECT_ID)
        named = [field.text for field in session.fields.values() if field.key == key]
        if stated := named or self._layers.stated(session.layers, key):
            return str(stated[-1])
        self.problems.warn(
            f"{self.lab.subjects} is not used for a session whose subject is not named. Put "
            f"{{{SUBJECT_ID}}} in the pattern."
        )
        return None

    def refresh_entries(self) -> None:
        self.ledger = Ledger(self.lab.output)
        blank = [Entry("", s.label, str(s.path), s.inventory.listing) for s in self.everything]
        entries = self.ledger.entries_for(blank)
        for session, entry in zip(self.everything, entries, strict=True):
            session.entry, session.output = entry, self.lab.output / entry.name

    def orphans(self) -> list[str]:
        """A renamed session gets a new output, and the old one would be published beside it."""
        claimed = {session.entry.name for session in self.everything}
        return [
            f"{self.lab.output / name} was made from {entry.source}, which is no longer there. "
            "If that session was renamed, delete this output."
            for name, entry in self.ledger.entries.items()
            if name not in claimed
            and Path(entry.source).is_relative_to(self.lab.root)
            and not os.path.lexists(entry.source)
            and (self.lab.output / name).exists()
        ]

    def _check_fields(self, names: Sequence[str], may_come_later: bool) -> None:
        known = [*self.field_names, *COLUMNS]
        for name in names:
            if name in known or any(self._value(s, name) is not None for s in self.everything):
                continue
            message = (
                f"--where: no session has the field {name}.{did_you_mean(name, known)} The fields "
                f"are {listing(known, 40)}, and the keys of exp2nwb.yaml."
            )
            if not may_come_later:
                raise ConversionError(message)
            self.problems.warn(message)

    def _value(self, session: LabSession, name: str) -> Any:
        if name in COLUMNS:
            return self.row(session, with_formats=name == "formats")[name]
        key = key_of(name)
        for own_name, own in session.fields.items():
            if name == own_name or key == own.key:
                return own.value
        for spelling in (key, name, f"general.{name}", f"general.subject.{name}"):
            if stated := self._layers.stated(session.layers, spelling):
                return meaning(key, stated[-1])
        return None

    def formats(self, session: LabSession) -> list[str]:
        if session.entry.formats and session.entry.inputs == session.inputs:
            return session.entry.formats
        if session.label not in self._formats:
            found = self._detector.formats(session.inventory)
            for source in self._layers.items(session.layers, "sources"):
                if isinstance(source, Mapping) and _has(session, str(source.get("path", "."))):
                    found.add(str(source.get("extractor")))
            self._formats[session.label] = sorted(found)
        return self._formats[session.label]

    def row(self, session: LabSession, with_formats: bool = True) -> dict[str, Any]:
        state, cause = session.status()
        values = {name: field.value for name, field in session.fields.items()}
        return {
            "path": session.label,
            **{name: values.get(name) for name in self.field_names},
            "formats": self.formats(session) if with_formats else None,
            "files": len(session.inventory.files),
            "size": session.inventory.size,
            "state": state,
            "output": str(session.output) if session.output.is_file() else None,
            "cause": cause or None,
        }


def _has(session: LabSession, glob: str) -> bool:
    home, glob = session.inventory.home, glob.replace("\\", "/")
    with suppress(OSError, ValueError, NotImplementedError):
        return (home / glob).exists() or any(home.glob(glob))
    return False


def scan(
    root: PathLike,
    pattern: str | None = None,
    *,
    where: str | None = None,
    output: PathLike | None = None,
    subjects: PathLike | None = None,
    plugins: PathLike | Sequence[PathLike] = (),
) -> list[dict[str, Any]]:
    """A row for each session: path, its fields, formats, files, size, state, output and cause.

    A folder that cannot be read gives a warning. Raises ConversionError if nothing fits.
    """
    output, subjects = (Path(os.fspath(path)) if path else None for path in (output, subjects))
    survey = Survey(Selection(Path(root), pattern, where, output, subjects), paths(plugins))
    rows = [survey.row(session) for session in survey.sessions]
    for message in (*survey.problems.errors, *survey.problems.warnings):
        warnings.warn(message, stacklevel=2)
    return rows
