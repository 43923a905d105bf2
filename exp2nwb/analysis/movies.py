"""An imaging series, read in blocks on all cores."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from math import prod
from typing import Any, TypeVar

import h5py
import numpy as np
from isal import igzip_lib, isal_zlib

from exp2nwb.analysis import choosing
from exp2nwb.analysis.parameters import Parameters
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.analysis.signals import sample_times
from exp2nwb.model.errors import describe

OPTIONS = {
    "series": "the imaging series; by default the only one",
    "plane": "of a series of volumes, the plane to analyse, from 0",
}
_BLOCK_PIXELS = 1 << 24  # a thread's task
_PIECE_BYTES = 1 << 19  # what it reads at once, and so finds in the processor's cache
_LARGEST_PIECE = 1 << 26  # bytes, if the file's chunks span many frames
_FEWEST_BLOCKS = 8
_WORKING_BYTES, _THREAD_BYTES_PER_PIXEL = 400 << 20, 100  # or memory would grow with the cores
_UNREADABLE: Any = (OSError, RuntimeError, ValueError, igzip_lib.IsalError)

Item = TypeVar("Item")
Done = TypeVar("Done")


def in_order(work: Callable[[Item], Done], items: Iterable[Item], jobs: int) -> Iterator[Done]:
    """`map` on threads, with only a few results waiting at any time."""
    pool = ThreadPoolExecutor(jobs)
    waiting: deque[Future[Done]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > jobs + 1:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Movie:
    """Frames are x by y, in stored values; `scale` and `offset` give the series' unit."""

    def __init__(self, session: AnalysisSession, series: Any, plane: int | None) -> None:
        self.session, self.series, self.plane = session, series, plane
        self.path: str = series.path
        self.shape: tuple[int, int] = series.data.shape[1:3]
        self.times = sample_times(session, series)
        self.scale, self.offset = float(series.get("conversion", 1)), float(series.get("offset", 0))
        self.may_have_nan = series.data.dtype.kind == "f"
        self.identity = (series.data, plane)
        with series.data.opened() as dataset:
            self._dataset = dataset
        if dataset.external or dataset.is_virtual:
            raise session.fault(f"{self.path} is stored in other files. Copy it into this one.")
        self._dtype, self._stored_shape = dataset.dtype, dataset.shape
        self._chunks, self._is_shuffled = dataset.chunks, dataset.shuffle
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
        deflate, shuffle = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE
        # HDF5 inflates slowly, and under a lock that lets only one thread work.
        self._is_ours_to_inflate = filters in ([deflate], [shuffle, deflate]) and (
            dataset.id.get_num_chunks() == prod(-(-np.array(dataset.shape) // dataset.chunks))
        )
        self.frames_per_chunk: int = self._chunks[0] if self._chunks else 1
        self._frame_bytes = prod(self.shape) * self._dtype.itemsize
        chunks = max(1, _PIECE_BYTES // (self._frame_bytes * self.frames_per_chunk))
        most = max(1, _LARGEST_PIECE // self._frame_bytes)
        self._piece: int = min(chunks * self.frames_per_chunk, most)

    def __len__(self) -> int:
        return len(self.times)

    def read(self, start: int, stop: int) -> np.ndarray:
        try:
            if self._is_ours_to_inflate:
                return self._inflate(start, stop)
            return self._dataset[start:stop, ..., *[self.plane] * (self.plane is not None)]
        except _UNREADABLE as error:
            raise self.session.fault(
                f"frames {start} to {stop - 1} of {self.path} cannot be read ({describe(error)}). "
                "The file is damaged, or needs an HDF5 filter that is not installed."
            ) from error

    def _inflate(self, start: int, stop: int) -> np.ndarray:
        wanted = [range(start, stop), *map(range, self.shape)]
        wanted += [] if self.plane is None else [range(self.plane, self.plane + 1)]
        block = np.empty(list(map(len, wanted)), self._dtype)
        grids = [
            range(span.start // size * size, span.stop, size)
            for span, size in zip(wanted, self._chunks, strict=True)
        ]
        for corner in itertools.product(*grids):
            skipped_filters, packed = self._dataset.id.read_direct_chunk(corner)
            inside, outside = [], []
            for span, first, size in zip(wanted, corner, self._chunks, strict=True):
                low, high = max(first, span.start), min(first + size, span.stop)
                inside.append(slice(low - first, high - first))
                outside.append(slice(low - span.start, high - span.start))
            if skipped_filters:
                whole = map(slice, corner, np.add(corner, self._chunks))
                block[*outside] = self._dataset[*whole][*inside]
            else:
                self._unpack(packed, inside, block[*outside])
        return block.reshape(stop - start, *self.shape)

    def _unpack(self, packed: bytes, inside: list[slice], out: np.ndarray) -> None:
        size = self._dtype.itemsize
        raw = isal_zlib.decompress(packed, bufsize=prod(self._chunks) * size + 1)
        if not self._is_shuffled or size == 1:
            out[...] = np.frombuffer(raw, self._dtype).reshape(self._chunks)[*inside]
            return
        planes = np.frombuffer(raw, np.uint8).reshape(size, *self._chunks)[:, *inside]
        words = out.view(f"<u{size}")
        words[...] = planes[-1]
        for plane in planes[-2::-1]:
            words <<= 8
            words |= plane

    def blocks(self, frames: range) -> list[range]:
        """They end where the file's chunks do, so that none is unpacked twice."""
        size = max(16, _BLOCK_PIXELS // prod(self.shape))
        size = min(size, -(-len(frames) // _FEWEST_BLOCKS))
        return _cut(frames, -(-max(1, size) // self._piece) * self._piece)

    def frames(self, numbers: range) -> Iterator[np.ndarray]:
        for piece in _cut(numbers, self._piece):
            yield from self.read(piece.start, piece.stop)

    def sweep(
        self, label: str, blocks: list[range], work: Callable[[range], Done]
    ) -> Iterator[Done]:
        """`work` on each block of frame numbers, on all cores, with the results in order."""
        progress = self.session.progress
        progress.begin(label, sum(map(len, blocks)) * self._frame_bytes)
        each = _THREAD_BYTES_PER_PIXEL * prod(self.shape) + 2 * self._piece * self._frame_bytes
        jobs = min(self.session.jobs, max(2, _WORKING_BYTES // each))
        for block, done in zip(blocks, in_order(work, blocks, jobs), strict=True):
            progress.advance(len(block) * self._frame_bytes)
            yield done


def _cut(numbers: range, size: int) -> list[range]:
    """At the multiples of `size`."""
    starts = range(numbers.start // size * size, numbers.stop, size)
    return [range(max(start, numbers.start), min(start + size, numbers.stop)) for start in starts]


def imaging_series(session: AnalysisSession) -> list[Any]:
    found = choosing.of_type(session, "ImageSeries")
    return [s for s in found if getattr(s.get("data"), "ndim", 0) in (3, 4) and all(s.data.shape)]


def candidates(session: AnalysisSession) -> list[Any]:
    """A microscope's movies come before a camera's, and stimuli are never meant."""
    found = choosing.not_made_by(session, "calcium", imaging_series(session))
    found = [series for series in found if not series.path.startswith("stimulus")]
    return [series for series in found if "imaging_plane" in series] or found


def chosen_movie(session: AnalysisSession, parameters: Parameters) -> Movie:
    if "series" in session.options:
        return named_movie(session, parameters, "series")
    if not (found := candidates(session)):
        raise session.fault(
            "it has no imaging series with frames in the file. Convert the movie with the "
            "session; `exp2nwb show` lists what is there."
        )
    series = choosing.only(session, "series", found, "imaging series")
    return _movie(session, parameters, "series", series)


def named_movie(session: AnalysisSession, parameters: Parameters, option: str) -> Movie:
    name, every = parameters.text(option), imaging_series(session)
    series = choosing.named(session, option, name, every, "imaging series")
    return _movie(session, parameters, option, series)


def _movie(session: AnalysisSession, parameters: Parameters, option: str, series: Any) -> Movie:
    parameters.keep(option, series.path)
    plane = None
    if series.data.ndim == 4:
        planes = series.data.shape[3]
        plane = parameters.count("plane", 0 if planes == 1 else None, most=planes - 1)
        if plane is None:
            raise session.fault(
                f"{series.path} has {planes} planes or colours. Choose one, as in -O plane=0"
            )
    return Movie(session, series, plane)
