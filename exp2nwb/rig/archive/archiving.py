"""Copying a session to each destination. Nothing that is there already is ever lost."""

import itertools
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import xxhash

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.progress import Progress
from exp2nwb.rig.archive import tiffs
from exp2nwb.rig.archive.manifests import BLOCK, Entry, Manifest, Receipt, Sent, checksum
from exp2nwb.rig.archive.places import (
    Absent,
    Outcome,
    check_separate,
    locate_copy,
    reserved,
    shares_drive,
)
from exp2nwb.rig.archive.sessions import Found, Stock, finished_stock, state
from exp2nwb.storage.atomic import rename, sync

_SAVE_EVERY = 5.0  # seconds; a file that the manifest lacks is compared again, not copied again


@dataclass
class Archived(Outcome):
    written_files: int = 0  # over all destinations
    written_bytes: int = 0


def archive(
    sessions: Sequence[Found], destinations: Sequence[Path], recompress: bool, progress: Progress
) -> Iterator[Archived]:
    for found in sessions:
        outcome = Archived(found.folder)
        with outcome.attempt(found.folder), reserved(found.folder):
            stock, receipt = finished_stock(found.folder), Receipt.of(found.folder)
            outcome.files, outcome.bytes = len(stock.files), stock.size
            if not stock.files:
                raise ConversionError(f"{found.folder}: it is empty. Check the path and its drive.")
            copier = _Copier(stock, recompress, outcome, progress)
            for destination in destinations:
                with outcome.attempt(destination), ExitStack() as held:
                    sent = receipt.sent.get(str(destination), Sent(found.place.as_posix(), False))
                    try:
                        copy = locate_copy(found, destination, receipt, sessions)
                    except Absent:  # purge is to wait for this destination too
                        receipt.sent[str(destination)] = sent
                        receipt.save()
                        raise
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    held.enter_context(reserved(copy))
                    manifest = _own_manifest(stock, copy, receipt.session)
                    is_near = shares_drive(copy.parent, found.folder)
                    receipt.sent[str(destination)] = Sent(sent.place, not is_near)
                    receipt.save()
                    copier.copy_to(copy, manifest)
                    outcome.copies.append(copy)
                    outcome.notes += [f"{copy} is on the same drive as the session"] * is_near
        yield outcome


def _holds(file: Path, stored: Path) -> bool:
    is_equal = file.stat().st_size == stored.stat().st_size and checksum(file) == checksum(stored)
    return is_equal or (file.suffix.lower() in tiffs.SUFFIXES and tiffs.same_content(file, stored))


def _own_manifest(stock: Stock, copy: Path, session: str) -> Manifest:
    """A folder that is not known as this session's copy may hold only this session's files."""
    manifest = Manifest.of(copy)
    if manifest.session == session:
        return manifest
    for stored in (*copy.rglob("*"), copy.with_name(f"{copy.name}.nwb")):
        name = stored.relative_to(copy.parent).as_posix()
        if not stored.is_file() or (name not in stock.files and stored.suffix == ".partial"):
            continue
        if name not in stock.files or not _holds(stock.folder.parent / name, stored):
            raise ConversionError(
                f"{copy}: it holds another session of this name ({stored.name} differs). Archive "
                "the folder above the session, so that the animal is in the path, or rename one."
            )
    manifest = Manifest(manifest.file, session)
    manifest.save()
    return manifest


