"""The one road for large arrays: read a block, compress on all cores, write whole chunks."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import Any

import h5py
import numpy as np

from exp2nwb.dict2nwb.chunks import CODECS, Encoding, chunk_shape
from exp2nwb.model.arrays import blocks_of, byte_count, is_parallel, read_rows
from exp2nwb.model.casting import as_array, exact_cast
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.progress import Progress
from exp2nwb.model.values import Stream
from exp2nwb.schema.dtypes import stored_type
from exp2nwb.storage.fingerprint import ContentHash
from exp2nwb.storage.hdf5 import put_dataset

_TASK_BYTES = 1 << 21
_MOST_THREADS = 16  # no disk keeps up with more, and each holds a block
_UNKNOWN_LENGTH = 1 << 40

Read = Callable[[], np.ndarray]


def default_jobs() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


@dataclass
class Pipeline:
    compress: str = "fast"
    jobs: int | None = None
    progress: Progress = field(default_factory=Progress)

    def __post_init__(self) -> None:
        if self.compress not in CODECS:
            raise ConversionError(f"compress is {self.compress!r}. Choose fast, small or none.")
        if self.jobs is not None and self.jobs < 1:
            raise ConversionError(f"jobs is {self.jobs}. Give 1 or more.")

    def estimate(self, array: Any, dtype: np.dtype) -> int:
        """The stored size in bytes, judged from a chunk in the middle."""
        size = prod(array.shape) * dtype.itemsize
        if not size or self.compress == "none":
            return size
        encoding, sample = self._encoding(array, dtype)
        chunk = sample[tuple(map(slice, encoding.chunks))]
        return size * len(encoding.encode(chunk)) // chunk.nbytes

    def _encoding(self, array: Any, dtype: np.dtype) -> tuple[Encoding, np.ndarray]:
        chunks = chunk_shape(tuple(array.shape), dtype.itemsize)
        middle = array.shape[0] // chunks[0] // 2 * chunks[0]
        sample = _stored(partial(read_rows, array, middle, middle + chunks[0]), dtype)
        return Encoding.choose(sample, chunks, self.compress), sample

    def write_array(
        self, parent: h5py.Group, name: str, array: Any, dtype: np.dtype, seen: ContentHash | None
    ) -> h5py.Dataset:
        """`seen`, if given, is fed the array's content on the way."""
        shape = tuple(int(size) for size in array.shape)
        if not prod(shape):
            return parent.create_dataset(name, shape, dtype)
        encoding, _ = self._encoding(array, dtype)
        dataset = parent.create_dataset(name, shape, dtype, **encoding.filters)
        step = _rows_per_task(encoding, shape, dtype)

        def tasks() -> Iterator[tuple[int, Read]]:
            for start in range(0, shape[0], step):
                read = partial(read_rows, array, start, min(start + step, shape[0]))
                if seen or not is_parallel(array):
                    block = _guarded(read)
                    if seen:
                        seen.add(block)
                    read = block.view
                yield start, read

        self._run(dataset, encoding, tasks(), byte_count(array) / shape[0])
        return dataset

    def write_stream(
        self,
        parent: h5py.Group,
        name: str,
        stream: Stream,
        least: np.dtype | None,
        seen: ContentHash | None,
    ) -> h5py.Dataset:
        blocks: Iterator[np.ndarray] = _checked_blocks(stream, seen)
        for attempt in itertools.count():
            cutter = _Cutter(blocks, least)
            dataset = self._write_cut(parent, name, cutter)
            if cutter.wider is None:
                break
            # A later block needs a wider type: start again from what is already written.
            narrow = f"{name}.narrow{attempt}"
            parent.move(name, narrow)
            blocks = itertools.chain(blocks_of(parent[narrow]), [cutter.wider], blocks)
            least = np.result_type(dataset.dtype, cutter.wider.dtype)
        for earlier in range(attempt):
            del parent[f"{name}.narrow{earlier}"]
        return dataset

    def _write_cut(self, parent: h5py.Group, name: str, cutter: "_Cutter") -> h5py.Dataset:
        dtype, row_shape = cutter.dtype, cutter.row_shape
        if dtype.hasobject or not prod(row_shape):
            return put_dataset(parent, name, as_array(cutter.take(_UNKNOWN_LENGTH)))
        shape = (_UNKNOWN_LENGTH, *row_shape)
        encoding = Encoding(chunk_shape(shape, dtype.itemsize), self.compress)
        step = _rows_per_task(encoding, shape, dtype)
        first = cutter.take(step)
        if len(first) < step:
            return self.write_array(parent, name, first, dtype, None)
        encoding = Encoding.choose(first, encoding.chunks, self.compress)
        dataset = parent.create_dataset(
            name, (0, *row_shape), dtype, maxshape=(None, *row_shape), **encoding.filters
        )

        def tasks() -> Iterator[tuple[int, Read]]:
            start, block = 0, first
            while len(block):
                dataset.resize(start + len(block), axis=0)
                yield start, block.view
                start, block = start + len(block), cutter.take(step)

        self._run(dataset, encoding, tasks(), 0)
        return dataset

    def _run(
        self,
        dataset: h5py.Dataset,
        encoding: Encoding,
        tasks: Iterable[tuple[int, Read]],
        source_bytes_per_row: float,
    ) -> None:
        dtype, jobs = dataset.dtype, self.jobs or default_jobs()

        def work(start: int, read: Read) -> tuple[int, list[tuple[tuple[int, ...], bytes]]]:
            block = _stored(read, dtype)
            return len(block), encoding.encode_block(block, start)

        def store(done: "Future[Any]") -> None:
            rows, chunks = done.result()
            for corner, data in chunks:
                dataset.id.write_direct_chunk(corner, data)
            self.progress.advance(round(rows * source_bytes_per_row))

        pool = ThreadPoolExecutor(jobs)
        waiting: deque[Future[Any]] = deque()
        try:
            for task in tasks:
                waiting.append(pool.submit(work, *task))
                if len(waiting) > 3 * jobs:
                    store(waiting.popleft())
            while waiting:
                store(waiting.popleft())
        finally:
            pool.shutdown(cancel_futures=True)


