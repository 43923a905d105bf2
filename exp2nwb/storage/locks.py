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


def _try_lock(descriptor: int) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network drives have no locks at all; work there goes on unguarded.
        return error.errno not in _HELD_ELSEWHERE
    return True


def _acquire(file: Path) -> int | None:
    descriptor = os.open(file, os.O_CREAT | os.O_RDWR, 0o666)
    # The last holder may have removed the file between our open and our lock.
    with suppress(FileNotFoundError):
        if _try_lock(descriptor) and os.path.samestat(os.fstat(descriptor), file.stat()):
            return descriptor
    os.close(descriptor)
    return None


@contextmanager
def locked(file: Path, guarded: Path, patience: float = 0.0) -> Iterator[None]:
    """Hold `file` as the lock on `guarded`, waiting up to `patience` seconds for it."""
    deadline = time.monotonic() + patience
    while (descriptor := _acquire(file)) is None:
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
            file.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def lock_file(target: Path) -> Path:
    return target.with_name(f".{target.name}.lock")
