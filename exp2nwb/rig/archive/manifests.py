"""What is noted beside a copy, and beside the session that it was made from."""

import json
import os
import uuid
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import xxhash

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.log_format import FIRST_LINE, LOG_NAME
from exp2nwb.storage.atomic import partial_file, rename, sync

FORMAT = 1
BLOCK = 1 << 22
_LOG_HEADER = len(FIRST_LINE) + 24  # bytes, among them the log's random id


def checksum(file: Path) -> str:
    """XXH3-128 of what the drive holds, rather than of the system's cache where it can tell."""
    digest = xxhash.xxh3_128()
    with file.open("rb", buffering=0) as opened:
        if hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        while block := opened.read(BLOCK):
            digest.update(block)
    return digest.hexdigest()


def _load(file: Path) -> dict[str, Any] | None:
    """A damaged note counts as none, so that everything is compared again."""
    try:
        content = json.loads(file.read_bytes())
        if content["format"] > FORMAT:
            raise ConversionError(
                f"{file}: it has format {content['format']}, from a newer exp2nwb; this one reads "
                f"format {FORMAT}. Upgrade exp2nwb."
            )
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
    return content


def _save(file: Path, content: dict[str, Any]) -> None:
    partial = partial_file(file)
    partial.unlink(missing_ok=True)
    partial.write_text(json.dumps({"format": FORMAT, **content}, indent=1))
    sync(partial)
    rename(partial, file)


@dataclass(frozen=True)
class Entry:
    """The checksums of a file and of its copy, which differ if it was recompressed."""

    original: str
    stored: str


@dataclass
class Manifest:
    file: Path
    session: str | None = None
    files: dict[str, Entry] = field(default_factory=dict)

    @classmethod
    def of(cls, copy: Path) -> "Manifest":
        file = copy.with_name(f"{copy.name}.archive.json")
        with suppress(KeyError, TypeError, AttributeError):
            content = _load(file) or {}
            files = {name: Entry(**entry) for name, entry in content["files"].items()}
            return cls(file, content["session"], files)
        return cls(file)

    def save(self) -> None:
        files = {name: asdict(entry) for name, entry in self.files.items()}
        _save(self.file, {"session": self.session, "checksum": "xxh3-128", "files": files})


@dataclass(frozen=True)
class Sent:
    place: str  # within the destination
    own_drive: bool  # whether that was another drive than the session's


@dataclass
class Receipt:
    """Where a session was sent. It only says where to look, and never counts as proof."""

    file: Path
    session: str
    sent: dict[str, Sent]

    @classmethod
    def of(cls, folder: Path) -> "Receipt":
        receipt = cls(folder.with_name(f".{folder.name}.copies.json"), uuid.uuid4().hex, {})
        with suppress(KeyError, TypeError, AttributeError):
            content = _load(receipt.file) or {}
            receipt.sent = {name: Sent(**sent) for name, sent in content["sent"].items()}
            receipt.session = content["session"]
        with suppress(FileNotFoundError), (folder / LOG_NAME).open("rb") as log:
            if len(header := log.read(_LOG_HEADER)) == _LOG_HEADER:
                receipt.session = xxhash.xxh3_128_hexdigest(header)
        return receipt

    def save(self) -> None:
        sent = {name: asdict(own) for name, own in self.sent.items()}
        with suppress(OSError):  # a session on a read-only drive is still archived
            _save(self.file, {"session": self.session, "sent": sent})
