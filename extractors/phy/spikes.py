"""Spikes regrouped by unit, in little more memory than the result takes."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from exp2nwb.extractors._timing import blocks
from exp2nwb.extractors.phy.folder import SorterFolder
from exp2nwb.extractors.phy.pairing import SpikeClock

from exp2nwb import ConversionError, LazyArray

_LARGEST_DENSE_ID = 1 << 22
_SPIKES_IN_A_STUB = 100_000


class Spikes:
    def __init__(self, folder: SorterFolder) -> None:
        self.folder = folder
        self.samples = folder.vector("spike_times.npy")
        self.total = len(self.samples)
        curated = folder.has("spike_clusters.npy") or not folder.has("spike_templates.npy")
        self._cluster_file = "spike_clusters.npy" if curated else "spike_templates.npy"
        self.clusters = folder.vector(self._cluster_file, self.total)
        self.last_sample, self._largest, self._in_order = self._check_samples()
        self.count = self.total
        if folder.session.stub_seconds and self._in_order:
            self.count, self.last_sample = min(self.total, _SPIKES_IN_A_STUB), 0
        self.ids, counts = self._count()
        self.ends = np.cumsum(counts)

    def _check_samples(self) -> tuple[int, int, bool]:
        file = self.folder.path / "spike_times.npy"
        first, last, in_order, previous = 0, 0, True, -np.inf
        for _, block in blocks(self.samples):
            if block.dtype.kind not in "iu" and not (block == np.round(block)).all():
                raise ConversionError(
                    f"{file}: it holds fractions, so these are not sample numbers. Give the file "
                    "that the sorter wrote."
                )
            # Kilosort may put a spike just before the first sample, and some write it unsigned.
            block = block.astype(np.int64, copy=False)
            in_order = in_order and block[0] >= previous and bool((block[1:] >= block[:-1]).all())
            first, last = min(first, int(block.min())), max(last, int(block.max()))
            previous = block[-1]
        return last, max(last, -first), in_order

    def blocks(self, values: Any) -> Any:
        return ((at, block[: self.count - at]) for at, block in blocks(values) if at < self.count)

    def _count(self) -> tuple[np.ndarray, np.ndarray]:
        ids, counts = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for _, block in self.blocks(self.clusters):
            labels = block.astype(np.int64)
            if block.dtype.kind not in "iu" and not (labels == block).all():
                raise ConversionError(
                    f"{self.folder.path / self._cluster_file}: ids must be whole."
                )
            if labels.min() >= 0 and labels.max() < _LARGEST_DENSE_ID:
                tally = np.bincount(labels)
                found = (np.flatnonzero(tally), tally[tally > 0])
            else:
                found = np.unique(labels, return_counts=True)
            ids.append(found[0])
            counts.append(found[1])
        unique, inverse = np.unique(np.concatenate(ids), return_inverse=True)
        return unique, np.bincount(inverse, np.concatenate(counts), len(unique)).astype(np.int64)

    @cached_property
    def _row_of_id(self) -> np.ndarray:
        rows = np.zeros(self.ids[-1] + 1, np.min_scalar_type(len(self.ids)))
        rows[self.ids] = np.arange(len(self.ids))
        return rows

    def rows(self, labels: np.ndarray) -> np.ndarray:
        """Each label's row in the table, in a type narrow enough for NumPy's radix sort."""
        if self.ids[0] >= 0 and self.ids[-1] < _LARGEST_DENSE_ID:
            return self._row_of_id.take(labels.astype(np.intp, copy=False))
        return np.searchsorted(self.ids, labels).astype(np.min_scalar_type(len(self.ids)))

    @cached_property
    def _orders(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block of spikes: the order that groups it by unit, and each unit's count."""
        orders = []
        for _, labels in self.blocks(self.clusters):
            rows = self.rows(labels)
            order = np.argsort(rows, kind="stable").astype(np.uint32)
            orders.append((order, np.bincount(rows, minlength=len(self.ids))))
        return orders

    def regroup(self, values: Any, dtype: np.dtype) -> np.ndarray:
        """The values with units following each other, and times rising within each."""
        if not self._in_order:
            keys = (self.samples[:].astype(np.int64), self.rows(self.clusters[:]))
            return values[:].astype(dtype)[np.lexsort(keys)]
        grouped, free = np.empty(self.count, dtype), np.r_[0, self.ends[:-1]]
        for (_, block), (order, counts) in zip(self.blocks(values), self._orders, strict=True):
            ordered, present = block.astype(dtype, copy=False).take(order), counts > 0
            runs = (free[present], (np.cumsum(counts) - counts)[present], counts[present])
            for to, start, count in zip(*(run.tolist() for run in runs), strict=True):
                grouped[to : to + count] = ordered[start : start + count]
            free += counts
        return grouped

    def times(self, clock: SpikeClock) -> LazyArray:
        narrow = np.dtype(np.int32 if self._largest < 2**31 else np.int64)
        return _ByUnit(
            self, self.samples, narrow, np.dtype(np.float64), clock.times, clock.identity
        )

    def by_unit(self, name: str) -> LazyArray:
        values = self.folder.vector(name, self.total)
        return _ByUnit(self, values, values.dtype, values.dtype, np.asarray, None)


class _ByUnit(LazyArray):
    """Regrouping waits until the values are wanted, which an unchanged session never does."""

    parallel = True

    def __init__(
        self,
        spikes: Spikes,
        values: Any,
        held: np.dtype,
        dtype: np.dtype,
        finish: Callable[[np.ndarray], np.ndarray],
        recipe: Any,
    ) -> None:
        self.spikes, self.values, self.held, self.finish = spikes, values, held, finish
        self.shape, self.dtype = (spikes.count,), dtype
        self.identity = (values, spikes.samples, spikes.clusters, recipe)
        self._grouped: np.ndarray | None = None
        self._lock = threading.Lock()

    def read(self, start: int, stop: int) -> np.ndarray:
        with self._lock:
            if self._grouped is None:
                self._grouped = self.spikes.regroup(self.values, self.held)
        return self.finish(self._grouped[start:stop])