class _Copier:
    def __init__(
        self, stock: Stock, recompress: bool, outcome: Archived, progress: Progress
    ) -> None:
        self.stock, self.recompress = stock, recompress
        self.outcome, self.progress = outcome, progress
        self.originals: dict[str, str] = {}
        self.smaller: dict[str, tuple[Path, Entry]] = {}  # so that each is recompressed once
        self.unsuited: set[str] = set()
        self.shown = 0  # bytes of the present file

    def _reached(self, at: int) -> None:
        self.progress.advance(max(at - self.shown, 0))
        self.shown = max(at, self.shown)

    def copy_to(self, copy: Path, manifest: Manifest) -> None:
        self.progress.begin(f"Copying to {copy}", self.stock.size)
        here, there, saved = self.stock.folder.parent, copy.parent, time.monotonic()
        if copy.name != self.stock.folder.name:
            raise ConversionError(f"{copy}: a link to it stands where the copy belongs. Remove it.")
        for name in self.stock.folders:
            check_separate(here / name, there / name)
            (there / name).mkdir(exist_ok=True)
        try:
            for name, (size, *_) in self.stock.files.items():
                check_separate(here / name, there / name)
                manifest.files[name] = entry = self._place(name, there, manifest.files.get(name))
                if entry.stored != entry.original:
                    self.smaller[name] = (there / name, entry)
                self._reached(size)
                self.shown = 0
                if time.monotonic() - saved > _SAVE_EVERY:
                    manifest.save()
                    saved = time.monotonic()
        except BaseException:
            with suppress(OSError):
                manifest.save()
            raise
        manifest.save()
        self.stock.check_unchanged()

    def _place(self, name: str, there: Path, known: Entry | None) -> Entry:
        file, stored = self.stock.folder.parent / name, there / name
        is_damaged = False
        if stored.exists():
            original, present = self._original(name), checksum(stored)
            if present == original or known == Entry(original, present):
                return Entry(original, present)
            if file.suffix.lower() in tiffs.SUFFIXES and tiffs.same_content(file, stored):
                self._check_still(name)
                return Entry(original, present)
            is_damaged = bool(known and known.original == original)
        draft = stored.with_name(f".{xxhash.xxh3_64_hexdigest(os.fsencode(name))}.partial")
        if draft.is_symlink() or (draft.exists() and draft.stat().st_nlink > 1):
            draft.unlink()
        entry = self._draft(name, draft)
        self._check_still(name)
        with suppress(OSError):  # some shares keep their own times
            os.utime(draft, ns=(self.stock.files[name][1],) * 2)
        if stored.exists():
            # The session's file may be the bad one, and someone may have worked on the copy.
            kept = _set_aside(there, self.stock.folder.name, name)
            why = "no longer matched its checksum" if is_damaged else "differed from the session's"
            self.outcome.notes.append(f"{stored} {why}; it is replaced, and kept as {kept}")
        rename(draft, stored)
        self.outcome.written_files += 1
        self.outcome.written_bytes += stored.stat().st_size
        return entry

    def _original(self, name: str) -> str:
        if name not in self.originals:
            self.originals[name] = checksum(self.stock.folder.parent / name)
        return self.originals[name]

    def _check_still(self, name: str) -> None:
        if state(self.stock.folder.parent / name) != self.stock.files[name]:
            self.stock.check_unchanged()

    def _draft(self, name: str, draft: Path) -> Entry:
        """Write the file's copy, and read it back from its drive."""
        file = self.stock.folder.parent / name
        is_tiff = self.recompress and file.suffix.lower() in tiffs.SUFFIXES
        if is_tiff and name not in self.smaller and name not in self.unsuited:
            try:
                tiffs.recompress(file, draft, self._reached)
                sync(draft, forget=True)
                entry = Entry(self._original(name), checksum(draft))
                if not tiffs.same_content(file, draft):
                    raise tiffs.Unsuited("it did not read back the same")
                return entry
            except tiffs.Unsuited as reason:
                self.unsuited.add(name)
                self.progress.detail(f"{file} is copied as it is: {reason}")
        source, known = self.smaller.get(name, (file, None))
        sent = _copy(source, draft, self._reached)
        expected = known.stored if known else self.originals.setdefault(name, sent)
        if not checksum(draft) == sent == expected:
            draft.unlink()
            self._check_still(name)
            raise ConversionError(
                f"{draft.with_name(file.name)}: the copy does not read back as it was written. "
                "Check both drives and the connection, and run this again."
            )
        return known or Entry(sent, sent)


def _copy(source: Path, draft: Path, reached: Callable[[int], None]) -> str:
    """Returns the checksum of what was sent. What an earlier run wrote well is not sent again."""
    digest = xxhash.xxh3_128()
    with source.open("rb") as reading, draft.open("r+b" if draft.exists() else "w+b") as writing:
        at, earlier = 0, draft.stat().st_size
        while block := reading.read(BLOCK):
            digest.update(block)
            if at >= earlier or writing.read(len(block)) != block:
                writing.seek(at)
                writing.write(block)
            at += len(block)
            reached(at)
        writing.truncate(at)
    sync(draft, forget=True)
    return digest.hexdigest()


def _set_aside(there: Path, session: str, name: str) -> Path:
    places = (there / f".{session}.replaced" / str(number) / name for number in itertools.count(1))
    kept = next(place for place in places if not place.exists())
    kept.parent.mkdir(parents=True, exist_ok=True)
    rename(there / name, kept)
    return kept
