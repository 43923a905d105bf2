"""Chunk shapes, and encoding a chunk as HDF5's own shuffle and deflate filters would."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, prod
from operator import add

import numpy as np
from isal import isal_zlib

try:
    from exp2nwb.dict2nwb import _speedups
except ImportError:  # installed without a C compiler
    _speedups = None  # type: ignore[assignment]

CODECS = ("fast", "small", "none")

_CHUNK_BYTES = 1 << 19
_WIDEST = 32  # reading one channel unpacks no more than this many
_ROW_OF_CHUNKS_BYTES = 1 << 21  # a block then stays in the processor's cache while it is cut up
_FEWEST_ROWS = 256  # of a very wide array, whose chunks would otherwise be tiny
_SHORT_WINDOW, _FULL_WINDOW = 9, 15  # bits
_MOST_MEMORY = 9
_ZLIB_HEADER, _LAST_BLOCK = b"\x78\x01", b"\x03\x00"


def chunk_shape(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """Up to a megabyte: a strip of channels, or whole frames where they fit."""
    tail = list(shape[1:])
    if len(tail) == 1:
        tail[0] = _even(tail[0], _WIDEST)
    while prod(tail) * itemsize > 2 * _CHUNK_BYTES and max(tail, default=1) > 1:
        widest = tail.index(max(tail))
        tail[widest] = ceil(tail[widest] / 2)
    row_bytes = prod(shape[1:]) * itemsize
    in_cache = max(_ROW_OF_CHUNKS_BYTES // row_bytes, min(_FEWEST_ROWS, (1 << 24) // row_bytes))
    rows = min(_CHUNK_BYTES // (prod(tail) * itemsize), in_cache)
    return (_even(shape[0], max(1, rows)), *tail)


def _even(size: int, most: int) -> int:
    """Cut `size` into equal pieces of at most `most`, so that little padding is stored."""
    return ceil(size / ceil(size / most))


def shuffled(chunk: np.ndarray) -> np.ndarray:
    """All first bytes, then all second bytes, and so on."""
    size = chunk.dtype.itemsize
    if size == 2 and _speedups is not None:
        has_rows = chunk.ndim == 2 and chunk.strides[1] == 2
        rows = chunk if has_rows else np.ascontiguousarray(chunk).reshape(1, -1)
        return np.frombuffer(_speedups.shuffled_words(rows), np.uint8).reshape(2, -1)
    if size == 2 and np.little_endian:
        # Casts use SIMD, and are three times as fast as a transposed copy of bytes.
        words = _bytes(chunk).view(np.uint16)
        planes = np.empty((2, chunk.size), np.uint8)
        np.copyto(planes[0], words, casting="unsafe")
        np.right_shift(words, 8, out=planes[1], casting="unsafe")
        return planes
    return np.ascontiguousarray(_bytes(chunk).reshape(-1, size).T)


def _bytes(chunk: np.ndarray) -> np.ndarray:
    if chunk.ndim == 2 and chunk.strides[1] == chunk.itemsize and not chunk.flags.c_contiguous:
        # Copying each row as one item is several times as fast as copying it value by value.
        chunk = chunk.view(f"V{chunk.shape[1] * chunk.itemsize}")
    return np.ascontiguousarray(chunk).reshape(-1).view(np.uint8)


@dataclass(frozen=True)
class Encoding:
    chunks: tuple[int, ...]
    codec: str
    shuffle: bool = False
    window: int = _FULL_WINDOW
    libdeflate_level: int | None = None  # None is ISA-L
    literals: bool = False  # code the bytes without looking for repeats

    @classmethod
    def choose(cls, sample: np.ndarray, chunks: tuple[int, ...], codec: str) -> "Encoding":
        """Try one chunk in a few ways, quickest first; a slower way must be clearly smaller."""
        if codec == "none":
            return cls(chunks, codec)
        chunk, shuffle = sample[tuple(map(slice, chunks))], sample.dtype.itemsize > 1
        if codec == "small":
            ways = [(cls(chunks, codec, s, libdeflate_level=7), 1.0) for s in (shuffle, False)]
        else:
            # Noise has no distant repeats to find, and looking for them takes time.
            ways = [(cls(chunks, codec, shuffle, _SHORT_WINDOW), 1.03)]
            ways += [(cls(chunks, codec, s), 1.05) for s in (shuffle, False)]
            if _speedups is not None:
                ways.append((cls(chunks, codec, shuffle, _SHORT_WINDOW, literals=True), 1.0))
            if sample.dtype == np.float64 and len(ways[0][0].encode(chunk)) > 0.6 * chunk.nbytes:
                # Times on a sample grid repeat their low bytes, which only a deeper search finds.
                ways.append((cls(chunks, codec, libdeflate_level=2), 1.15))
        floor = chunk.nbytes // 50  # differences between tiny results are not worth any time
        return min(ways, key=lambda way: (len(way[0].encode(chunk)) + floor) * way[1])[0]

    @property
    def filters(self) -> dict[str, object]:
        """Arguments for h5py's create_dataset."""
        if self.codec == "none":
            return {"chunks": self.chunks}
        return {"chunks": self.chunks, "compression": "gzip", "shuffle": self.shuffle}

    def encode(self, chunk: np.ndarray) -> bytes:
        planes = shuffled(chunk) if self.shuffle else _bytes(chunk)[None]
        if self.codec == "none":
            return planes.tobytes()
        if self.libdeflate_level:
            import deflate

            return bytes(deflate.zlib_compress(planes.reshape(-1).data, self.libdeflate_level))
        # High and low bytes have unlike statistics, so each plane gets its own code table.
        checksum = isal_zlib.adler32(planes.reshape(-1).data).to_bytes(4, "big")
        blocks = (self._deflated(plane.data) for plane in planes)
        return b"".join([_ZLIB_HEADER, *blocks, _LAST_BLOCK, checksum])

    def _deflated(self, plane: memoryview) -> bytes:
        if self.literals and (block := _speedups.literal_block(plane)):
            return block
        compressor = isal_zlib.compressobj(1, isal_zlib.DEFLATED, -self.window, _MOST_MEMORY)
        return compressor.compress(plane) + compressor.flush(isal_zlib.Z_SYNC_FLUSH)

    def cut(self, block: np.ndarray) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
        """Every chunk of a block, padded to full size, with its place in the block."""
        for corner in self.corners(block.shape):
            chunk = block[tuple(map(slice, corner, map(add, corner, self.chunks)))]
            if chunk.shape != self.chunks:
                whole = np.zeros(self.chunks, chunk.dtype)
                whole[tuple(map(slice, chunk.shape))] = chunk
                chunk = whole
            yield corner, chunk

    def corners(self, shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        return itertools.product(*map(range, (0,) * len(shape), shape, self.chunks))
