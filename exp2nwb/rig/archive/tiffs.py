"""Deflating a TIFF file's pixels while every other tag keeps its bytes.

TIFF libraries write a new file from the tags that they know. That loses ScanImage's settings, which
stand before the first page and in no tag of their own. So the pages are rewritten here, and
tifffile serves as the independent reader that checks the result.
"""

import os
import struct
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Literal

import numpy as np
from isal import isal_zlib

SUFFIXES = (".tif", ".tiff", ".btf")
_WIDTH, _BITS, _COMPRESSION, _FILL_ORDER, _OFFSETS = 256, 258, 259, 266, 273
_SAMPLES, _COUNTS, _PREDICTOR, _FORMAT = 277, 279, 317, 339
_REWRITTEN = (_COMPRESSION, _OFFSETS, _COUNTS, _PREDICTOR)
# Tags whose values are places in the file: tiles, free space, sub-images, EXIF, LSM, STK and so on.
_POINTERS = {288, 324, 330, 400, 513, 33628, 33629, 34412, 34665, 34853, 40965, 65420}
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 16: 8, 17: 8}
_WHOLE = {3: "H", 4: "I", 16: "Q"}
_DEFLATE, _LEVEL = 8, 2
_LARGEST_PAGE, _BATCH = 1 << 28, 1 << 25  # bytes


class Unsuited(Exception):
    """Why a file is better copied as it is."""


@dataclass(frozen=True)
class _Tag:
    kind: int
    count: int
    value: bytes
    at: int | None = None  # where the value lies, unless it fits in the directory


_Page = dict[int, _Tag]


class _Tiff:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, os.fstat(file.fileno()).st_size
        self.spans: set[tuple[int, int]] = set()  # all that has been accounted for
        magic = self.read(0, 4)
        if magic not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise Unsuited("it is no TIFF file")
        self.order: Literal["<", ">"] = "<" if magic[:2] == b"II" else ">"
        self.word, self.counter = ("Q", "Q") if b"+" in magic else ("I", "H")
        self.width = struct.calcsize(self.order + self.word)
        self.header = self.read(0, 2 * self.width)
        (self.first,) = self.unpack(self.word, self.width)

    def read(self, at: int, size: int) -> bytes:
        if at + size > self.size or size > _LARGEST_PAGE:
            raise Unsuited("it is cut off" if at + size > self.size else "its pages are too large")
        self.spans.add((at, at + size))
        self.file.seek(at)
        return self.file.read(size)

    def unpack(self, layout: str, at: int) -> tuple[int, ...]:
        return struct.unpack(
            self.order + layout, self.read(at, struct.calcsize(self.order + layout))
        )

    def pack(self, layout: str, *values: int | bytes) -> bytes:
        return struct.pack(self.order + layout, *values)

    def numbers(self, page: _Page, code: int, *default: int) -> tuple[int, ...]:
        if code not in page or page[code].kind not in _WHOLE:
            return default
        tag = page[code]
        return struct.unpack(f"{self.order}{tag.count}{_WHOLE[tag.kind]}", tag.value)

    def pages(self) -> Iterator[_Page]:
        at, seen = self.first, set()
        entry = struct.Struct(f"{self.order}HH{self.word}{self.width}s")
        while at:
            if at in seen:
                raise Unsuited("its pages form a loop")
            seen.add(at)
            (count,) = self.unpack(self.counter, at)
            at += struct.calcsize(self.order + self.counter)
            page = {}
            for code, kind, items, slot in entry.iter_unpack(self.read(at, count * entry.size)):
                if code in _POINTERS or kind not in _SIZES or code in page:
                    raise Unsuited(f"its tag {code} cannot be moved")
                size, (place,) = _SIZES[kind] * items, struct.unpack(self.order + self.word, slot)
                if size <= self.width:
                    page[code] = _Tag(kind, items, slot[:size])
                else:
                    page[code] = _Tag(kind, items, self.read(place, size), place)
            yield page
            (at,) = self.unpack(self.word, at + count * entry.size)

    def places(self, page: _Page) -> list[tuple[int, int]]:
        offsets, counts = self.numbers(page, _OFFSETS), self.numbers(page, _COUNTS)
        if not offsets or len(offsets) != len(counts) or not all(counts):
            raise Unsuited("a page has no pixels")
        return list(zip(offsets, counts, strict=True))

    def preamble(self) -> bytes:
        """All that stands between the file's header and its first page."""
        page = next(self.pages(), {})
        end = min(self.first, *(at for at, _ in self.places(page)))
        return self.read(2 * self.width, max(end - 2 * self.width, 0))

    def check_covered(self) -> None:
        done = 0
        for start, stop in [*sorted(self.spans), (self.size, self.size)]:
            self.file.seek(done)
            while done < start:
                if self.file.read(size := min(start - done, _BATCH)).strip(b"\0"):
                    raise Unsuited("it holds data that none of its pages names")
                done += size
            done = max(done, stop)


def _differences(tiff: _Tiff, page: _Page, strips: list[bytes]) -> list[bytes] | None:
    """Each pixel less the one to its left, where TIFF's predictor allows it."""
    bits, (width,) = tiff.numbers(page, _BITS), tiff.numbers(page, _WIDTH, 0)
    is_grey = tiff.numbers(page, _SAMPLES, 1) == (1,) and bits in ((8,), (16,))
    if not (is_grey and width) or tiff.numbers(page, _FORMAT, 1) not in ((1,), (2,)):
        return None
    dtype = np.dtype(f"{tiff.order}u{bits[0] // 8}")
    if any(len(strip) % (width * dtype.itemsize) for strip in strips):
        return None
    rows = (np.frombuffer(strip, dtype).reshape(-1, width) for strip in strips)
    return [np.diff(own, prepend=dtype.type(0)).astype(dtype).tobytes() for own in rows]


