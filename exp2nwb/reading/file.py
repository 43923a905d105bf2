"""`read(path)`."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from exp2nwb.model.values import SPECIFICATIONS, Specifications
from exp2nwb.reading.objects import Object
from exp2nwb.reading.source import OpenFile
from exp2nwb.storage.record import read_provenance


class File(Object):
    """An open NWB file. `dict(file)`, or the file itself, can be written again."""

    @property
    def provenance(self) -> dict[str, Any]:
        """How exp2nwb made and edited the file; empty for other files."""
        return read_provenance(self._source.file)

    def __getitem__(self, key: str) -> Any:
        return (
            Specifications(self._source.documents)
            if key == SPECIFICATIONS
            else super().__getitem__(key)
        )

    def __iter__(self) -> Iterator[str]:
        yield from super().__iter__()
        yield SPECIFICATIONS

    def close(self) -> None:
        self._source.file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def read(path: str | os.PathLike[str], *, follow_external: bool = False) -> File:
    """Open an NWB 2 file from any writer as a lazy mapping with the writer's keys."""
    source = OpenFile(Path(path), follow_external)
    return File(source, source.file["/"], ())
