"""The results of an analysis' steps, kept under a key of all that decides them.

A step is one HDF5 file, `KEY.CHECKSUM.h5`, in the user's cache folder.
"""

import os
import shutil
import time
import uuid
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import platformdirs
import xxhash

from exp2nwb.model.arrays import LazyArray, blocks_of, byte_count, is_lazy
from exp2nwb.model.errors import ConversionError

STEP_FORMAT = 1
_MOST_BYTES = 4 << 30
_MOST_STEPS = 2000
_ABANDONED_AFTER = 24 * 3600  # seconds
_LARGEST_LOADED = 1 << 24


def steps_folder() -> Path:
    home = Path(os.environ.get("EXP2NWB_CACHE") or platformdirs.user_cache_dir("exp2nwb"))
    return home / f"steps-{STEP_FORMAT}"


def table_chunks(shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """Traces are written by rows and read by columns, and the other way round."""
    return (min(shape[0], 1024), min(shape[1], 8)) if len(shape) == 2 and all(shape) else None


class OnDisk(LazyArray):
    """A working array, which is known by what it was made from rather than by its file."""

    def __init__(self, dataset: h5py.Dataset, identity: Any) -> None:
        self._dataset, self.identity = dataset, identity
        self.shape, self.dtype = dataset.shape, dataset.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._dataset[start:stop]

    def __getitem__(self, index: Any) -> Any:
        return self._dataset[index]


class Step(dict[str, Any]):
    """A step's arrays by name. A later step that depends on it counts it by its `key`."""

    key: str


class StepStore:
    """`workshop` is a folder for this run alone, and stands in for a cache that has no room."""

    def __init__(self, workshop: Path, open_files: ExitStack) -> None:
        self._workshop, self._open_files = workshop, open_files
        self._folder = steps_folder()
        self._in_use: set[Path] = set()
        self._loaded: dict[str, Step] = {}

    def scratch(self, shape: tuple[int, ...]) -> h5py.Dataset:
        """A float32 array on disk, for what grows with the recording."""
        file = h5py.File(self._workshop / f"{uuid.uuid4().hex}.h5", "w", rdcc_nbytes=1 << 24)
        self._open_files.enter_context(file)
        return file.create_dataset("values", shape, "f4", chunks=table_chunks(shape))

    def find(self, key: str) -> Step | None:
        if key in self._loaded:
            return self._loaded[key]
        with suppress(OSError):
            for file in self._folder.glob(f"{key}.*.h5"):
                if file.name == _name(key, file):
                    with suppress(OSError):
                        file.touch()
                    return self._load(key, file)
                file.unlink()
        return None

    def save(self, key: str, values: Mapping[str, Any]) -> Step:
        file = self._workshop / f"{key}.h5"
        with h5py.File(file, "w") as out:
            for name, value in values.items():
                _put(out, name, value)
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            shutil.copyfile(file, partial)
            file = partial.replace(self._folder / _name(key, file))
        except OSError:
            with suppress(OSError):
                partial.unlink()
        step = self._load(key, file)
        self._evict()
        return step

    def _load(self, key: str, file: Path) -> Step:
        self._in_use.add(file)
        opened = self._open_files.enter_context(h5py.File(file, "r", locking=False))
        step = self._loaded[key] = Step()
        step.key = key
        for name, dataset in opened.items():
            is_large = byte_count(dataset) > _LARGEST_LOADED
            step[name] = OnDisk(dataset, (key, name)) if is_large else dataset[()]
        return step

    def _evict(self) -> None:
        """The steps that were used longest ago go first."""
        with suppress(OSError):
            files = [(file.stat(), file) for file in self._folder.iterdir()]
            files.sort(key=lambda item: -item[0].st_mtime)
            total = 0
            for count, (status, file) in enumerate(files):
                total += status.st_size
                is_spare = total > _MOST_BYTES or count >= _MOST_STEPS
                if file.suffix == ".partial":
                    is_spare = time.time() - status.st_mtime > _ABANDONED_AFTER
                if is_spare and file not in self._in_use:
                    file.unlink()


def _put(out: h5py.File, name: str, value: Any) -> None:
    if is_lazy(value):
        dataset = out.create_dataset(
            name, value.shape, value.dtype, chunks=table_chunks(value.shape)
        )
        start = 0
        for block in blocks_of(value):
            dataset[start : start + len(block)] = block
            start += len(block)
    elif (array := np.asarray(value)).dtype.kind in "biufc":
        out[name] = array
    else:
        raise ConversionError(f"a step keeps only numbers and arrays of them, and {name} is not.")


def _name(key: str, file: Path) -> str:
    digest = xxhash.xxh3_64()
    with file.open("rb") as opened:
        while block := opened.read(1 << 20):
            digest.update(block)
    return f"{key}.{digest.hexdigest()}.h5"
