"""A session's files, and the metadata files that apply to it, without reading its data."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import xxhash

from exp2nwb.exp2dict.folder import Ignoring
from exp2nwb.exp2dict.metadata import layer_files
from exp2nwb.exp2dict.yaml_reader import parse_yaml
from exp2nwb.lab.walking import follows, unreadable
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.storage.text import read_text

ABSENT = "absent"


def digest(*values: object) -> str:
    return xxhash.xxh3_128_hexdigest(ascii(values).encode())


def stat_text(path: str | Path) -> str:
    """The change time reveals a file that was rewritten with its size and date preserved."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return ABSENT
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


@dataclass
class Inventory:
    """Paths are relative to `home`, with slashes."""

    home: Path
    files: dict[str, tuple[int, int, int]] = field(default_factory=dict)  # size and both times
    folders: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, path: Path, ignoring: Ignoring, problems: Problems) -> "Inventory":
        is_folder = path.is_dir()
        found = cls(path if is_folder else path.parent)
        try:
            if is_folder:
                found._add_folder(str(path), "", ignoring, problems)
            else:
                found._add_file(path.name, path.stat())
        except OSError as error:
            found.errors.append(unreadable(error.filename or path, error))
        return found

    @property
    def size(self) -> int:
        return sum(size for size, _, _ in self.files.values())

    @property
    def listing(self) -> str:
        """Of names and sizes alone, so that it survives a move to another drive."""
        return digest(sorted((name, state[0]) for name, state in self.files.items()))

    def _add_file(self, label: str, status: os.stat_result) -> None:
        self.files[label] = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)

    def _add_folder(self, folder: str, prefix: str, ignoring: Ignoring, problems: Problems) -> None:
        self.folders.append(prefix)
        for entry in list(os.scandir(folder)):
            label = prefix + entry.name
            if ignoring(label) or (entry.is_symlink() and not follows(Path(entry), problems)):
                continue
            try:
                if entry.is_dir():
                    self._add_folder(entry.path, f"{label}/", ignoring, problems)
                elif entry.is_file():
                    # On Windows a listing's sizes lag behind a file that is being written.
                    self._add_file(label, os.stat(entry.path))  # noqa: PTH116
            except FileNotFoundError:
                continue  # a copying program renamed it just now
            except OSError as error:
                self.errors.append(unreadable(entry.path, error))


class Layers:
    """Reads each exp2nwb.yaml once for a whole lab. Its faults are the conversion's to report."""

    def __init__(self) -> None:
        self._at_and_above = cache(self._read)
        self._parsed = cache(_parse)

    def texts(self, folder: Path) -> tuple[str, ...]:
        """From the outermost inwards."""
        return self._at_and_above(folder.resolve())

    def _read(self, folder: Path) -> tuple[str, ...]:
        texts = list(self._at_and_above(folder.parent)) if folder != folder.parent else []
        for file in layer_files(folder):
            try:
                texts.append(read_text(file))
            except ConversionError as error:
                texts.append(f"# {error}")
        return tuple(texts)

    def stated(self, texts: tuple[str, ...], key: str) -> list[Any]:
        """What each layer says of a dotted key."""
        word = re.escape(key.rpartition(".")[2])
        layers = (self._parsed(text) for text in texts if re.search(word, text))
        return [layer[key] for layer in layers if layer.get(key) is not None]

    def items(self, texts: tuple[str, ...], key: str) -> list[Any]:
        """Of a list that the layers add to."""
        given = self.stated(texts, key)
        return [item for value in given for item in (value if isinstance(value, list) else [value])]


def _parse(text: str) -> dict[str, Any]:
    with suppress(ConversionError):
        return dict(_flat(parse_yaml(text, "", Problems()), ""))
    return {}


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        yield key, value
        return
    for name, item in value.items():
        yield from _flat(item, f"{key}.{name.replace('/', '.')}".strip("."))
