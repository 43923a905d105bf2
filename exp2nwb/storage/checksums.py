"""Checksums of what is stored, by which `verify` finds damage and reuse avoids it."""

from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import Any

import h5py
import numpy as np
import xxhash

from exp2nwb.model.arrays import blocks_of, rows_per_block
from exp2nwb.storage.hdf5 import get_attribute

_OBJECT_ROWS = 1 << 15


class ChunkHash:
    """Over a dataset's chunks as they are stored, in the order of their places."""

    def __init__(self) -> None:
        self._hash = xxhash.xxh3_64()

    def add(self, data: bytes) -> None:
        self.add_digest(xxhash.xxh3_64_digest(data))

    def add_digest(self, digest: bytes) -> None:
        self._hash.update(digest)

    def hexdigest(self) -> str:
        return self._hash.hexdigest()


def stored_chunks(dataset: h5py.Dataset) -> Iterator[tuple[tuple[int, ...], int, bytes]]:
    """Each chunk's place, filter mask and bytes."""
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    for corner in sorted(corners):
        mask, data = dataset.id.read_direct_chunk(corner)
        yield corner, mask, data


def has_plain_chunks(dataset: h5py.Dataset) -> bool:
    """Chunks of text or references hold addresses, which mean nothing outside their file."""
    return dataset.chunks is not None and not dataset.dtype.hasobject


def value_checksum(dataset: h5py.Dataset, advance: Callable[[int], None] = lambda _: None) -> str:
    if has_plain_chunks(dataset):
        chunks = ChunkHash()
        for _, _, data in stored_chunks(dataset):
            chunks.add(data)
            advance(len(data))
        return chunks.hexdigest()
    digest = xxhash.xxh3_64()
    if dataset.shape and dataset.dtype.hasobject:
        for piece in _text_of_objects(dataset, advance):
            digest.update(piece.encode())
        return digest.hexdigest()
    for block in blocks_of(dataset) if dataset.shape else [dataset[()]]:
        digest.update(_bytes_of(block, dataset))
        advance(getattr(block, "nbytes", 0))
    return digest.hexdigest()


def _text_of_objects(dataset: h5py.Dataset, advance: Callable[[int], None]) -> Iterator[str]:
    """Each block as the repr of a list, in pieces: a whole block of texts takes over 100 MB."""
    step = rows_per_block(dataset)
    for start in range(0, len(dataset), step):
        stop = min(start + step, len(dataset))
        for first in range(start, stop, _OBJECT_ROWS):
            rows = dataset[first : min(first + _OBJECT_ROWS, stop)]
            yield ("[" if first == start else ", ") + repr(_plain(dataset, rows))[1:-1]
            advance(rows.nbytes)
        yield "]"


def _plain(dataset: h5py.Dataset, rows: np.ndarray) -> Any:
    """A column of references has few targets, and following one is slow."""
    if h5py.check_ref_dtype(dataset.dtype) is not h5py.Reference or dataset.shape != (len(rows),):
        return comparable(rows, dataset.file)
    addresses = np.empty(len(rows), np.uint64)
    dataset.id.read(h5py.h5s.ALL, h5py.h5s.ALL, addresses, mtype=h5py.h5t.STD_REF_OBJ)
    _, firsts, which = np.unique(addresses, return_index=True, return_inverse=True)
    targets = comparable(rows[firsts], dataset.file)
    return [targets[index] for index in which]


def about_checksum(item: h5py.HLObject, leave_out: tuple[str, ...] = ()) -> str:
    """Of all that gives an object's values their meaning: attributes, shape and type."""
    digest = xxhash.xxh3_64()
    if isinstance(item, h5py.Dataset):
        digest.update(repr((item.shape, item.dtype.str, item.shuffle)).encode())
    for name in sorted(set(item.attrs) - set(leave_out)):
        value = get_attribute(item, name)[0]
        digest.update(name.encode() + _bytes_of(value, item))
    return digest.hexdigest()


def _bytes_of(value: Any, owner: h5py.HLObject) -> bytes:
    if isinstance(value, str):
        return repr(value).encode()
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value.tobytes()
    if isinstance(value, bytes):
        return repr(value.decode(errors="replace")).encode()
    return repr(comparable(value, owner.file)).encode()


def comparable(value: Any, file: h5py.File, names: dict[Any, str] | None = None) -> Any:
    """Plain Python values, with bytes as text and references as the paths of their targets."""
    names = {} if names is None else names
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [comparable(item, file, names) for item in value]
    if isinstance(value, h5py.Reference):
        return reference_text(value, file, names)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def reference_text(reference: h5py.Reference, file: h5py.File, names: dict[Any, str]) -> str:
    """The target's path; empty for a null reference, and with its selection for a region."""
    if not reference:
        return ""
    target = h5py.h5r.dereference(reference, file.id)
    if target not in names:  # finding a name searches the whole file
        names[target] = file[reference].name or ""
    if isinstance(reference, h5py.RegionReference):
        return f"{names[target]}\t{h5py.h5r.get_region(reference, file.id).encode().hex()}"
    return names[target]


def stored_alike(a: h5py.Dataset, b: h5py.Dataset) -> bool:
    """Equal chunks under equal filters need no unpacking."""

    def layout(dataset: h5py.Dataset) -> Any:
        return dataset.dtype, dataset.chunks, dataset._filters, repr(dataset.fillvalue)

    if not (has_plain_chunks(a) and layout(a) == layout(b)):
        return False
    return all(x == y for x, y in zip_longest(stored_chunks(a), stored_chunks(b)))
