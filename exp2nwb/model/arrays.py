"""Arrays that are read only when sliced."""

import mmap
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.values import Stream

BLOCK_BYTES = 1 << 23


class LazyArray:
    """Base for a large array: set `shape` and `dtype`, and define `read(start, stop)`.

    `identity` is a tuple of whatever decides the values: paths, numbers, text and other arrays.
    With it, unchanged data is recognised without being read. Set `parallel` if several threads
    may call `read` at once.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    identity: Any = None
    parallel: bool = False

    def read(self, start: int, stop: int) -> np.ndarray:
        """Rows `start` to `stop` of the first axis."""
        raise NotImplementedError

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if isinstance(first, slice):
            rows = range(*first.indices(len(self)))
            if not rows:
                return np.empty((0, *self.shape[1:]), self.dtype)[:, *rest]
            low, high = sorted((rows[0], rows[-1]))
            return self.read(low, high + 1)[:: rows.step, *rest]
        if isinstance(first, int | np.integer) and not isinstance(first, bool):
            row = range(len(self))[operator.index(first)]
            return self.read(row, row + 1)[0, *rest]
        return self[:][index]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.shape} {self.dtype}>"


def is_array(value: Any) -> bool:
    """Whether the value has rows that can be sliced."""
    has_all = hasattr(value, "shape") and hasattr(value, "dtype") and hasattr(value, "__getitem__")
    return has_all and len(value.shape or ()) > 0


def is_lazy(value: Any) -> bool:
    if isinstance(value, Stream | LazyArray | np.memmap):
        return True
    return is_array(value) and not isinstance(value, np.ndarray)


def is_parallel(array: Any) -> bool:
    return isinstance(array, np.ndarray) or getattr(array, "parallel", False) is True


def byte_count(array: Any) -> int:
    return prod(array.shape or ()) * np.dtype(array.dtype).itemsize


def rows_per_block(array: Any) -> int:
    row_bytes = prod(array.shape[1:]) * np.dtype(array.dtype).itemsize
    return max(1, BLOCK_BYTES // max(1, row_bytes))


def read_rows(array: Any, start: int, stop: int) -> np.ndarray:
    """Rows of any array, checked to be what its shape promised."""
    sliced = array[start:stop]
    block = np.asarray(sliced)
    if isinstance(sliced, np.ma.MaskedArray) and np.ma.is_masked(sliced):
        raise ConversionError("it has masked values. Fill them first, with NaN for instance.")
    if isinstance(array, np.memmap) and array.mode == "r":
        block = np.array(block)
        _release_pages(array)
    expected = (stop - start, *array.shape[1:])
    if block.shape != expected:
        raise ConversionError(
            f"rows {start} to {stop} came with the shape {block.shape}, not {expected}. "
            "The array's `shape` must agree with its slices."
        )
    return block


def _release_pages(array: Any) -> None:
    """Mapped pages count as our memory until they are given back."""
    with suppress(AttributeError, OSError, ValueError):
        array._mmap.madvise(getattr(mmap, "MADV_DONTNEED"))  # noqa: B009 (absent on Windows)


def blocks_of(value: Any) -> Iterator[np.ndarray]:
    """Any array or stream, a few megabytes at a time."""
    if isinstance(value, Stream):
        yield from value
        return
    step, length = rows_per_block(value), value.shape[0]
    for start in range(0, length, step):
        yield read_rows(value, start, min(start + step, length))


def load(value: Any) -> np.ndarray:
    if isinstance(value, Stream):
        blocks = list(value)
        return np.concatenate(blocks) if blocks else np.empty(0)
    if is_lazy(value):
        return read_rows(value, 0, value.shape[0]) if value.shape else np.asarray(value[...])
    return np.asarray(value)


class _Mapped(LazyArray):
    def __init__(
        self, source: Any, change: Callable[[np.ndarray], np.ndarray], dtype: DTypeLike, recipe: Any
    ) -> None:
        self.source, self.change = source, change
        self.shape, self.dtype = tuple(source.shape), np.dtype(dtype)
        self.identity = (recipe, source)
        self.parallel = is_parallel(source)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.change(read_rows(self.source, start, stop))


def map_values(
    value: Any, change: Callable[[np.ndarray], np.ndarray], dtype: DTypeLike, recipe: Any
) -> Any:
    """Apply `change` to each value, lazily if the array is. `recipe` identifies the change."""
    if isinstance(value, Stream):
        return Stream(Replay(lambda: map(change, value)), identity=(recipe, value))
    return _Mapped(value, change, dtype, recipe) if is_lazy(value) else change(np.asarray(value))


class Replay:
    """An iterable that starts afresh each time."""

    def __init__(self, start: Callable[[], Iterator[np.ndarray]]) -> None:
        self._start = start

    def __iter__(self) -> Iterator[np.ndarray]:
        return self._start()


class _Head(LazyArray):
    def __init__(self, source: Any, rows: int) -> None:
        self.source = source
        self.shape, self.dtype = (rows, *source.shape[1:]), np.dtype(source.dtype)
        self.identity = ("head", rows, source)
        self.parallel = is_parallel(source)

    def read(self, start: int, stop: int) -> np.ndarray:
        return read_rows(self.source, start, stop)


def head(value: Any, rows: int) -> Any:
    """At most the first `rows` rows."""
    if not isinstance(value, Stream):
        return _Head(value, min(rows, value.shape[0])) if is_lazy(value) else value[:rows]

    def first_blocks() -> Iterator[np.ndarray]:
        left = rows
        for block in value:
            yield block[:left]
            left -= len(block)
            if left <= 0:
                return

    return Stream(Replay(first_blocks), identity=("head", rows, value))


class Stacked(LazyArray):
    """Arrays one after another. Narrower ones are padded with NaN, so `dtype` is then a float."""

    def __init__(self, arrays: Sequence[Any], dtype: DTypeLike) -> None:
        self.arrays = list(arrays)
        self.starts = np.cumsum([0, *(array.shape[0] for array in arrays)]).tolist()
        widths = (max(sizes) for sizes in zip(*(array.shape[1:] for array in arrays), strict=True))
        self.shape, self.dtype = (self.starts[-1], *widths), np.dtype(dtype)
        self.identity = ("stacked", *arrays)
        self.parallel = all(map(is_parallel, arrays))

    def read(self, start: int, stop: int) -> np.ndarray:
        block = np.empty((stop - start, *self.shape[1:]), self.dtype)
        for array, first in zip(self.arrays, self.starts, strict=False):
            low, high = max(start, first), min(stop, first + array.shape[0])
            if low < high:
                rows = block[low - start : high - start]
                if tuple(array.shape[1:]) != self.shape[1:]:
                    rows[...] = np.nan
                corner = tuple(slice(size) for size in array.shape[1:])
                rows[:, *corner] = read_rows(array, low - first, high - first)
        return block


class _Transposed(LazyArray):
    def __init__(self, source: Any, axes: tuple[int, ...]) -> None:
        self.source, self.axes = source, axes
        self.shape, self.dtype = tuple(source.shape[a] for a in axes), np.dtype(source.dtype)
        self.identity = ("transposed", axes, source)
        self.parallel = is_parallel(source)

    def read(self, start: int, stop: int) -> np.ndarray:
        index = (slice(None),) * self.axes[0] + (slice(start, stop),)
        return np.asarray(self.source[index]).transpose(self.axes)


def transposed(array: Any, axes: tuple[int, ...]) -> Any:
    return _Transposed(array, axes) if is_lazy(array) else np.asarray(array).transpose(axes)
