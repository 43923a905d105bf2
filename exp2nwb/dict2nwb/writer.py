"""Writing one part. The tree has its types and places already, so nothing here knows any."""

from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from exp2nwb.dict2nwb.pipeline import Pipeline
from exp2nwb.model.arrays import byte_count, is_array, is_lazy
from exp2nwb.model.errors import ConversionError, Problems, describe
from exp2nwb.model.keys import Key, dotted, hdf5_path
from exp2nwb.model.tree import Dataset, Group
from exp2nwb.model.values import Stream
from exp2nwb.storage.atomic import replacing, syncing, write_errors
from exp2nwb.storage.fingerprint import ContentHash, Fingerprinter, is_anonymous
from exp2nwb.storage.hdf5 import writing
from exp2nwb.storage.locks import lock_file, locked
from exp2nwb.storage.parts import Manifest, part_file, put_tree, read_manifest

_COMPRESS_FROM = 1 << 14  # bytes; below this a chunk index outweighs the gain
_PATIENCE = 3600.0  # seconds to wait for another process that writes the same part


def is_large(dataset: Dataset) -> bool:
    value = dataset.value
    if is_lazy(value):
        return True
    return is_array(value) and not value.dtype.hasobject and value.nbytes >= _COMPRESS_FROM


@dataclass
class Part:
    """A part that is ready to be written."""

    tree: Group
    manifest: Manifest
    pipeline: Pipeline
    fingerprinter: Fingerprinter = field(default_factory=Fingerprinter)

    @property
    def pstring(self) -> str:
        return self.manifest.pstring

    @property
    def large(self) -> list[tuple[Key, Dataset]]:
        return [(key, dataset) for key, dataset in self.tree.datasets() if is_large(dataset)]

    @property
    def source_bytes(self) -> int:
        return sum(byte_count(d.value) for _, d in self.large if not isinstance(d.value, Stream))

    def stored_bytes(self, problems: Problems) -> int:
        """An estimate, which leaves out streams."""
        total = 0
        for key, dataset in self.tree.datasets():
            if is_large(dataset) and not isinstance(dataset.value, Stream):
                with problems.collect(f"{dataset.origin}: {dotted(key)}"):
                    total += self.pipeline.estimate(dataset.value, _dtype(dataset))
            else:
                total += 2048 + getattr(dataset.value, "nbytes", 0)
        return total

    def fingerprint(self) -> str:
        """This reads every lazy value that has no identity and has not been written yet."""
        about = self.manifest
        extra = (about.format, about.time_zero, about.stub, about.extensions)
        try:
            return self.fingerprinter.of_tree(self.tree, self.pipeline.compress, *extra)
        except ConversionError:
            raise
        except Exception as error:
            raise ConversionError(
                f"{self.pstring}: reading its values failed ({describe(error)}). Check the source "
                "file and its extractor; -D shows the traceback."
            ) from error

    @property
    def reads_only_once(self) -> bool:
        values = (dataset.value for _, dataset in self.large)
        return any(isinstance(value, Stream) and is_anonymous(value) for value in values)

    def write(self, project: Path) -> bool:
        """Write the part, unless the project holds this very one. Say whether it was written."""
        file = part_file(project, self.pstring)
        with write_errors(file), locked(lock_file(file), file, _PATIENCE):
            if file.exists():
                earlier = read_manifest(file)
                if earlier is None:
                    raise ConversionError(
                        f"{file}: this file is in the way, and is not a whole part from exp2nwb. "
                        "Move it, or choose another project folder with -d."
                    )
                if not self.reads_only_once and earlier.fingerprint == self.fingerprint():
                    self.pipeline.progress.advance(self.source_bytes)
                    return False
            with replacing(file) as partial, writing(partial) as out, syncing(partial):
                manifest = deepcopy(self.manifest)
                put_tree(out, self.tree, manifest, self._put_large)
                self._drop_empty_tables(out)
                manifest.fingerprint = self.fingerprint()
                manifest.store(out)
        return True

    def _drop_empty_tables(self, out: h5py.File) -> None:
        """A table of streams may turn out to have no rows, and NWB's tools stumble on those."""
        for key, node in self.tree.walk():
            columns = node.children.values() if isinstance(node, Group) else ()
            is_streamed = [isinstance(c, Dataset) and isinstance(c.value, Stream) for c in columns]
            if "colnames" in node.attrs and is_streamed and all(is_streamed):
                table = out[hdf5_path(key)]
                if not any(map(len, table.values())):
                    del out[table.name]

    def _put_large(self, parent: h5py.Group, key: Key, dataset: Dataset) -> h5py.Dataset | None:
        if not is_large(dataset):
            return None
        value: Any = dataset.value
        seen = ContentHash() if is_anonymous(value) else None
        problems = Problems()
        with problems.collect(f"{dataset.origin}: {dotted(key)}"):
            before = None if seen else self.fingerprinter.of_value(value)
            if isinstance(value, Stream):
                written = self.pipeline.write_stream(parent, key[-1], value, dataset.dtype, seen)
            else:
                written = self.pipeline.write_array(parent, key[-1], value, _dtype(dataset), seen)
            if seen:
                self.fingerprinter.remember(value, seen)
            elif is_lazy(value) and before != self.fingerprinter.of_value(value):
                raise ConversionError(
                    "its source changed while it was read. Convert when the recording or copying "
                    "has ended."
                )
        problems.raise_errors()
        return written


def _dtype(dataset: Dataset) -> np.dtype:
    return dataset.dtype or np.dtype(dataset.value.dtype)
