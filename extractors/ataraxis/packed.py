"""The members of a .npz archive, in blocks.

An hour's archive can have millions of tiny members, and zipfile takes 25 µs and 500 bytes for each.
So the directory is parsed as an array, and each block of members is relabelled as one gzip stream,
which ISA-L inflates and checks in one call. An archive laid out otherwise is left to zipfile.
"""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from isal import igzip, isal_zlib

from exp2nwb import ConversionError

Block = tuple[np.ndarray, np.ndarray]  # the members' bytes end to end, and each one's size

_DIRECTORY_BYTES = 1 << 21
_RECORD, _LOCAL = 46, 30  # bytes before the name, in the directory and before a member
_GZIP = np.frombuffer(b"\x1f\x8b\x08\x04\0\0\0\0\0\xff", np.uint8)  # with an extra field
_LARGEST = 0xFFFF  # of a stored deflate block
_FAILURES: Any = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, isal_zlib.error)


class _Unusual(Exception):
    pass


def field(buffer: np.ndarray, places: np.ndarray, dtype: str) -> np.ndarray:
    """The little-endian number at each place."""
    size = np.dtype(dtype).itemsize
    return np.ndarray((max(len(buffer) - size + 1, 0),), f"<{dtype}", buffer, 0, (1,))[places]


def _put(buffer: np.ndarray, places: np.ndarray, dtype: str, values: np.ndarray) -> None:
    size = np.dtype(dtype).itemsize
    np.ndarray((len(buffer) - size + 1,), f"<{dtype}", buffer, 0, (1,))[places] = values


def as_block(members: list[bytes]) -> Block:
    return np.frombuffer(b"".join(members), np.uint8), np.fromiter(map(len, members), np.int64)


def archive_blocks(path: Path) -> Iterator[Block]:
    done = 0
    try:
        try:
            with path.open("rb") as file:
                for block in _quick_blocks(file):
                    done += len(block[1])
                    yield block
        except (_Unusual, IndexError, struct.error):
            with zipfile.ZipFile(path) as archive:
                infos = islice(archive.infolist(), done, None)
                while members := [archive.read(info) for info in islice(infos, 30_000)]:
                    yield as_block(members)
    except _FAILURES as error:
        raise ConversionError(
            f"{path}: this archive is damaged or cut off ({error}). Copy it again, or list it "
            "under `ignore`."
        ) from error


def _directory(file: BinaryIO) -> tuple[int, int]:
    """Where the directory begins and ends."""
    file.seek(max(file.seek(0, 2) - 98, 0))
    tail = file.read()
    if tail[-22:-18] != b"PK\5\6":
        raise _Unusual
    if tail[:4] == b"PK\6\6":
        size, start = struct.unpack_from("<QQ", tail, 40)
    else:
        size, start = struct.unpack("<II", tail[-10:-2])
    return start, start + size


def _quick_blocks(file: BinaryIO) -> Iterator[Block]:
    at, end = _directory(file)
    while at < end:
        file.seek(at)
        listed = np.frombuffer(file.read(min(_DIRECTORY_BYTES, end - at)), np.uint8)
        places = np.flatnonzero(listed[:-_RECORD] == ord("P"))
        places = places[field(listed, places, "u4") == 0x02014B50]
        ends = (
            places
            + _RECORD
            + sum(field(listed, places + i, "u2").astype(int) for i in (28, 30, 32))
        )
        # A checksum or an offset can look like a record's start; the next block begins before it.
        breaks = np.flatnonzero(np.r_[0, ends][:-1] != places)
        count = int(breaks[0]) if len(breaks) else len(places)
        count -= bool(count and ends[count - 1] > len(listed))
        if not count:
            raise _Unusual
        yield _inflate(file, listed, places[:count])
        at += int(ends[count - 1])


def _inflate(file: BinaryIO, listed: np.ndarray, places: np.ndarray) -> Block:
    method = field(listed, places + 10, "u2")
    crc, packed, sizes, heads = (
        field(listed, places + i, "u4").astype(np.int64) for i in (16, 20, 24, 42)
    )
    if sizes.max() > _LARGEST or heads.max() == 0xFFFFFFFF or not np.isin(method, (0, 8)).all():
        raise _Unusual
    if (np.diff(heads) <= 0).any():
        raise _Unusual
    file.seek(heads[0])
    heads -= heads[0]
    stream = np.zeros(heads[-1] + packed[-1] + 1024, np.uint8)
    file.readinto(stream)  # type: ignore[attr-defined]
    starts = heads + _LOCAL + field(stream, heads + 26, "u2") + field(stream, heads + 28, "u2")
    ends = starts + packed
    if (ends[:-1] != heads[1:]).any() or (field(stream, heads, "u4") != 0x04034B50).any():
        raise _Unusual
    # Each zip header becomes the last member's gzip trailer, then this one's gzip header.
    is_stored = method == 0
    stream[heads[:, None] + 8 + np.arange(len(_GZIP))] = _GZIP
    _put(stream, heads + 18, "u2", starts - heads - 20 - 5 * is_stored)
    stream[starts[is_stored] - 5] = 1
    _put(stream, starts[is_stored] - 4, "u4", (sizes | (sizes ^ _LARGEST) << 16)[is_stored])
    _put(stream, ends, "u8", crc | sizes << 32)
    return np.frombuffer(igzip.decompress(stream[8 : ends[-1] + 8].data), np.uint8), sizes
