"""A large array that lies uncompressed in a file."""

import os
from collections.abc import Sequence
from math import prod
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from exp2nwb.model.arrays import LazyArray
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.storage.source_checksums import note_read


class FileArray(LazyArray):
    """Rows stored one after another from `offset`; `columns` picks some of the second axis.

    It reads rather than maps the file, so memory stays flat and a lost drive is an error, not a
    crash.
    """

    parallel = True

    def __init__(
        self,
        path: str | os.PathLike[str],
        dtype: DTypeLike,
        shape: Sequence[int],
        offset: int = 0,
        columns: Sequence[int] | None = None,
    ) -> None:
        self.path, self.dtype, self._offset = Path(path), np.dtype(dtype), offset
        self._row_shape = tuple(int(size) for size in shape[1:])
        self.shape = (int(shape[0]), *self._row_shape)
        self.columns = None if columns is None else [int(column) for column in columns]
        self._columns: slice | list[int] | None = None
        if (picked := self.columns) is not None:
            is_run = picked and picked == list(range(picked[0], picked[-1] + 1))
            self._columns = slice(picked[0], picked[-1] + 1) if is_run else picked
            self.shape = (self.shape[0], len(picked), *self.shape[2:])
        self.identity = (self.path, offset, self._row_shape, repr(self._columns))

    @classmethod
    def from_npy(cls, path: str | os.PathLike[str]) -> Self | np.ndarray:
        """The array in a .npy file, lazy where its layout allows. Pickles are refused."""
        try:
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
            if not isinstance(mapped, np.memmap):
                raise ValueError("it is an archive of arrays")
        except (OSError, ValueError, EOFError) as error:
            raise ConversionError(
                f"{path}: this is not a whole .npy file of plain values ({describe(error)[:90]}). "
                "Copy or save it again; pickled objects are never loaded."
            ) from error
        if not mapped.ndim or not mapped.size:
            return np.array(mapped)
        if not mapped.flags.c_contiguous:
            return mapped
        return cls(path, mapped.dtype, mapped.shape, mapped.offset)

    def read(self, start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, *self._row_shape), self.dtype)
        position = self._offset + start * prod(self._row_shape) * self.dtype.itemsize
        read_into(self.path, position, block)
        return block if self._columns is None else block[:, self._columns]


def read_into(path: Path, position: int, block: np.ndarray) -> None:
    data = block.reshape(-1).view(np.uint8).data
    try:
        with path.open("rb") as file:
            file.seek(position)
            count = file.readinto(data)
    except OSError as error:
        raise ConversionError(
            f"{path} could not be read ({error.strerror}). Check that its drive is connected."
        ) from error
    if count != block.nbytes:
        raise ConversionError(
            f"{path} ends at byte {position + count:,}, before its data does. Copy it again."
        )
    note_read(path, position, data)
