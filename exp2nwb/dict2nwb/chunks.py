"""Chunk shapes, and encoding a chunk as HDF5's own shuffle and deflate filters would."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, prod

import numpy as np
from isal import isal_zlib

CODECS = ("fast", "small", "none")

_CHUNK_BYTES = 1 << 19
_WIDEST = 32  # reading one channel unpacks no more than this many
_ROW_OF_CHUNKS_BYTES = 1 << 23  # bounds the memory that each thread needs


def chunk_shape(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """About half a megabyte: a strip of channels, or whole frames where they fit."""
    tail = list(shape[1:])
    if len(tail) == 1:
        tail[0] = _even(tail[0], _WIDEST)
    while prod(tail) * itemsize > 2 * _CHUNK_BYTES and max(tail, default=1) > 1:
        widest = tail.index(max(tail))
        tail[widest] = ceil(tail[widest] / 2)
    rows = min(_CHUNK_BYTES // prod(tail), _ROW_OF_CHUNKS_BYTES // prod(shape[1:])) // itemsize
    return (_even(shape[0], max(1, rows)), *tail)


def _even(size: int, most: int) -> int:
    """Cut `size` into equal pieces of at most `most`, so that little padding is stored."""
    return ceil(size / ceil(size / most))


def _shuffled(chunk: np.ndarray) -> np.ndarray:
    """All first bytes, then all second bytes, and so on."""
    size = chunk.dtype.itemsize
    if size == 2 and chunk.dtype.kind in "iu" and np.little_endian:
        # Casts use SIMD, and are three times as fast as a transposed copy of bytes.
        words = np.ascontiguousarray(chunk).view(np.uint16)
        planes = np.empty((2, *chunk.shape), np.uint8)
        np.copyto(planes[0], words, casting="unsafe")
        np.right_shift(words, 8, out=planes[1], casting="unsafe")
        return planes
    return np.ascontiguousarray(_bytes(chunk).reshape(-1, size).T)


def _bytes(chunk: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(chunk).reshape(-1).view(np.uint8)


@dataclass(frozen=True)
class Encoding:
    chunks: tuple[int, ...]
    codec: str
    shuffle: bool

    @classmethod
    def choose(cls, sample: np.ndarray, chunks: tuple[int, ...], codec: str) -> "Encoding":
        """Shuffling usually helps, but not for small counts or for times on a sample grid."""
        plain, shuffled = cls(chunks, codec, False), cls(chunks, codec, True)
        if codec == "none" or sample.dtype.itemsize == 1:
            return plain
        chunk = sample[tuple(slice(size) for size in chunks)]
        return plain if len(plain.encode(chunk)) < 0.98 * len(shuffled.encode(chunk)) else shuffled

    @property
    def filters(self) -> dict[str, object]:
        """Arguments for h5py's create_dataset."""
        if self.codec == "none":
            return {"chunks": self.chunks}
        return {"chunks": self.chunks, "compression": "gzip", "shuffle": self.shuffle}

    def encode(self, chunk: np.ndarray) -> bytes:
        raw = _bytes(_shuffled(chunk) if self.shuffle else chunk).data
        if self.codec == "fast":
            return isal_zlib.compress(raw, 1)
        if self.codec == "small":
            import deflate

            return bytes(deflate.zlib_compress(raw, 7))
        return bytes(raw)

    def encode_block(self, block: np.ndarray, row: int) -> list[tuple[tuple[int, ...], bytes]]:
        """Every chunk of a block that begins at `row`, with its place in the dataset."""
        encoded = []
        for corner in self.corners(block.shape):
            chunk = block[tuple(map(slice, corner, np.add(corner, self.chunks)))]
            if chunk.shape != self.chunks:
                whole = np.zeros(self.chunks, chunk.dtype)
                whole[tuple(map(slice, chunk.shape))] = chunk
                chunk = whole
            encoded.append(((row + corner[0], *corner[1:]), self.encode(chunk)))
        return encoded

    def corners(self, shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        return itertools.product(*map(range, (0,) * len(shape), shape, self.chunks))
