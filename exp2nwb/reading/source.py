"""An open HDF5 file, walked link by link so that nothing leads out of it unasked."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, hdf5_path, key_of_path
from exp2nwb.storage.nwb_files import cached_documents, open_nwb
from exp2nwb.storage.trees import link_target, outside_error

if TYPE_CHECKING:
    from exp2nwb.schema.spec import Schema

_MOST_HOPS = 32


class OpenFile:
    def __init__(self, path: Path, follow_external: bool = False) -> None:
        self.path, self.follow_external = path, follow_external
        self.file = open_nwb(path)
        self.names: dict[Any, str] = {}

    @cached_property
    def documents(self) -> dict[str, dict[str, Any]]:
        return cached_documents(self.file)

    @cached_property
    def schema(self) -> "Schema":
        """The file's own, or the installed one for a file that carries none."""
        from exp2nwb.schema.spec import schema_of_file

        return schema_of_file(self.documents)

    def locate(self, key: Key, hops: int = _MOST_HOPS) -> tuple[Any, Key]:
        """The object at a key, or None, and the key of its real home."""
        if not self.file:
            raise ConversionError(
                f"{self.path}: the file is closed. Read it inside the with block."
            )
        item = self.file["/"]
        home: Key = ()
        for name in key:
            link = (
                item.get(name, getlink=True)
                if isinstance(item, h5py.Group) and name != "."
                else None
            )
            if link is None:
                return None, key
            if isinstance(link, h5py.ExternalLink) and not self.follow_external:
                raise outside_error(self.path, hdf5_path((*home, name)), link.filename)
            if not isinstance(link, h5py.SoftLink):
                item, home = item.get(name), (*home, name)
            elif hops:
                item, home = self.locate(key_of_path(link_target(hdf5_path(home), link)), hops - 1)
            else:
                raise ConversionError(
                    f"{self.path}: {hdf5_path((*home, name))} is a link cycle, and leads nowhere. "
                    "Remove the link in the program that wrote it."
                )
        return item, home
