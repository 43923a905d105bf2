"""Taking large arrays, still compressed, from files that hold them already."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import h5py

from exp2nwb.storage.chunk_copy import copy_dataset


@dataclass(frozen=True)
class _Holder:
    file: Path
    path: str
    checksum: str
    locking: bool | None


@dataclass
class Donors:
    _holders: dict[str, _Holder] = field(default_factory=dict)  # by the array's fingerprint

    def add(
        self, file: Path, arrays: dict[str, str], checksums: dict[str, str], is_part: bool
    ) -> None:
        for path, fingerprint in arrays.items():
            if path in checksums:
                self._holders[fingerprint] = _Holder(
                    file, path, checksums[path], False if is_part else None
                )

    def __bool__(self) -> bool:
        return bool(self._holders)

    def stored_bytes(self, fingerprint: str) -> int | None:
        if holder := self._holders.get(fingerprint):
            with (
                suppress(OSError, KeyError, AttributeError),
                h5py.File(holder.file, "r", locking=holder.locking) as file,
            ):
                return int(file[holder.path].id.get_storage_size())
        return None

    def copy(
        self,
        fingerprint: str,
        parent: h5py.Group,
        name: str,
        shape: tuple[int, ...],
        advance: Callable[[float], None],
    ) -> str | None:
        """The copy's checksum; None if no file has the array undamaged. `advance` hears shares."""
        holder = self._holders.get(fingerprint)
        if holder is None:
            return None
        with (
            suppress(OSError, KeyError, RuntimeError, ValueError),
            h5py.File(holder.file, "r", locking=holder.locking) as file,
        ):
            is_own = isinstance(file.get(holder.path, getlink=True), h5py.HardLink)
            if is_own and getattr(source := file[holder.path], "shape", None) == shape:
                size = source.id.get_storage_size()
                if (
                    copy_dataset(source, parent, name, lambda done: advance(done / size))
                    == holder.checksum
                ):
                    return holder.checksum
        if name in parent:
            del parent[name]
        return None
