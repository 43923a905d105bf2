"""Deleting a session, once every copy has just been read and found whole."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.progress import Progress
from exp2nwb.rig.archive.manifests import Manifest, Receipt, checksum
from exp2nwb.rig.archive.places import Outcome, check_separate, locate_copy, reserved, shares_drive
from exp2nwb.rig.archive.sessions import MARKS, Found, Stock, check_closed, finished_stock, state


@dataclass
class Purged(Outcome):
    nwb: Path | None = None  # the file beside the folder, which goes with it
    deleted: bool = False


def purge(
    sessions: Sequence[Found], destinations: Sequence[Path], delete: bool, progress: Progress
) -> Iterator[Purged]:
    """Without destinations, those count that the session was sent to."""
    for found in sessions:
        outcome = Purged(found.folder)
        with outcome.attempt(found.folder), ExitStack() as held:
            if found.is_link:
                raise ConversionError(
                    f"{found.folder}: it was named through a link. Give this path instead."
                )
            held.enter_context(reserved(found.folder))
            stock, receipt = finished_stock(found.folder), Receipt.of(found.folder)
            outcome.files, outcome.bytes = len(stock.files), stock.size
            if (beside := f"{found.folder.name}.nwb") in stock.files:
                outcome.nwb = found.folder.with_name(beside)
            wanted = destinations or list(map(Path, receipt.sent))
            if not wanted:
                raise ConversionError(
                    f"{found.folder}: it has not been archived. Run `exp2nwb rig archive`, or name "
                    "its destinations with --to."
                )
            copies = dict.fromkeys(locate_copy(found, d, receipt, sessions) for d in wanted)
            for copy in copies:
                held.enter_context(reserved(copy))
            verified = _verify(stock, list(copies), progress)
            outcome.copies += copies
            if all(shares_drive(copy, found.folder) for copy in copies):
                outcome.notes.append("no copy is on another drive")
            # Verifying can take hours.
            if finished_stock(found.folder) != stock or verified != _states(stock, list(copies)):
                raise ConversionError(f"{found.folder}: it or a copy changed meanwhile. Try again.")
            check_closed(stock)
            if delete:
                _delete(stock)
                receipt.file.unlink(missing_ok=True)
                outcome.deleted = True
        yield outcome


def _states(stock: Stock, copies: list[Path]) -> list[object]:
    # Some network drives number their files anew, so only sizes and times count.
    return [state(copy.parent / name)[:2] for copy in copies for name in stock.files]


def _verify(stock: Stock, copies: list[Path], progress: Progress) -> list[object]:
    """Returns the state that the copies had before they were read."""
    here, manifests = stock.folder.parent, [Manifest.of(copy) for copy in copies]
    for copy, manifest in zip(copies, manifests, strict=True):
        absent = [
            n for n in stock.files if n not in manifest.files or not (copy.parent / n).is_file()
        ]
        if absent or not manifest.files:
            lacks = f"lacks {listing(absent, 3)}" if manifest.files else "is no finished copy"
            raise ConversionError(f"{copy}: it {lacks}. Run `exp2nwb rig archive`.")
    before = _states(stock, copies)
    progress.begin(f"Verifying {stock.folder}", stock.size)
    for name, (size, *_) in stock.files.items():
        original = checksum(here / name)
        for copy, manifest in zip(copies, manifests, strict=True):
            check_separate(here / name, copy.parent / name)
            if manifest.files[name].original != original:
                raise ConversionError(
                    f"{here / name}: it has changed since it was copied to {copy}. Run `exp2nwb "
                    "rig archive` again."
                )
            if checksum(copy.parent / name) != manifest.files[name].stored:
                raise ConversionError(
                    f"{copy.parent / name}: this copy no longer matches its checksum. Run `exp2nwb "
                    "rig archive` to replace it, and check that drive."
                )
        progress.advance(size)
    return before


def _delete(stock: Stock) -> None:
    """Only what was verified goes, never a whole tree, so a file that appears now survives."""
    here = stock.folder.parent

    def turn(name: str) -> tuple[bool, bool]:
        # Links go before what they may point at; marks last, so that the session is found again.
        return not (here / name).is_symlink(), Path(name).name in MARKS

    for name in sorted(stock.files, key=turn):
        # Deleting one name of a hard-linked file alters the change time of its others.
        if state(here / name)[:2] != stock.files[name][:2]:
            raise ConversionError(
                f"{here / name}: it changed during the purge, which stopped there. The files "
                "deleted so far are in the copies. Run `exp2nwb rig archive` again."
            )
        (here / name).unlink()
    for name in reversed(stock.folders):
        if added := sorted(file.name for file in (here / name).iterdir()):
            raise ConversionError(
                f"{here / name}: {listing(added, 3)} appeared during the purge, and is all that is "
                "left there. Archive it."
            )
        (here / name).rmdir()
