"""What an output remembers of its making: a record for programs, and provenance for people."""

import json
import os
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py

from exp2nwb.storage.nwb_files import own_member

RECORD = "exp2nwb"
RECORD_FORMAT = 1
PROVENANCE = ("general", "exp2nwb_provenance")
PROVENANCE_FORMAT = 1
# These differ between two runs on one input, so no checksum covers them.
UNCHECKED = ("/file_create_date", "/specifications", "/general/exp2nwb_provenance")


@dataclass
class Record:
    format: int = RECORD_FORMAT
    parts: dict[str, str] = field(default_factory=dict)  # p-string -> fingerprint
    arrays: dict[str, str] = field(default_factory=dict)  # path -> fingerprint
    values: dict[str, str] = field(default_factory=dict)  # path -> checksum of a dataset's values
    about: dict[str, str] = field(default_factory=dict)  # path -> checksum of attributes and shape
    sources: dict[str, str] = field(default_factory=dict)  # hash of a file's state -> its CRC-32
    checked: bool = True
    stub: bool = False
    edited: bool = False

    def store(self, file: h5py.File) -> None:
        file.attrs[RECORD] = json.dumps(asdict(self), separators=(",", ":"), sort_keys=True)

    @classmethod
    def parse(cls, text: Any) -> "Record | None":
        """None for no record, a damaged one, or one from a newer exp2nwb."""
        try:
            record = cls(**json.loads(str(text)))
        except (ValueError, TypeError):
            return None
        return record if record.format == RECORD_FORMAT else None


def read_record(path: Path) -> Record | None:
    try:
        with h5py.File(path, "r") as file:
            return Record.parse(file.attrs.get(RECORD))
    except (OSError, KeyError, RuntimeError):
        return None


def read_provenance(file: h5py.File) -> dict[str, Any]:
    general = own_member(file, PROVENANCE[0])
    stored = own_member(general, PROVENANCE[1]) if isinstance(general, h5py.Group) else None
    try:
        return dict(json.loads(stored[()])) if stored else {}
    except (ValueError, TypeError):
        return {}


def _created(path: Path) -> float | None:
    try:
        with h5py.File(path, "r") as file:
            return datetime.fromisoformat(
                own_member(file, "file_create_date").asstr()[-1]
            ).timestamp()
    except (OSError, ValueError, TypeError, AttributeError, IndexError):
        return None


def stamp(path: Path) -> None:
    """Date the file as it dates itself, so that any later write to it shows."""
    if (created := _created(path)) is not None:
        os.utime(path, (created, created))


def is_untouched(path: Path) -> bool:
    created = _created(path)
    return created is not None and abs(path.stat().st_mtime - created) < 0.002
