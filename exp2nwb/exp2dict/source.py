"""Running one extractor on one path."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.classic import translate
from exp2nwb.exp2dict.folder import Folder, absolute
from exp2nwb.exp2dict.plugins import Extractor
from exp2nwb.exp2dict.session import Options, Session
from exp2nwb.model.errors import Problems
from exp2nwb.model.flatten import as_is, flatten, from_a_file
from exp2nwb.model.keys import START_TIME, check_pstring
from exp2nwb.model.values import Entries
from exp2nwb.storage.fingerprint import source_files

_opened: ContextVar[list[Any] | None] = ContextVar("opened", default=None)


@dataclass(eq=False)
class Source:
    extractor: Extractor
    session: Session
    options: Options
    label: str  # its path within the session
    parts: dict[str, Entries] = field(default_factory=dict)
    start: datetime | None = None  # the instant of its clock's zero
    failed: bool = False
    files: list[Path] = field(default_factory=list)
    sync: Any = None  # the option as it was given; the extractor never sees it
    alignments: list[Any] = field(default_factory=list)

    @property
    def origin(self) -> str:
        name = self.session.path.name if self.label == "." else self.label
        return f"{name} ({self.extractor.name})"

    @property
    def leader(self) -> "Source | None":
        recording = self.session._findings.leader
        return recording._source if recording else None

    @property
    def entries(self) -> Entries:
        return {key: entry for part in self.parts.values() for key, entry in part.items()}

    @property
    def salt(self) -> str:
        """What decides its lazy values, beside their own identity."""
        used = sorted(self.options.used & self.options.given.keys())
        return repr((self.extractor.code_hash, [(n, self.options.given[n]) for n in used]))

    def run(self, folder: Folder, problems: Problems, needed: Callable[[str], bool]) -> None:
        """A part that is not `needed` may fail with only a warning."""
        findings = self.session._findings
        own = Problems()
        with _watching(problems, self.origin) as opened:
            functions = {}
            with own.collect():
                functions = self.extractor.parts(self.session)
            for pstring, function in functions.items():
                report = own if needed(str(pstring)) else Problems()
                with report.collect():
                    self._run_part(pstring, function, report)
                if report is not own and report.errors:
                    self.parts.pop(pstring, None)
                    problems.warn(f"the part {pstring} would fail: {report.errors[0]}")
        given, self.parts = self.parts, {pstring: {} for pstring in self.parts}
        with own.collect(self.origin):
            if from_a_file(given.values()):
                self.parts = {pstring: as_is(entries) for pstring, entries in given.items()}
            else:
                self.parts = translate(given, self.extractor.reads_old_nwb, problems)
        self._take_start_time(own)
        self.failed = bool(own.errors)
        problems.include(findings.problems)
        problems.include(own)
        self.files = findings.claimed or self._files_touched(folder, opened)
        folder.claims.update(dict.fromkeys(self.files, self.extractor.name))

    def _run_part(self, pstring: str, function: Callable[[], Any], problems: Problems) -> None:
        with problems.collect(str(self.extractor.file)):
            check_pstring(pstring)
            self.parts[pstring] = {}
        if pstring not in self.parts:
            return
        with self.extractor.running(f"the part {pstring}"):
            self.parts[pstring] = flatten(function(), self.origin, pstring, problems)

    def _take_start_time(self, problems: Problems) -> None:
        for start in filter(None, (part.pop(START_TIME, None) for part in self.parts.values())):
            with problems.collect(start.place(START_TIME)):
                moment = self.session.localize(start.value)
                if self.start not in (None, moment):
                    problems.error(
                        f"{self.origin}: its parts give different start times. Keep one."
                    )
                self.start = moment

    def _files_touched(self, folder: Folder, opened: list[Any]) -> list[Path]:
        """For an extractor that claims nothing itself: the files that it was seen to read."""
        lazy = [file for entry in self.entries.values() for file in source_files(entry.value)]
        paths = [absolute(os.fsdecode(path)) for path in opened if not isinstance(path, int)]
        seen = {path.resolve() for path in (*paths, *lazy)}
        inside = list(folder.files_under(self.session.path))
        touched = [file for file in inside if file.resolve() in seen] if seen else []
        if touched or not any(self.parts.values()):
            return touched
        return inside  # read by a compiled library, which Python cannot see


@cache
def _listen_for_opens() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (opened := _opened.get()) is not None:
            opened.append(arguments[0])

    sys.addaudithook(hook)


@contextmanager
def _watching(problems: Problems, origin: str) -> Iterator[list[Any]]:
    """Note which files an extractor opens, and pass its warnings on to the summary."""
    _listen_for_opens()
    opened: list[Any] = []
    token = _opened.set(opened)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield opened
    finally:
        _opened.reset(token)
    for warning in caught or ():
        if issubclass(warning.category, UserWarning | RuntimeWarning):
            problems.warn(f"{origin}: {warning.message}")
