"""Lazy arrays over files whose samples lie in records, between headers and other channels."""

import mmap
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from exp2nwb import ConversionError, FileArray, LazyArray

WINDOW = 1 << 23  # bytes of a file that are in memory at once


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConversionError(
            f"{path} could not be read ({error.strerror}). Check that its drive is connected."
        ) from error


def read_header(path: Path, dtype: DTypeLike, count: int = 1, offset: int = 0) -> np.ndarray:
    with reading(path):
        if count < 0 or path.stat().st_size < offset + count * np.dtype(dtype).itemsize:
            raise ConversionError(
                f"{path}: its header is cut off or damaged. Copy it again, or `ignore` it."
            )
        return np.fromfile(path, dtype, count, offset=offset)


def text_of(raw: bytes) -> str:
    """A C string, after whose end the vendors leave whatever was in memory."""
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode().strip()
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip()


def gather(path: Path, positions: np.ndarray, width: int) -> np.ndarray:
    """`width` bytes from each of the rising `positions`, without reading all that lies between."""
    item = np.dtype(f"V{width}")
    found, done = np.empty(len(positions), item), 0
    with reading(path), path.open("rb") as file:
        if len(positions) and positions[-1] + width > os.fstat(file.fileno()).st_size:
            raise ConversionError(f"{path} ends before its data does. Copy it again.")
        while done < len(positions):
            first = int(positions[done]) // mmap.ALLOCATIONGRANULARITY * mmap.ALLOCATIONGRANULARITY
            end = int(np.searchsorted(positions, first + WINDOW))
            size = int(positions[end - 1]) + width - first
            with mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ, offset=first) as window:
                items = np.ndarray(size - width + 1, item, window, strides=(1,))
                found[done:end] = items[positions[done:end] - first]
                del items
            done = end
    return found.view(np.uint8).reshape(len(positions), width)


class Scattered(LazyArray):
    """One row at each of some byte positions, which rise; a `range` stands for regular ones."""

    parallel = True

    def __init__(
        self, path: Path, positions: np.ndarray | range, dtype: DTypeLike, row: Sequence[int] = ()
    ) -> None:
        self._path, self._positions = path, positions
        self.shape, self.dtype = (len(positions), *row), np.dtype(dtype)
        self.identity = (path, positions)

    def read(self, start: int, stop: int) -> np.ndarray:
        at, width = self._positions[start:stop], prod(self.shape[1:]) * self.dtype.itemsize
        if isinstance(at, range) and at and at.step < 2 * width:
            # Most bytes are wanted, and then reading them all is quicker.
            span = FileArray(self._path, np.uint8, [at[-1] + width - at[0]], at[0])[:]
            rows = np.ndarray((len(at), width), np.uint8, span, strides=(at.step, 1))
        else:
            at = np.arange(at.start, at.stop, at.step) if isinstance(at, range) else at
            rows = gather(self._path, at, width)
        return rows.view(self.dtype).reshape(stop - start, *self.shape[1:])


def field(path: Path, record: np.dtype, name: str, offset: int, count: int) -> Scattered:
    """One field of `count` records that begin at `offset`."""
    assert record.fields
    dtype, first = record[name], offset + record.fields[name][1]
    positions = range(first, first + count * record.itemsize, record.itemsize)
    return Scattered(path, positions, dtype.base, dtype.shape)


class Derived(LazyArray):
    """`change` applied to the same rows of each source. `recipe` identifies the change."""

    def __init__(self, change: Callable[..., np.ndarray], recipe: Any, *sources: Any) -> None:
        self._change, self._sources = change, sources
        empty = change(*(source[:0] for source in sources))
        self.shape, self.dtype = (min(map(len, sources)), *empty.shape[1:]), empty.dtype
        self.identity = (recipe, *sources)
        self.parallel = all(getattr(source, "parallel", True) for source in sources)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._change(*(source[start:stop] for source in self._sources))


def side_by_side(columns: Sequence[Any]) -> Derived:
    """Arrays of one channel each, as far as the shortest goes."""
    return Derived(lambda *rows: np.ascontiguousarray(np.stack(rows).T), "columns", *columns)


class Joined(LazyArray):
    """Arrays end to end."""

    parallel = True

    def __init__(self, arrays: Sequence[Any]) -> None:
        self._arrays, self._firsts = arrays, np.cumsum([0, *map(len, arrays)])
        self.shape, self.dtype = (int(self._firsts[-1]), *arrays[0].shape[1:]), arrays[0].dtype
        self.identity = tuple(arrays)

    def read(self, start: int, stop: int) -> np.ndarray:
        low, high = blocks_between(self._firsts, start, stop)
        pairs = zip(self._arrays[low:high], self._firsts[low:high].tolist(), strict=True)
        rows = [array[max(0, start - first) : stop - first] for array, first in pairs]
        return rows[0] if len(rows) == 1 else np.concatenate(rows)


def joined(arrays: Sequence[Any]) -> Any:
    """A lone array stays itself, so that a sorter's reader still sees which file it is."""
    return arrays[0] if len(arrays) == 1 else Joined(arrays)


def blocks_between(firsts: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    """The range of blocks that hold these rows; `firsts` has each one's first row, then the end."""
    return int(np.searchsorted(firsts, start, "right")) - 1, int(np.searchsorted(firsts, stop))


def locate(firsts: np.ndarray, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """For each of these rows, its block and its place within that."""
    low, high = blocks_between(firsts, start, stop)
    block = np.repeat(np.arange(low, high), np.diff(np.clip(firsts[low : high + 1], start, stop)))
    return block, np.arange(start, stop) - firsts[block]
