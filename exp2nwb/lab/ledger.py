"""What batches have made in an output folder. Lines are only added, so a kill loses at most one."""

import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath

import xxhash

from exp2nwb.model.errors import ConversionError
from exp2nwb.storage.atomic import replacing, write_errors
from exp2nwb.storage.locks import locked

WORK_FOLDER = ".exp2nwb"
LEDGER_FORMAT = 1

_FILE = f"{WORK_FOLDER}/batch.jsonl"
_LONGEST_NAME = 150  # bytes; parts and temporary files add to it
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?")


class Busy(ConversionError):
    """Another batch holds the output folder."""


@dataclass
class Entry:
    name: str  # of the output
    label: str
    source: str
    listing: str = ""
    # What the last finished attempt had. If all are the same now, there is nothing to do.
    inputs: str = ""
    program: str = ""
    recipe: str = ""
    depends: dict[str, str] = field(default_factory=dict)  # files outside the session
    causes: list[str] = field(default_factory=list)  # why it failed
    formats: list[str] = field(default_factory=list)
    stub: bool = False
    owned: bool = False  # a file of this name can only have come from this session
    written: str = ""  # the output's state as the batch left it
    analyses: dict[str, str] = field(default_factory=dict)  # those in the output, with a hash


def is_output_folder(folder: str) -> bool:
    return os.path.isfile(f"{folder}/{_FILE}")  # noqa: PTH113


def output_state(file: Path) -> str:
    """Without the change time, which a hard link into a dandiset alters."""
    try:
        status = file.stat()
    except OSError:
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"


class Ledger:
    def __init__(self, output: Path) -> None:
        self.output, self.file = output, output / _FILE
        self.entries: dict[str, Entry] = {}  # by the output's name
        self._is_tidy = False
        try:
            text = self.file.read_text("ascii", "replace")
        except (FileNotFoundError, NotADirectoryError):
            return
        lines = text.splitlines()
        for line in lines:
            with suppress(ValueError, TypeError):  # what is lost is checked again
                self._take(json.loads(line))
        self._is_tidy = text.endswith("\n") and len(lines) <= 4 * len(self.entries)

    def _take(self, line: dict[str, object]) -> None:
        if "format" in line and line["format"] != LEDGER_FORMAT:
            raise ConversionError(
                f"{self.file}: it has format {line['format']}, from a newer exp2nwb. Upgrade "
                "exp2nwb."
            )
        entry = Entry(**line)  # type: ignore[arg-type]
        if re.fullmatch(r"[^/\\:]+\.nwb", entry.name):
            self.entries[entry.name] = entry

    def record(self, *entries: Entry) -> None:
        self.entries |= {entry.name: entry for entry in entries}
        if self._is_tidy:
            with write_errors(self.file), self.file.open("a", encoding="ascii") as file:
                file.writelines(f"{json.dumps(asdict(entry))}\n" for entry in entries)
            return
        lines = [{"format": LEDGER_FORMAT}, *map(asdict, self.entries.values())]
        with replacing(self.file) as partial:
            partial.write_text("".join(f"{json.dumps(line)}\n" for line in lines), "ascii")
        self._is_tidy = True

    def entries_for(self, sessions: Sequence[Entry]) -> list[Entry]:
        """Each session's earlier entry, or the given one with a name that no other has."""
        by_source = {entry.source: entry for entry in self.entries.values()}
        by_content = {(entry.label, entry.listing): entry for entry in self.entries.values()}
        found = []
        for session in sessions:
            earlier = by_source.get(session.source)
            moved = by_content.get((session.label, session.listing))
            if not earlier and moved and not Path(moved.source).exists():
                earlier = moved
            found.append(earlier or session)
        new = [session for session in found if not session.name]
        stems = [_stem(session.label, Path(session.source).is_file()) for session in new]
        wanted = Counter(_folded(f"{stem}.nwb") for stem in stems)
        taken = set(map(_folded, self.entries))
        for session, stem in zip(new, stems, strict=True):
            name, seed = f"{stem}.nwb", 0
            while wanted[_folded(name)] > (seed == 0) or _folded(name) in taken:
                mark = xxhash.xxh32_hexdigest(os.fsencode(session.label), seed)
                name, seed = f"{stem}-{mark}.nwb", seed + 1
            session.name = name
            taken.add(_folded(name))
        return found


def _stem(label: str, is_file: bool) -> str:
    """A name that every system accepts."""
    label = str(PurePosixPath(label).with_suffix("")) if is_file else label
    stem = re.sub(r"[^\w.+()=,@-]", "_", unicodedata.normalize("NFC", label)).lstrip(".-")
    stem = stem.encode()[-_LONGEST_NAME:].decode(errors="ignore").lstrip(".-") or "session"
    return f"_{stem}" if _WINDOWS_DEVICE.fullmatch(stem) else stem


def _folded(name: str) -> str:
    """Names that differ only in case are one file on Windows and macOS."""
    return unicodedata.normalize("NFD", name).casefold()


@contextmanager
def holding_folder(output: Path) -> Iterator[None]:
    if output.exists() and not output.is_dir():
        raise ConversionError(f"{output}: this is a file. Give -o a folder for the NWB files.")
    with write_errors(output):
        (output / WORK_FOLDER).mkdir(parents=True, exist_ok=True)
        lock = locked(output / WORK_FOLDER / "batch.lock", output)
        try:
            lock.__enter__()
        except ConversionError as error:
            raise Busy(*error.problems) from None
    try:
        yield
    finally:
        lock.__exit__(None, None, None)
