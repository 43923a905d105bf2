"""Write beside the target, sync, rename: a file bears its name only when it is whole."""

import errno
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from exp2nwb.model.errors import ConversionError, describe

_SYNC_EVERY = 0.25  # seconds


def partial_file(target: Path) -> Path:
    return target.with_name(f".{target.name}.partial")


def sync(file: Path, forget: bool = False) -> None:
    """With `forget`, what is written no longer pushes the sources out of the system's cache."""
    descriptor = os.open(file, os.O_RDWR)
    try:
        os.fsync(descriptor)
        if forget and hasattr(os, "posix_fadvise"):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
    finally:
        os.close(descriptor)


def rename(source: Path, target: Path) -> None:
    source.replace(target)
    if sys.platform != "win32":  # there a folder cannot be opened
        with suppress(OSError):
            descriptor = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yield a path to write. It becomes `target` if the block ends well, and vanishes if not."""
    partial = partial_file(target)
    try:
        with write_errors(target):
            partial.unlink(missing_ok=True)
            yield partial
            sync(partial)
            rename(partial, target)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def syncing(file: Path) -> Iterator[None]:
    """Send a growing file to the disk as it grows, so that the last sync has little to do."""
    done = threading.Event()
    failures: list[OSError] = []

    def work() -> None:
        try:
            while not done.wait(_SYNC_EVERY):
                sync(file, forget=True)
        except OSError as error:  # the system reports a failed write only once
            failures.append(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    if failures:
        raise failures[0]


@contextmanager
def write_errors(target: Path) -> Iterator[None]:
    """Turn the system's and HDF5's failures to write into messages."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        full = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        if getattr(error, "errno", None) in full or any(os.strerror(e) in str(error) for e in full):
            cause = "the disk is full. Free some space, or use -o and -d to write elsewhere."
        else:
            cause = (
                f"it could not be written ({describe(error)[:300]}). Check that the drive is "
                "connected, that you may write there and that no other program has the file open."
            )
        raise ConversionError(f"{target}: {cause}") from error