def _rows_per_task(encoding: Encoding, shape: tuple[int, ...], dtype: np.dtype) -> int:
    rows = encoding.chunks[0]
    return rows * max(1, _TASK_BYTES // (rows * prod(shape[1:]) * dtype.itemsize))


def _guarded(read: Callable[[], Any]) -> Any:
    """Run an extractor's reading code; what it raises is not a failure to write."""
    try:
        return read()
    except ConversionError:
        raise
    except Exception as error:
        raise ConversionError(
            f"reading its values failed ({describe(error)}). Check the source file and its "
            "extractor; -D shows the traceback."
        ) from error


def _stored(read: Read, dtype: np.dtype) -> np.ndarray:
    return exact_cast(_guarded(read), dtype)


def _checked_blocks(stream: Stream, seen: ContentHash | None) -> Iterator[np.ndarray]:
    blocks = _guarded(lambda: iter(stream))
    while (block := _guarded(lambda: next(blocks, None))) is not None:
        if seen:
            seen.add(block)
        # A generator may fill the same buffer again while we still hold it.
        yield block.copy() if block.dtype.kind in "biufV" else as_array(block)


class _Cutter:
    """Cuts blocks of any length into the lengths asked for, until one needs a wider type."""

    def __init__(self, blocks: Iterator[np.ndarray], least: np.dtype | None) -> None:
        self._blocks = blocks
        first = np.empty(0)
        for first in blocks:
            if len(first):
                break
        self.dtype, self.row_shape = stored_type(first.dtype, least), first.shape[1:]
        self._held = [exact_cast(first, self.dtype)]
        self.wider: np.ndarray | None = None

    def take(self, rows: int) -> np.ndarray:
        count = sum(map(len, self._held))
        while count < rows and self.wider is None:
            block = next(self._blocks, None)
            if block is None:
                break
            if len(block):
                count += self._hold(block)
        joined = self._held[0] if len(self._held) == 1 else np.concatenate(self._held)
        self._held = [joined[rows:]]
        return joined[:rows]

    def _hold(self, block: np.ndarray) -> int:
        if block.shape[1:] != self.row_shape:
            raise ConversionError(
                f"a block has rows of shape {block.shape[1:]}, after rows of {self.row_shape}. "
                "Blocks may differ only in their first axis."
            )
        try:
            self._held.append(exact_cast(block, self.dtype))
        except ConversionError:
            is_numbers = {block.dtype.kind, self.dtype.kind} <= set("biuf")
            if not is_numbers or np.result_type(block.dtype, self.dtype) == self.dtype:
                raise
            self.wider = block
            return 0
        return len(block)
