"""Comparing a source's values with a stored dataset's, on all cores."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from exp2nwb.dict2nwb.chunks import Encoding, shuffled
from exp2nwb.dict2nwb.pipeline import default_jobs
from exp2nwb.model.arrays import blocks_of, is_parallel, read_rows, rows_per_block
from exp2nwb.model.differences import first_difference
from exp2nwb.model.values import Stream
from exp2nwb.storage.hdf5 import decoded


def compare(
    value: Any, dataset: h5py.Dataset, jobs: int | None, advance: Callable[[int], None]
) -> str | None:
    """The first difference, with the stored value first; None if there is none."""
    if isinstance(value, Stream):
        return _compare_stream(value, dataset)
    if tuple(value.shape) != dataset.shape:
        return f"the shape is {dataset.shape} against {tuple(value.shape)}"
    if not dataset.shape:
        return first_difference(decoded(dataset[()]), np.asarray(value))
    rows = dataset.chunks[0] if dataset.chunks else rows_per_block(dataset)
    step = rows * max(1, rows_per_block(dataset) // 4 // rows)
    is_ours = (
        dataset.compression == "gzip" and not dataset.fletcher32 and not dataset.dtype.hasobject
    )
    layout = Encoding(dataset.chunks, "none", dataset.shuffle) if is_ours else None
    dtype, length, jobs = dataset.dtype, len(dataset), jobs or default_jobs()

    def work(start: int, block: np.ndarray | None) -> str | None:
        stop = min(start + step, length)
        block = read_rows(value, start, stop) if block is None else block
        if layout and block.dtype == dtype and _same_chunks(dataset, layout, block, start):
            return None
        return first_difference(decoded(dataset[start:stop]), block, start)

    def results(pool: ThreadPoolExecutor) -> Iterator[str | None]:
        waiting: deque[Future[str | None]] = deque()
        for start in range(0, length, step):
            stop = min(start + step, length)
            waiting.append(
                pool.submit(
                    work, start, None if is_parallel(value) else read_rows(value, start, stop)
                )
            )
            advance((stop - start) * dataset.nbytes // length)
            if len(waiting) > 2 * jobs:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)

    with ThreadPoolExecutor(jobs) as pool:
        return next(filter(None, results(pool)), None)


def _same_chunks(dataset: h5py.Dataset, layout: Encoding, block: np.ndarray, row: int) -> bool:
    """HDF5 would unpack on one core, and with zlib. Any doubt here is left for it to settle."""
    try:
        for corner, chunk in layout.cut(block):
            mask, data = dataset.id.read_direct_chunk((row + corner[0], *corner[1:]))
            expected = (shuffled(chunk) if layout.shuffle else chunk).tobytes()
            if mask or isal_zlib.decompress(data, bufsize=len(expected) + 1) != expected:
                return False
    except Exception:  # Whatever cannot be decoded here is compared value by value.
        return False
    return True


def _compare_stream(stream: Stream, dataset: h5py.Dataset) -> str | None:
    start = 0
    for block in filter(len, blocks_of(stream)):
        if found := first_difference(decoded(dataset[start : start + len(block)]), block, start):
            return found
        start += len(block)
    return None if start == len(dataset) else f"the length is {len(dataset)} against {start}"
