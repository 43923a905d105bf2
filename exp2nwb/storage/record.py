"""What an output remembers of the parts that it was assembled from."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

import h5py

RECORD = "exp2nwb"
RECORD_FORMAT = 1


@dataclass
class Record:
    format: int = RECORD_FORMAT
    parts: dict[str, str] = field(default_factory=dict)  # p-string -> fingerprint
    checked: bool = True
    stub: bool = False

    def store(self, file: h5py.File) -> None:
        file.attrs[RECORD] = json.dumps(asdict(self), separators=(",", ":"))


def read_record(path: Path) -> Record | None:
    """None for a file from another writer, from a newer exp2nwb, or one that does not open."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            record = Record(**json.loads(file.attrs[RECORD]))
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        return None
    return record if record.format == RECORD_FORMAT else None
