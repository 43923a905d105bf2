"""Building the output on top of the largest part, instead of copying that part.

The part is renamed and a journal saved first. If assembly fails, or the next run finds that it was
killed, the journal gives the part back as it was.
"""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5py

from exp2nwb.model.tree import Group
from exp2nwb.storage import journal
from exp2nwb.storage.atomic import rename, replacing, sync, write_errors
from exp2nwb.storage.stored_array import StoredArray

WORTH_LENDING = 1 << 24  # bytes


def _lent(part: Path) -> Path:
    return part.with_name(f".{part.name}.lent")


def _journal(part: Path) -> Path:
    return part.with_name(f".{part.name}.undo")


def choose_base(parts: list[Path], output: Path) -> Path | None:
    largest = max(parts, key=lambda part: part.stat().st_size)
    status = largest.lstat()
    is_ours_alone = status.st_nlink == 1 and not largest.is_symlink() and status.st_mode & 0o200
    same_drive = status.st_dev == output.parent.stat().st_dev
    return largest if is_ours_alone and same_drive and status.st_size >= WORTH_LENDING else None


@contextmanager
def borrowing(part: Path, root: Group, output: Path) -> Iterator[Path]:
    """Yield the part under a hidden name; it becomes `output` if the block ends well."""
    values = (dataset.value for _, dataset in root.datasets())
    kept = [value.name for value in values if isinstance(value, StoredArray) and value.file == part]
    with write_errors(output):
        with h5py.File(part, "r", locking=False) as file:
            extents = journal.raw_extents(file[name] for name in kept)
        journal.save(part, extents, _journal(part))
        try:
            rename(part, _lent(part))
            yield _lent(part)
            sync(_lent(part))
            _move(_lent(part), output)
        finally:
            with suppress(OSError):  # the next run tries again
                _give_back(part)


def _move(file: Path, output: Path) -> None:
    try:
        rename(file, output)
    except OSError as error:
        if error.errno != errno.EXDEV:  # two mounts of one drive
            raise
        with replacing(output) as partial:
            shutil.copyfile(file, partial)


def _give_back(part: Path) -> None:
    if _lent(part).exists():
        journal.restore(_lent(part), _journal(part))
        if part.exists():  # written anew meanwhile
            _lent(part).unlink()
        else:
            rename(_lent(part), part)
    _journal(part).unlink()


def recover(project: Path) -> None:
    """Give back whatever a killed assembly had borrowed. The caller holds the project's lock."""
    for undo in project.glob(".*.h5.undo"):
        part = project / undo.name[1:].removesuffix(".undo")
        with write_errors(part):
            _give_back(part)


def has_loans(project: Path) -> bool:
    return any(project.glob(".*.h5.lent"))
