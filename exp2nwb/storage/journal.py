"""Undoing changes to an HDF5 file without having copied its bulk.

The journal holds the file's length and every byte that is not raw data of a large array. As long
as those arrays are neither written nor deleted, putting the bytes back restores the file exactly.
"""

import os
import struct
from collections.abc import Iterable
from pathlib import Path

import h5py

from exp2nwb.storage.atomic import replacing

_MAGIC = b"exp2nwb journal 1\n"
_PAIR = struct.Struct("<QQ")


def raw_extents(datasets: Iterable[h5py.Dataset]) -> list[tuple[int, int]]:
    """Where the datasets' values lie in their file, as (start, length)."""
    extents: list[tuple[int, int]] = []
    for dataset in datasets:
        if dataset.chunks:
            dataset.id.chunk_iter(lambda chunk: extents.append((chunk.byte_offset, chunk.size)))
        elif dataset.id.get_offset() is not None:
            extents.append((dataset.id.get_offset(), dataset.id.get_storage_size()))
    return extents


def save(file: Path, untouched: list[tuple[int, int]], journal: Path) -> None:
    length = file.stat().st_size
    with replacing(journal) as partial, partial.open("wb") as out, file.open("rb") as source:
        out.write(_MAGIC + _PAIR.pack(length, 0))
        # Some raw bytes, which nothing will change, show later that the file is still this one.
        start, size = max(untouched, key=lambda extent: extent[1], default=(0, 0))
        source.seek(start + size // 2)
        witness = source.read(min(size - size // 2, 4096))
        out.write(_PAIR.pack(start + size // 2, len(witness)) + witness)
        position = 0
        for start, size in [*sorted(untouched), (length, 0)]:
            while position < start:
                source.seek(position)
                piece = source.read(min(start - position, 1 << 24))
                out.write(_PAIR.pack(position, len(piece)) + piece)
                position += len(piece) or start
            position = max(position, start + size)


def restore(file: Path, journal: Path) -> None:
    with journal.open("rb") as saved, file.open("r+b") as target:
        if saved.read(len(_MAGIC)) != _MAGIC:
            raise OSError(f"{journal} is not a journal that this exp2nwb can read")
        length, _ = _PAIR.unpack(saved.read(_PAIR.size))
        position, size = _PAIR.unpack(saved.read(_PAIR.size))
        target.seek(position)
        if target.read(size) != saved.read(size):
            raise OSError(f"{journal} belongs to another file that had this name; delete it")
        while header := saved.read(_PAIR.size):
            position, size = _PAIR.unpack(header)
            target.seek(position)
            target.write(saved.read(size))
        target.truncate(length)
        target.flush()
        os.fsync(target.fileno())
