"""A lock between processes that leaves no file behind and dies with its holder."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from exp2nwb.model.errors import ConversionError

_HELD_ELSEWHERE = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


def _try_lock(descriptor: int, shared: bool = False) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            if not shared:  # Windows has no shared locks here
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        # Some network drives have no locks at all; work there goes on unguarded.
        return error.errno not in _HELD_ELSEWHERE
    return True


def _acquire(file: Path, shared: bool) -> int | None:
    descriptor = os.open(file, os.O_CREAT | os.O_RDWR, 0o666)
    # The last holder may have removed the file between our open and our lock.
    with suppress(FileNotFoundError):
        if _try_lock(descriptor, shared) and os.path.samestat(os.fstat(descriptor), file.stat()):
            return descriptor
    os.close(descriptor)
    return None


@contextmanager
def locked(
    file: Path, guarded: Path, patience: float = 0.0, shared: bool = False
) -> Iterator[None]:
    """Hold `file` as the lock on `guarded`, waiting up to `patience` seconds for it."""
    deadline = time.monotonic() + patience
    while (descriptor := _acquire(file, shared)) is None:
        if time.monotonic() >= deadline:
            raise ConversionError(
                f"{guarded}: another exp2nwb is working on it. Wait for that run to end."
            )
        time.sleep(0.05)
    try:
        yield
    finally:
        if sys.platform == "win32":  # Windows cannot remove a file that is open
            os.close(descriptor)
        with suppress(OSError):
            if not shared or sys.platform == "win32" or _is_last(descriptor, file):
                file.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def lock_file(target: Path) -> Path:
    return target.with_name(f".{target.name}.lock")


def _is_last(descriptor: int, file: Path) -> bool:
    return _try_lock(descriptor) and os.path.samestat(os.fstat(descriptor), file.stat())


def is_open_elsewhere(file: Path) -> bool:
    """HDF5 holds a lock on each file that it has open. On Windows, renaming it fails instead."""
    with file.open("rb") as opened:
        return sys.platform != "win32" and not _try_lock(opened.fileno())
