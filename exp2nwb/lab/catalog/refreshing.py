"""Opening a folder's catalog and bringing it up to date, whatever state it is in."""

import math
import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, TypeVar

from exp2nwb.lab.catalog.folders import UNSETTLED, nwb_files, state_of
from exp2nwb.lab.catalog.store import Entry, Store, catalog_file, discard
from exp2nwb.model.errors import ConversionError, Problems, describe
from exp2nwb.model.progress import Progress
from exp2nwb.storage.locks import lock_file, locked

Answer = TypeVar("Answer")

_FILES_PER_WORKER = 20  # fewer do not repay its start
_PATIENCE = 120  # seconds for one file
_COMMIT_EVERY = 2.0  # seconds, so that an interrupted run continues
_CRASHED: dict[str, Any] = {
    "problem": f"reading it crashed, or took over {_PATIENCE} s, so it is probably damaged. Copy "
    "or convert it again, or try once more with `search --rebuild`.",
    "lasts": True,
}


class Catalog:
    def __init__(
        self,
        folder: Path,
        problems: Problems,
        progress: Progress,
        jobs: int | None = None,
        leave_out: tuple[Path, ...] = (),
    ) -> None:
        self.folder, self.problems, self.progress, self.jobs = folder, problems, progress, jobs
        self.files = nwb_files(folder, problems, leave_out)

    def ask(
        self, question: Callable[[Store, dict[str, Entry]], Answer], rebuild: bool = False
    ) -> Answer:
        """Put a question to the fresh catalog, given the entries of the files that were read."""
        file = catalog_file(self.folder)
        self.progress.detail(f"The catalog is {file}")
        try:
            with ExitStack() as stack:
                file.parent.mkdir(parents=True, exist_ok=True)
                self._lock(file, stack)
                if not rebuild:
                    try:
                        return self._ask(file, question)
                    except sqlite3.DatabaseError as error:
                        if _is_the_drives_fault(error):
                            raise
                        self.problems.warn(f"{file}: the catalog was rebuilt ({error}).")
                discard(file)
                return self._ask(file, question)
        except (OSError, sqlite3.DatabaseError) as error:
            self.problems.warn(
                f"{file}: the catalog cannot be kept ({describe(error)}), so every search reads "
                "every file. Set EXP2NWB_CACHE to a folder with room, where you may write."
            )
        return self._ask(None, question)

    def _lock(self, file: Path, stack: ExitStack) -> None:
        """A second run waits, and then finds the first one's work done."""
        try:
            stack.enter_context(locked(lock_file(file), file, patience=1))
        except ConversionError:
            self.progress.begin("Waiting for another search of this folder")
            stack.enter_context(locked(lock_file(file), file, patience=math.inf))

    def _ask(
        self, file: Path | None, question: Callable[[Store, dict[str, Entry]], Answer]
    ) -> Answer:
        with closing(Store(file)) as store:
            entries = self._refresh(store)
            answer = question(store, {n: e for n, e in entries.items() if not e.problem})
        for name in sorted(name for name, entry in entries.items() if entry.problem):
            self.problems.error(f"{self.folder / name}: {entries[name].problem}")
        return answer

    def _refresh(self, store: Store) -> dict[str, Entry]:
        entries = store.entries()
        states = {name: state_of(status) for name, status in self.files.items()}
        stale = {
            name: state
            for name, state in states.items()
            if state == UNSETTLED or name not in entries or entries[name].state != state
        }
        gone = entries.keys() - states.keys()
        self.progress.detail(f"{len(stale)} of {len(states)} files are new or changed")
        store.remove(gone)
        if stale:
            self._read(store, stale)
        store.commit()
        return store.entries() if stale or gone else entries

    def _read(self, store: Store, stale: dict[str, str]) -> None:
        from exp2nwb.lab.catalog.workers import Workers

        names, committed = list(stale), time.monotonic()
        size = sum(self.files[name].st_size for name in names)
        most = min(self.jobs or os.cpu_count() or 1, math.ceil(len(names) / _FILES_PER_WORKER))
        calls = [[str(self.folder.absolute() / name)] for name in names]
        with Workers("exp2nwb.lab.catalog.facts", most, _PATIENCE) as workers:
            for index, answer in workers.each(
                "read_facts", calls, self.progress, "Cataloguing", size
            ):
                name, answer = names[index], answer or _CRASHED
                state = stale[name] if answer.get("lasts", True) else UNSETTLED
                store.put(name, state, answer.get("facts", {}), answer.get("problem"))
                if time.monotonic() - committed > _COMMIT_EVERY:
                    store.commit()
                    committed = time.monotonic()


def _is_the_drives_fault(error: sqlite3.DatabaseError) -> bool:
    causes = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_BUSY", "SQLITE_CANTOPEN")
    return getattr(error, "sqlite_errorname", "").startswith(causes)
