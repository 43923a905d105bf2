"""The one road for large arrays: read a block, compress on all cores, write whole chunks."""

import itertools
import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import Any

import h5py
import numpy as np
from xxhash import xxh3_64_digest

from exp2nwb.dict2nwb.blocks import Cutter, Read, checked_blocks, guarded, stored
from exp2nwb.dict2nwb.chunks import CODECS, Encoding, chunk_shape
from exp2nwb.dict2nwb.salvage import Salvage
from exp2nwb.model.arrays import blocks_of, byte_count, is_parallel, read_rows
from exp2nwb.model.casting import as_array
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.progress import Progress
from exp2nwb.model.values import Stream
from exp2nwb.storage.checksums import ChunkHash
from exp2nwb.storage.fingerprint import ContentHash
from exp2nwb.storage.hdf5 import put_dataset

_TASK_BYTES = 1 << 21
MOST_THREADS = 16  # no disk keeps up with more, and each holds a block
_UNKNOWN_LENGTH = 1 << 40


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def default_jobs() -> int:
    return min(available_cores(), MOST_THREADS)


@dataclass
class Pipeline:
    compress: str = "fast"
    jobs: int | None = None
    progress: Progress = field(default_factory=Progress)
    _chosen: dict[object, Encoding] = field(default_factory=dict, init=False, repr=False)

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
        sample = stored(partial(read_rows, array, middle, middle + chunks[0]), dtype)
        # The estimate and the write would otherwise each try every way.
        key = (chunks, dtype.str, xxh3_64_digest(sample.tobytes()))
        if key not in self._chosen:
            self._chosen[key] = Encoding.choose(sample, chunks, self.compress)
        return self._chosen[key], sample

    def write_array(
        self, parent: h5py.Group, name: str, array: Any, dtype: np.dtype, track: "Tracking"
    ) -> h5py.Dataset:
        shape = tuple(int(size) for size in array.shape)
        if not prod(shape):
            return parent.create_dataset(name, shape, dtype)
        encoding, _ = self._encoding(array, dtype)
        dataset = parent.create_dataset(name, shape, dtype, **encoding.filters)
        step, seen = _rows_per_task(encoding, shape, dtype), track.seen
        row_bytes, done = byte_count(array) / shape[0], 0
        track.name += repr((encoding.chunks, encoding.shuffle, step))
        for chunks in track.salvage.blocks(track.name) if track.salvage else ():
            rows = min(step, shape[0] - done)
            _store(dataset, encoding, done, rows, [(c, xxh3_64_digest(c)) for c in chunks], track)
            self.progress.advance(round(rows * row_bytes))
            track.salvaged_rows = done = done + rows

        def tasks() -> Iterator[tuple[int, Read]]:
            for start in range(done, shape[0], step):
                read = partial(read_rows, array, start, min(start + step, shape[0]))
                if seen or not is_parallel(array):
                    block = guarded(read)
                    if seen:
                        seen.add(block)
                    read = block.view
                yield start, read

        self._run(dataset, encoding, tasks(), row_bytes, track)
        return dataset

    def write_stream(
        self,
        parent: h5py.Group,
        name: str,
        stream: Stream,
        least: np.dtype | None,
        track: "Tracking",
    ) -> h5py.Dataset:
        blocks: Iterator[np.ndarray] = checked_blocks(stream, track.seen)
        for attempt in itertools.count():
            cutter = Cutter(blocks, least)
            inner = Tracking()
            dataset = self._write_cut(parent, name, cutter, inner)
            track.checksum = inner.checksum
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

    def _write_cut(
        self, parent: h5py.Group, name: str, cutter: "Cutter", track: "Tracking"
    ) -> h5py.Dataset:
        dtype, row_shape = cutter.dtype, cutter.row_shape
        if dtype.hasobject or not prod(row_shape):
            return put_dataset(parent, name, as_array(cutter.take(_UNKNOWN_LENGTH)))
        shape = (_UNKNOWN_LENGTH, *row_shape)
        encoding = Encoding(chunk_shape(shape, dtype.itemsize), self.compress)
        step = _rows_per_task(encoding, shape, dtype)
        first = cutter.take(step)
        if len(first) < step:
            return self.write_array(parent, name, first, dtype, track)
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

        self._run(dataset, encoding, tasks(), 0, track)
        return dataset

    def _run(
        self,
        dataset: h5py.Dataset,
        encoding: Encoding,
        tasks: Iterable[tuple[int, Read]],
        source_bytes_per_row: float,
        track: "Tracking",
    ) -> None:
        dtype, jobs = dataset.dtype, self.jobs or default_jobs()

        def work(start: int, read: Read) -> tuple[int, int, list[tuple[bytes, bytes]]]:
            block = stored(read, dtype)
            encoded = [encoding.encode(chunk) for _, chunk in encoding.cut(block)]
            return start, len(block), [(data, xxh3_64_digest(data)) for data in encoded]

        def store(start: int, rows: int, chunks: list[tuple[bytes, bytes]]) -> None:
            _store(dataset, encoding, start, rows, chunks, track)
            self.progress.advance(round(rows * source_bytes_per_row))

        if 0 < dataset.nbytes <= _TASK_BYTES * (16 if jobs == 1 else 1):  # not worth a thread
            for task in tasks:
                store(*work(*task))
            return
        pool = ThreadPoolExecutor(jobs)
        waiting: deque[Future[Any]] = deque()
        try:
            for task in tasks:
                waiting.append(pool.submit(work, *task))
                if len(waiting) > 3 * jobs:
                    store(*waiting.popleft().result())
            while waiting:
                store(*waiting.popleft().result())
        finally:
            pool.shutdown(cancel_futures=True)


@dataclass
class Tracking:
    """What is learnt of one array as it is written."""

    seen: ContentHash | None = None  # is fed its content
    salvage: Salvage | None = None
    name: str = ""  # by which a later run knows it
    checksum: ChunkHash = field(default_factory=ChunkHash)
    salvaged_rows: int = 0


def _store(
    dataset: h5py.Dataset,
    encoding: Encoding,
    start: int,
    rows: int,
    chunks: list[tuple[bytes, bytes]],
    track: Tracking,
) -> None:
    file, notes = h5py.h5i.get_file_id(dataset.id), []
    length = file.get_filesize()
    for corner, (data, digest) in zip(
        encoding.corners((rows, *dataset.shape[1:])), chunks, strict=True
    ):
        dataset.id.write_direct_chunk((start + corner[0], *corner[1:]), data)
        track.checksum.add_digest(digest)
        notes.append((length, length := file.get_filesize(), data, digest))
    if track.salvage:
        track.salvage.note(track.name, notes)


def _rows_per_task(encoding: Encoding, shape: tuple[int, ...], dtype: np.dtype) -> int:
    rows = encoding.chunks[0]
    return rows * max(1, _TASK_BYTES // (rows * prod(shape[1:]) * dtype.itemsize))
