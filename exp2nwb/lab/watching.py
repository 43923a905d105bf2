"""Converting each session once its files have stopped changing.

It polls, as network drives send no notifications, and it times the quiet on its own clock, as a
file server's clock and a copied file's date say nothing about when the copy ended.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from exp2nwb.lab.batching import Batch, Listener, Verdict
from exp2nwb.lab.inventory import digest
from exp2nwb.lab.ledger import Busy
from exp2nwb.lab.scanning import LabSession, Survey
from exp2nwb.lab.setup import Selection
from exp2nwb.lab.work import Work
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.storage.file_state import file_state
from exp2nwb.workflow.request import paths

_FIRST_RETRY = 600.0  # seconds; a full disk or a lost drive may have been mended by then
_FILES_SAMPLED = 4


@dataclass
class _Waiting:
    signature: str
    due: float
    failures: int = 0


@dataclass
class Watcher:
    asked: Selection
    work: Work
    settle: float
    listener: Listener
    clock: Callable[[], float] = time.monotonic
    _has_errors: bool = False
    _waiting: dict[str, _Waiting] = field(default_factory=dict)
    _told: set[str] = field(default_factory=set)
    _has_looked: bool = False

    @property
    def is_idle(self) -> bool:
        """Whether all that is left has failed already."""
        return all(waiting.failures for waiting in self._waiting.values())

    @property
    def has_failures(self) -> bool:
        return self._has_errors or any(waiting.failures for waiting in self._waiting.values())

    def run(self, interval: float, once: bool) -> None:
        self.look(may_fail=once)
        while not (once and self.is_idle):
            time.sleep(interval)
            self.look(may_fail=once)

    def look(self, may_fail: bool = False) -> list[Verdict]:
        """Convert what has settled. After the first look, trouble is reported and outlasted."""
        verdicts: list[Verdict] = []
        messages: list[str] = []
        try:
            began = self.clock()
            survey = Survey(self.asked, paths(self.work.recipe.plugins), may_be_empty=True)
            batch = Batch(survey, self.work, self.listener)
            self._has_errors = bool(survey.problems.errors)
            messages += [f"error: {error}" for error in survey.problems.errors]
            messages += [f"warning: {warning}" for warning in survey.problems.warnings]
            if not self._has_looked:
                self.listener.tell(f"Watching {survey.lab.root}. Outputs: {survey.lab.output}")
            self._has_looked = True
            if ready := self._settled(survey, batch, began):
                verdicts = batch.run(ready)
        except Busy as error:
            messages.append(f"warning: {error}")
        except (ConversionError, OSError) as error:
            if may_fail or not self._has_looked:
                raise
            messages.append(f"error: {describe(error)}")
        for message in messages:
            if message not in self._told:
                self.listener.tell(message)
        self._told = set(messages)
        self._note(verdicts)
        return verdicts

    def _settled(self, survey: Survey, batch: Batch, began: float) -> list[LabSession]:
        earlier, self._waiting, ready = self._waiting, {}, []
        for session in survey.sessions:
            if (session.inventory.files or session.errors) and batch.has_work(session):
                signature, known = _signature(session, batch), earlier.get(session.label)
                if known and known.signature == signature:
                    self._waiting[session.label] = known
                    ready += [session] * (began >= known.due)
                else:
                    self._waiting[session.label] = _Waiting(signature, self.clock() + self.settle)
        if new := len(self._waiting.keys() - earlier.keys()):
            self.listener.tell(
                f"Waiting until {new} session(s) have not changed for {self.settle:g} s."
            )
        return ready

    def _note(self, verdicts: list[Verdict]) -> None:
        for verdict in verdicts:
            waiting = self._waiting.pop(verdict.path)
            if verdict.causes:
                delay = _FIRST_RETRY * 2 ** min(waiting.failures, 7)
                waiting.due, waiting.failures = self.clock() + delay, waiting.failures + 1
                self._waiting[verdict.path] = waiting


def _signature(session: LabSession, batch: Batch) -> str:
    """Bytes count too: a copy may fill a file of full size, on a drive that reports times late."""
    files = session.inventory.files
    largest = sorted(files, key=lambda name: files[name][0])[-_FILES_SAMPLED:]
    newest = sorted(files, key=lambda name: files[name][1:])[-_FILES_SAMPLED:]
    samples = []
    for name in sorted({*largest, *newest}):
        with suppress(OSError):
            samples.append(file_state(session.inventory.home / name))
    return digest(session.inputs, session.errors, samples, batch.recipe_hash)
