"""Reading rows of numbers on several cores. h5py unpacks on one, with a slower library."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from exp2nwb.viewer.content.nodes import Node

WORKERS = min(8, os.cpu_count() or 1)
POOL = ThreadPoolExecutor(WORKERS, "reader")

_DEFLATE, _SHUFFLE = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE
_PLAIN_STRIP = 32


class RowReader:
    """A dataset as rows by columns; any further axes are laid side by side as columns."""

    def __init__(self, node: Node) -> None:
        self._dataset = node.dataset
        self.shape, self.dtype = node.shape or (1,), node.dtype
        self.rows, self.columns = self.shape[0], int(np.prod(self.shape[1:]))
        self._chunks = self._dataset.chunks
        settings = self._dataset.id.get_create_plist()
        self._filters = [settings.get_filter(i)[0] for i in range(settings.get_nfilters())]
        self._is_direct = (
            self._filters in ([_DEFLATE], [_SHUFFLE, _DEFLATE])
            and len(self.shape) <= 2
            and self._dataset.id.get_type() == h5py.h5t.py_create(self.dtype)
        )
        self.chunk_rows = self._chunks[0] if self._chunks else 1
        # The columns that are stored together, and so cost no more to read than one of them.
        self.strip = min(self.columns, _PLAIN_STRIP) or 1
        if len(self.shape) > 2:
            self.strip = self.columns or 1
        elif self._chunks and len(self.shape) == 2:
            self.strip = self._chunks[1]

    def read(self, start: int, stop: int, strip: int = 0) -> np.ndarray:
        """Rows from `start` up to `stop` of one strip of columns."""
        first = strip * self.strip
        width = min(self.strip, self.columns - first)
        if stop <= start:
            return np.empty((0, width), self.dtype)
        if not self._is_direct:
            return self._through_h5py(start, stop, first, width)
        pieces = []
        for row in range(start - start % self.chunk_rows, stop, self.chunk_rows):
            chunk = self._chunk(row, first)
            if chunk is None:
                return self._through_h5py(start, stop, first, width)
            pieces.append(chunk[max(start - row, 0) : stop - row, :width])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def flat(self, start: int, stop: int) -> np.ndarray:
        """Of a dataset with one axis, as floats."""
        return self.read(start, stop)[:, 0].astype(np.float64, copy=False)

    def _through_h5py(self, start: int, stop: int, first: int, width: int) -> np.ndarray:
        index: Any = np.s_[start:stop, first : first + width]
        if len(self.shape) != 2:
            index = np.s_[start:stop] if self._dataset.shape else ()
        return np.reshape(self._dataset[index], (-1, width))

    def _chunk(self, row: int, column: int) -> np.ndarray | None:
        """None for a chunk that is absent, unfiltered or damaged: HDF5 knows what to do."""
        try:
            skipped, packed = self._dataset.id.read_direct_chunk((row, column)[: len(self.shape)])
            if skipped:
                return None
            size = self.chunk_rows * self.strip * self.dtype.itemsize
            raw = np.frombuffer(isal_zlib.decompress(packed, bufsize=size + 1), np.uint8)
            if _SHUFFLE in self._filters:
                raw = _unshuffled(raw, self.dtype.itemsize)
            return raw.view(self.dtype).reshape(self.chunk_rows, self.strip)
        except Exception:
            return None


def _unshuffled(raw: np.ndarray, size: int) -> np.ndarray:
    planes = raw.reshape(size, -1)
    if size == 2 and np.little_endian:  # casts use SIMD, and a transposed copy does not
        words = planes[1].astype(np.uint16)
        words <<= 8
        words |= planes[0]
        return words.view(np.uint8)
    joined = np.empty(planes.shape[::-1], np.uint8)
    for place, plane in enumerate(planes):
        joined[:, place] = plane
    return joined.reshape(-1)
