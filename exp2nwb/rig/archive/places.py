"""Making sure that a copy is really somewhere else."""

import os
import re
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.rig.archive.manifests import Receipt
from exp2nwb.rig.archive.sessions import Found
from exp2nwb.storage.locks import locked

_MOUNT_TABLE = Path("/etc/fstab")


class Absent(ConversionError):
    """A destination whose drive is not there."""


@dataclass
class Outcome:
    """What became of one session."""

    session: Path
    files: int = 0
    bytes: int = 0
    copies: list[Path] = field(default_factory=list)  # those verified in this run
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def attempt(self, place: Path) -> Iterator[None]:
        """Note a failure, so that other sessions and destinations still get their turn."""
        try:
            yield
        except ConversionError as error:
            self.problems += error.problems
        except OSError as error:
            cause = describe(error) if error.filename else f"{place}: {error.strerror or error}"
            self.problems.append(
                f"{cause}. Check the drive, its free space and your permissions, and run this "
                "again."
            )


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """One lock serves a session and a copy, so that two purges cannot rely on each other."""
    with ExitStack() as held:
        with suppress(OSError):  # nothing is deleted from a read-only drive either
            held.enter_context(locked(folder.with_name(f".{folder.name}.archive.lock"), folder))
        yield


def shares_drive(a: Path, b: Path) -> bool:
    return a.stat().st_dev == b.stat().st_dev


def locate_copy(found: Found, destination: Path, receipt: Receipt, others: Sequence[Found]) -> Path:
    """Where the session's copy belongs, without links."""
    sent = receipt.sent.get(str(destination))
    if not destination.is_dir():
        raise Absent(
            f"{destination}: this destination does not exist. Connect its drive; if it is "
            "connected, create the folder."
        )
    was_elsewhere = sent and sent.own_drive and shares_drive(destination, found.folder)
    if was_elsewhere or _is_unmounted(destination.resolve()):
        raise Absent(
            f"{destination}: its drive is not mounted, so this folder is on the computer's own "
            "disk. Mount the drive."
        )
    copy = (destination / (sent.place if sent else found.place)).resolve()
    for session in (found, *others):
        if copy.is_relative_to(session.folder) or session.folder.is_relative_to(copy):
            raise ConversionError(
                f"{destination}: the copy, {copy}, would be in or around the session "
                f"{session.folder}. Choose a destination outside the sessions."
            )
    if _is_seen_twice(found.folder.parent, copy.parent):
        raise ConversionError(
            f"{destination}: it is another way to the folder {found.folder.parent}, so it would "
            "hold no copy. Choose another destination."
        )
    return copy


def _is_unmounted(folder: Path) -> bool:
    try:
        rows = [line.split() for line in _MOUNT_TABLE.read_text("utf-8", "replace").splitlines()]
    except OSError:
        return False
    points = [
        row[1]
        for row in rows
        if len(row) > 2 and row[0][0] != "#" and "bind" not in " ".join(row[3:])
    ]
    points = [re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), p) for p in points]
    return any(folder.is_relative_to(point) and not os.path.ismount(point) for point in points)


def _is_seen_twice(here: Path, there: Path) -> bool:
    """A network share of this very disk has other paths and other file ids, but shows our file."""
    probe = here / f".{uuid.uuid4().hex}.lock"
    try:
        probe.touch()
    except OSError:
        return False
    try:
        return (there / probe.name).exists()
    finally:
        probe.unlink()


def check_separate(file: Path, stored: Path) -> None:
    """`stored` lies in a copy whose own path has no links."""
    if stored.resolve() != stored or (stored.is_file() and stored.samefile(file)):
        raise ConversionError(
            f"{stored}: it is a link, or the same file as {file}, and so no copy. Remove the "
            "link, and archive again."
        )
