"""Datasets of an open file: arrays, ragged columns, regions and values in physical units."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from exp2nwb.model.arrays import LazyArray
from exp2nwb.model.values import Ragged, Rows
from exp2nwb.storage.stored_array import StoredArray


class Array(StoredArray):
    """A dataset. Nothing is read until it is sliced."""

    attrs: dict[str, Any]
    path: str
    type: str | None
    linked: bool = False  # whether it was reached through a link


class RaggedColumn(Ragged):
    """`column[i]` reads one row."""

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return [self[row] for row in range(*index.indices(len(self)))]
        row = range(len(self))[index]
        return self.values[int(self.ends[row - 1]) if row else 0 : int(self.ends[row])]

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return f"<ragged column of {len(self)} rows>"


class Region(Rows):
    """Row numbers in another table. `to_dataframe()` gives those rows."""

    _table: Callable[[], Any]

    @classmethod
    def of(cls, path: str, rows: Any, table: Callable[[], Any]) -> "Region":
        region = cls(path, rows)
        object.__setattr__(region, "_table", table)
        return region

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        return self.rows[index]

    def to_dataframe(self) -> Any:
        return self._table().to_dataframe().iloc[self.rows[:]]


class Physical(LazyArray):
    """A series' samples in its unit: data times its scales, plus its offset."""

    def __init__(
        self, data: Any, scale: float, channel_scales: np.ndarray | None, offset: float
    ) -> None:
        self._data, self._offset = data, offset
        self.shape, self.dtype = data.shape, np.dtype(np.float64)
        scales: Any = np.float64(scale)
        if channel_scales is not None:
            along_channels = (-1, *[1] * (len(self.shape) - 2))
            scales = scales * channel_scales.astype(np.float64).reshape(along_channels)
        self._scales = np.broadcast_to(scales, self.shape)
        self.identity = (data, np.asarray(scales), offset)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self[start:stop]

    def __getitem__(self, index: Any) -> Any:
        return self._data[index] * self._scales[index] + self._offset


class RegularTimes(LazyArray):
    def __init__(self, start: float, rate: float, count: int) -> None:
        self._start, self._rate = start, rate
        self.shape, self.dtype = (count,), np.dtype(np.float64)
        self.identity = (start, rate, count)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.arange(start, stop) / (self._rate or np.inf) + self._start
