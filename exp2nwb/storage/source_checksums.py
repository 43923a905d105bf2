"""CRC-32 of source files, mostly from the reading that a conversion does anyway.

Unlike a cryptographic hash, CRCs of pieces can be combined, in whatever order threads read them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isal import isal_zlib

from exp2nwb.model.errors import ConversionError, describe

_BLOCK = 1 << 22
_listening: list["SourceChecksums"] = []


def note_read(path: Path, position: int, data: memoryview) -> None:
    if _listening and len(data):
        crc = isal_zlib.crc32(data)
        for listener in _listening:
            listener.pieces.setdefault(path, {})[position] = (len(data), crc)


class SourceChecksums:
    def __init__(self, known: dict[str, str]) -> None:
        self.pieces: dict[Path, dict[int, tuple[int, int]]] = {}
        self.known = dict(known)  # by the state of the file

    @contextmanager
    def listening(self) -> Iterator[None]:
        _listening.append(self)
        try:
            yield
        finally:
            _listening.remove(self)

    def of(self, path: Path, state: str) -> str:
        if state not in self.known:
            try:
                self.known[state] = f"{self._crc(path):08x}"
            except OSError as error:
                raise ConversionError(
                    f"{describe(error)}. Check that its drive is connected."
                ) from error
        return self.known[state]

    def _crc(self, path: Path) -> int:
        pieces, size = self.pieces.pop(path, {}), path.stat().st_size
        crc = position = 0
        with path.open("rb") as file:
            for start in [*sorted(pieces), size]:
                file.seek(position)
                while position < start and (data := file.read(min(_BLOCK, start - position))):
                    crc, position = isal_zlib.crc32(data, crc), position + len(data)
                if start == position and start in pieces:
                    length, piece = pieces[start]
                    crc, position = isal_zlib.crc32_combine(crc, piece, length), start + length
        return crc
