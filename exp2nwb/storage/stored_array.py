"""A dataset of a part or an NWB file, as a lazy array that can be copied without unpacking."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.model.arrays import LazyArray
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.storage.hdf5 import decoded


class StoredArray(LazyArray):
    """Once its file is closed, it opens it again for each read."""

    def __init__(
        self, file: Path, dataset: h5py.Dataset, name: str, locking: bool | None = False
    ) -> None:
        self.file, self.name = file, name
        self.shape, self.dtype = dataset.shape, dataset.dtype
        self.identity = (file, name)
        self._dataset, self._locking = dataset, locking

    @contextmanager
    def opened(self) -> Iterator[h5py.Dataset]:
        if self._dataset:
            yield self._dataset
        else:
            with h5py.File(self.file, "r", locking=self._locking) as file:
                yield file[self.name]

    def read(self, start: int, stop: int) -> np.ndarray:
        return self[start:stop]

    def __getitem__(self, index: Any) -> Any:
        try:
            with self.opened() as dataset:
                values = decoded(dataset[index])
        except OSError as error:
            raise ConversionError(
                f"{self.file}: {self.name} cannot be read ({describe(error)}). It is damaged, or "
                "needs an HDF5 filter that is not installed."
            ) from error
        except (TypeError, ValueError):  # NumPy allows indices that HDF5 does not
            return super().__getitem__(index)
        return values if values.shape else values[()]