def _deflated(strips: list[bytes]) -> list[bytes]:
    return [isal_zlib.compress(strip, _LEVEL) for strip in strips]


class _Writer:
    def __init__(self, tiff: _Tiff, file: BinaryIO) -> None:
        self.tiff, self.file = tiff, file
        file.write(tiff.header + tiff.preamble())
        self.unmoved = file.tell()
        self.link = tiff.width  # where the next page's place is to be written
        self.moved: dict[tuple[int, int], int] = {}  # values that pages share stay shared

    def append(self, content: bytes) -> int:
        self.file.write(bytes(self.file.tell() % 2))
        at = self.file.tell()
        self.file.write(content)
        return at

    def slot(self, tag: _Tag) -> bytes:
        if len(tag.value) <= self.tiff.width:
            return tag.value
        if tag.at is None:
            at = self.append(tag.value)
        elif tag.at + len(tag.value) <= self.unmoved:
            at = tag.at
        else:
            key = (tag.at, len(tag.value))
            at = self.moved[key] = self.moved.get(key) or self.append(tag.value)
        return self.tiff.pack(self.tiff.word, at)

    def add(self, page: _Page, strips: list[bytes], is_predicted: bool) -> None:
        tiff, count = self.tiff, len(strips)
        # The directory comes first, so that nothing joins the preamble.
        codes = sorted({*page, _COMPRESSION, *[_PREDICTOR] * is_predicted})
        entry = f"HH{tiff.word}{tiff.width}s"
        size = struct.calcsize(tiff.order + tiff.counter + entry * len(codes))
        start = self.append(bytes(size + tiff.width))
        kind, layout = 16 if tiff.word == "Q" else 4, f"{count}{tiff.word}"
        tags = page | {
            _COMPRESSION: _Tag(3, 1, tiff.pack("H", _DEFLATE)),
            _PREDICTOR: _Tag(3, 1, tiff.pack("H", 1 + is_predicted)),
            _OFFSETS: _Tag(kind, count, tiff.pack(layout, *map(self.append, strips))),
            _COUNTS: _Tag(kind, count, tiff.pack(layout, *map(len, strips))),
        }
        entries = [
            tiff.pack(entry, c, tags[c].kind, tags[c].count, self.slot(tags[c])) for c in codes
        ]
        self.file.seek(start)
        self.file.write(tiff.pack(tiff.counter, len(codes)) + b"".join(entries))
        self.file.seek(self.link)
        self.file.write(tiff.pack(tiff.word, start))
        self.file.seek(0, os.SEEK_END)
        self.link = start + size


def _raw_pages(tiff: _Tiff) -> Iterator[tuple[_Page, list[bytes]]]:
    for page in tiff.pages():
        if any(tiff.numbers(page, code, 1) != (1,) for code in (_COMPRESSION, _PREDICTOR)):
            raise Unsuited("it is compressed already")
        if tiff.numbers(page, _FILL_ORDER, 1) != (1,):
            raise Unsuited("its bits are in reverse order")
        yield page, [tiff.read(at, size) for at, size in tiff.places(page)]


def recompress(
    source: Path, target: Path, reached: Callable[[int], None] = lambda at: None
) -> None:
    """Raises Unsuited, perhaps after writing part of `target`."""
    with source.open("rb") as file, target.open("wb") as output, ThreadPoolExecutor() as pool:
        tiff = _Tiff(file)
        try:
            writer = _Writer(tiff, output)
            page, strips = next(_raw_pages(tiff))
            trial = _differences(tiff, page, strips)
            plain, predicted = (sum(map(len, _deflated(s))) for s in (strips, trial or strips))

            def squeeze(raw: tuple[_Page, list[bytes]]) -> tuple[_Page, list[bytes], bool]:
                differences = _differences(tiff, *raw) if predicted < plain else None
                return raw[0], _deflated(differences or raw[1]), bool(differences)

            pages, count = _raw_pages(tiff), min(_BATCH // sum(map(len, strips)) + 1, 256)
            while batch := list(islice(pages, count)):
                for squeezed in pool.map(squeeze, batch):
                    writer.add(*squeezed)
                reached(file.tell())
        except (struct.error, ValueError) as error:
            raise Unsuited("its layout is unusual") from error
        tiff.check_covered()
        if output.tell() >= tiff.size:
            raise Unsuited("it would be no smaller")


def same_content(original: Path, stored: Path) -> bool:
    """Whether they have the same preamble, tags and pixels, and `original` has nothing more."""
    import tifffile

    def tags(page: _Page) -> dict[int, tuple[int, bytes]]:
        return {code: (tag.kind, tag.value) for code, tag in page.items() if code not in _REWRITTEN}

    with original.open("rb") as first, stored.open("rb") as second:
        try:
            old, new = _Tiff(first), _Tiff(second)
            if old.preamble().rstrip(b"\0") != new.preamble().rstrip(b"\0"):
                return False
            with tifffile.TiffFile(stored, _multifile=False, is_scanimage=False) as reader:
                reader.pages.cache = False
                pairs = zip(_raw_pages(old), new.pages(), reader.pages, strict=True)
                for (page, strips), rewritten, decoded in pairs:
                    pixels = decoded.asarray(maxworkers=1)
                    raw = pixels.astype(pixels.dtype.newbyteorder(old.order), copy=False).tobytes()
                    if tags(page) != tags(rewritten) or raw != b"".join(strips):
                        return False
            old.check_covered()
        except OSError:
            raise
        except Exception:  # whatever a damaged file makes the reader raise
            return False
    return True
