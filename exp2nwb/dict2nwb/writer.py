"""Writing one part. The tree has its types and places already, so nothing here knows any."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
from xxhash import xxh3_128_hexdigest

from exp2nwb.dict2nwb.blocks import guarded
from exp2nwb.dict2nwb.pipeline import Pipeline, Tracking
from exp2nwb.dict2nwb.reuse import Donors
from exp2nwb.dict2nwb.salvage import Salvage
from exp2nwb.model.arrays import byte_count, is_array, is_lazy
from exp2nwb.model.errors import ConversionError, Problems, describe
from exp2nwb.model.keys import Key, dotted, hdf5_path
from exp2nwb.model.tree import Dataset, Group
from exp2nwb.model.values import Stream
from exp2nwb.storage.atomic import rename, sync, syncing, write_errors
from exp2nwb.storage.checksums import has_plain_chunks, value_checksum
from exp2nwb.storage.chunk_copy import copy_dataset, needs_no_plugin
from exp2nwb.storage.fingerprint import ContentHash, Fingerprinter, is_anonymous
from exp2nwb.storage.hdf5 import writing
from exp2nwb.storage.locks import lock_file, locked
from exp2nwb.storage.parts import Manifest, part_file, put_tree, read_manifest
from exp2nwb.storage.stored_array import StoredArray
from exp2nwb.storage.trees import outside_error

_COMPRESS_FROM = 1 << 14  # bytes; below this a chunk index outweighs the gain
_WORTH_MENTION = 1 << 16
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
    donors: Donors = field(default_factory=Donors)
    origin: Callable[[], Any] = tuple  # what else the fingerprint covers
    describe: Callable[[Manifest], None] = lambda _: None  # adds the provenance
    reused: list[str] = field(default_factory=list)
    durable: bool = True  # False if no later run will look at it, so it need not reach the disk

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
                    total += self._stored_size(dataset)
            else:
                total += 2048 + getattr(dataset.value, "nbytes", 0)
        return total

    def _stored_size(self, dataset: Dataset) -> int:
        if _can_be_copied(dataset):
            with dataset.value.opened() as source:
                return int(source.id.get_storage_size())
        known = (
            self.donors
            and not is_anonymous(dataset.value)
            and self.donors.stored_bytes(self._name(dataset))
        )
        return known or self.pipeline.estimate(dataset.value, _dtype(dataset))

    def _name(self, dataset: Dataset) -> str:
        """An array's own fingerprint, which no change of its metadata alters."""
        return xxh3_128_hexdigest(
            f"{self.pipeline.compress}:{self.fingerprinter.of_dataset(dataset)}".encode()
        )

    def fingerprint(self) -> str:
        """This reads every lazy value that has no identity and has not been written yet."""
        about = self.manifest
        extra = (about.format, about.time_zero, about.stub, about.extensions, self.origin())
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
                is_same = not self.reads_only_once and earlier.fingerprint == self.fingerprint()
                if is_same and _is_sound(file, earlier):
                    self.pipeline.progress.advance(self.source_bytes)
                    return False
                self.donors.add(file, earlier.arrays, earlier.checksums, is_part=True)
            salvage, failed = Salvage(file), True
            try:
                self._write_to(salvage)
                if self.durable:
                    sync(salvage.partial)
                    rename(salvage.partial, file)
                else:
                    salvage.partial.replace(file)
                failed = False
            finally:
                salvage.close(failed)
        return True

    def _write_to(self, salvage: Salvage) -> None:
        to_disk = syncing(salvage.partial) if self.durable else nullcontext()
        with writing(salvage.partial) as out, to_disk:
            manifest = deepcopy(self.manifest)
            put_tree(out, self.tree, manifest, partial(self._put_large, manifest, salvage))
            self._drop_empty_tables(out)
            manifest.checksums = {path: c for path, c in manifest.checksums.items() if path in out}
            manifest.fingerprint = self.fingerprint()
            self.describe(manifest)
            manifest.store(out)

    def _drop_empty_tables(self, out: h5py.File) -> None:
        """A table of streams may turn out to have no rows, and NWB's tools stumble on those."""
        for key, node in self.tree.walk():
            columns = node.children.values() if isinstance(node, Group) else ()
            is_streamed = [isinstance(c, Dataset) and isinstance(c.value, Stream) for c in columns]
            if "colnames" in node.attrs and is_streamed and all(is_streamed):
                table = out[hdf5_path(key)]
                if not any(map(len, table.values())):
                    del out[table.name]

    def _put_large(
        self, manifest: Manifest, salvage: Salvage, parent: h5py.Group, key: Key, dataset: Dataset
    ) -> h5py.Dataset | None:
        if not is_large(dataset):
            return None
        problems, path = Problems(), hdf5_path(key)
        with problems.collect(f"{dataset.origin}: {dotted(key)}"):
            checksum = self._copy(parent, key, dataset) or self._compress(
                parent, key, dataset, salvage
            )
            if not manifest.verbatim and checksum is not True and has_plain_chunks(parent[key[-1]]):
                manifest.arrays[path], manifest.checksums[path] = self._name(dataset), checksum
        problems.raise_errors()
        return parent[key[-1]]

    def _advancer(self, dataset: Dataset) -> Callable[[float], None]:
        return lambda share: self.pipeline.progress.advance(
            round(share * byte_count(dataset.value))
        )

    def _copy(self, parent: h5py.Group, key: Key, dataset: Dataset) -> str | Literal[True] | None:
        """Take the values as they are stored, if a file has them. Give any checksum."""
        value, advance = dataset.value, self._advancer(dataset)
        if _can_be_copied(dataset):
            with value.opened() as source:
                size = source.id.get_storage_size() or 1
                return (
                    copy_dataset(source, parent, key[-1], lambda done: advance(done / size)) or True
                )
        if isinstance(value, Stream) or not self.donors:
            return None
        checksum = self.donors.copy(
            guarded(lambda: self._name(dataset)), parent, key[-1], tuple(value.shape), advance
        )
        if checksum and byte_count(value) >= _WORTH_MENTION:
            self.reused.append(dotted(key))
        return checksum

    def _compress(self, parent: h5py.Group, key: Key, dataset: Dataset, salvage: Salvage) -> str:
        value: Any = dataset.value
        track = (
            Tracking(ContentHash())
            if is_anonymous(value)
            else Tracking(None, salvage, self._name(dataset))
        )
        before, track.name = track.name, f"{track.name} {hdf5_path(key)}"
        if isinstance(value, Stream):
            self.pipeline.write_stream(parent, key[-1], value, dataset.dtype, track)
        else:
            self.pipeline.write_array(parent, key[-1], value, _dtype(dataset), track)
        if track.seen:
            self.fingerprinter.remember(value, track.seen)
        elif is_lazy(value) and before != self._name(dataset):
            raise ConversionError(
                "its source changed while it was read. Convert when the recording or copying has "
                "ended."
            )
        if track.salvaged_rows:
            share = track.salvaged_rows / value.shape[0]
            self.reused.append(
                f"{dotted(key)}: resumed after the {share:.0%} that an interrupted run wrote"
            )
        return track.checksum.hexdigest()


def _can_be_copied(dataset: Dataset) -> bool:
    if not isinstance(dataset.value, StoredArray) or _dtype(dataset) != dataset.value.dtype:
        return False
    with dataset.value.opened() as source:
        if source.external or source.is_virtual:
            raise outside_error(dataset.value.file, source.name, "raw or virtual storage")
        return dataset.verbatim or needs_no_plugin(source)


def _is_sound(file: Path, manifest: Manifest) -> bool:
    """A part that was kept may have been changed since, in a viewer for instance."""
    with suppress(OSError, KeyError, RuntimeError), h5py.File(file, "r", locking=False) as part:
        return all(
            value_checksum(part[path]) == known for path, known in manifest.checksums.items()
        )
    return False


def _dtype(dataset: Dataset) -> np.dtype:
    return dataset.dtype or np.dtype(dataset.value.dtype)
