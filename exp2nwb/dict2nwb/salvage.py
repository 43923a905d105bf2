"""Carrying on inside a long recording after a run was cut short.

While a part is written, a log notes where each chunk lies in the unfinished file. The next run
takes chunks from there by position and hash alone, so it trusts nothing that a crash could tear.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import xxhash

from exp2nwb.storage.atomic import partial_file

_SMALLEST_AT_THE_END = 4096  # HDF5 tucks smaller chunks in elsewhere, so the log holds those
_WORTH_KEEPING = 1 << 22


def _log_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.log")


def leftovers(part: Path) -> list[Path]:
    files = [partial_file(part), part.with_name(f".{part.name}.salvage")]
    return [*files, *map(_log_of, files)]


def _size(file: Path) -> int:
    return file.stat().st_size if file.exists() else 0


class Salvage:
    """The caller holds the part's lock."""

    def __init__(self, part: Path) -> None:
        self._files = leftovers(part)
        self.partial, self._earlier = self._files[:2]
        # A run that was cut short while it salvaged has less than the one before it.
        if _size(self.partial) > _size(self._earlier) and _log_of(self.partial).exists():
            self.partial.replace(self._earlier)
            _log_of(self.partial).replace(_log_of(self._earlier))
        self.partial.unlink(missing_ok=True)
        self._log: IO[str] | None = None

    def blocks(self, array: str) -> Iterator[list[bytes]]:
        """The chunks of each finished block of the array, from the first for as long as intact."""
        with (
            suppress(OSError, ValueError, LookupError),
            _log_of(self._earlier).open() as log,
            self._earlier.open("rb") as file,
        ):
            for line in log:
                name, notes = json.loads(line)
                if name == array:
                    yield [_fetch(file, note) for note in notes]

    def note(self, array: str, chunks: list[tuple[int, int, bytes, bytes]]) -> None:
        """Each chunk with the file's length before and after it was written, and its hash."""
        notes = [
            [before, after, len(data), digest.hex()]
            if len(data) >= _SMALLEST_AT_THE_END
            else [data.hex(), digest.hex()]
            for before, after, data, digest in chunks
        ]
        self._log = self._log or _log_of(self.partial).open("w")
        print(json.dumps([array, notes]), file=self._log, flush=True)

    def close(self, failed: bool) -> None:
        with suppress(OSError):
            if self._log:
                self._log.close()
        is_worth_it = max(_size(self.partial), _size(self._earlier)) >= _WORTH_KEEPING
        for file in self._files:
            if not (failed and is_worth_it and any(map(Path.exists, self._files[2:]))):
                with suppress(OSError):
                    file.unlink()


def _fetch(file: IO[bytes], note: list[Any]) -> bytes:
    def candidates() -> Iterator[bytes]:
        if len(note) == 2:
            yield bytes.fromhex(note[0])
            return
        before, after, size, _ = note
        for start in (before, after - size):  # HDF5 may have added to its index on either side
            file.seek(start)
            yield file.read(size)

    for data in candidates():
        if xxhash.xxh3_64_hexdigest(data) == note[-1]:
            return data
    raise LookupError("the chunk did not reach the disk")
