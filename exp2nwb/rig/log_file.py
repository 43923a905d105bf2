"""Appending to a rig log, and getting it onto the disk."""

import os
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from time import perf_counter

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.log_format import FIRST_LINE, LOG_NAME, Record
from exp2nwb.storage.locks import lock_file, locked


def is_recording(session: Path) -> bool:
    """Whether a Recorder has the log in this folder open."""
    lock = lock_file(Path(session) / LOG_NAME)
    if not lock.exists():
        return False
    try:
        with suppress(OSError), locked(lock, session):
            pass
    except ConversionError:
        return True
    return False


class LogFile:
    """Syncs in a thread of its own, so that a slow disk never delays the next write."""

    def __init__(self, path: Path) -> None:
        self.failure: OSError | None = None
        self.slowest_sync = 0.0
        self._id, self._number = int.from_bytes(os.urandom(4)), 0
        self._written, self._closing = threading.Event(), False
        with ExitStack() as held:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._file = held.enter_context(path.open("xb", buffering=0))
                held.enter_context(locked(lock_file(path), path, patience=1))
                self._write(FIRST_LINE)
            except OSError as error:
                raise ConversionError(_refusal(path, error)) from error
            self._held = held.pop_all()
        _sync_folders(path)
        self._syncer = threading.Thread(target=self._keep_syncing, name="log sync", daemon=True)
        self._syncer.start()

    def append(self, record: Record) -> None:
        try:
            self._write(record.to_bytes(self._id, self._number))
        except OSError as error:
            self.failure = self.failure or error
        self._number += 1
        self._written.set()

    def close(self) -> None:
        self._closing = True
        self._written.set()
        self._syncer.join()
        self._sync()
        self._held.close()

    def _write(self, content: bytes) -> None:
        left = memoryview(content)
        while left:
            left = left[self._file.write(left) :]

    def _keep_syncing(self) -> None:
        while not self._closing:
            self._written.wait()
            self._written.clear()
            self._sync()

    def _sync(self) -> None:
        began = perf_counter()
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            self.failure = self.failure or error
        self.slowest_sync = max(self.slowest_sync, perf_counter() - began)


def _refusal(path: Path, error: OSError) -> str:
    if path.is_file() and isinstance(error, FileExistsError):
        return f"{path.parent}: it holds a session's log already. Record into a new folder."
    return f"{path}: it cannot be created ({error.strerror}). Choose a folder you can write to."


def _sync_folders(path: Path) -> None:
    """A new file survives a power cut only if its name does, and its folders' names."""
    for folder in path.resolve().parents[:4]:
        with suppress(OSError):  # Windows cannot open a folder
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
