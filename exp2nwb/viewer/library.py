"""The files under the path that `view` was given: which may be opened, and who is reading them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import natural_order
from exp2nwb.storage.parts import read_manifest
from exp2nwb.viewer.content import Content

_MOST_OPEN = 2  # each keeps a cache of its own


class Refused(ConversionError):
    """A request for something that the command was not started to allow."""


@dataclass
class _Open:
    content: Content
    state: object
    readers: int = 0


class Library:
    """One file or folder of parts, named "", or a root's many, each named by its relative path."""

    def __init__(self, path: Path, edit: bool = False, profile: str | None = None) -> None:
        self.path, self.edit, self.profile = path, edit, profile
        self.is_root = path.is_dir() and not _is_project(path)
        self.boundary = path.resolve() if path.is_dir() else path.resolve().parent
        self._open: dict[Path, _Open] = {}
        self._saving: set[Path] = set()
        self._changed = threading.Condition()
        if not self.is_root:
            with self.opened(""):  # a bad file is reported before there is a page
                pass

    def names(self) -> list[str]:
        if not self.is_root:
            return [""]
        found = []
        for top, folders, files in os.walk(self.boundary):
            folders[:] = [name for name in folders if not name.startswith(".")]
            found += [
                Path(top, name) for name in (*folders, *files) if self._holds(Path(top, name))
            ]
        names = (path.relative_to(self.boundary).as_posix() for path in found)
        return sorted(names, key=natural_order)

    def _holds(self, path: Path) -> bool:
        with suppress(OSError, ValueError, RuntimeError):
            if path.name.startswith(".") or not path.resolve().is_relative_to(self.boundary):
                return False
            return (
                _is_project(path)
                if path.is_dir()
                else path.suffix.lower() == ".nwb" and path.is_file()
            )
        return False

    def locate(self, name: str) -> Path:
        if not self.is_root and not name:
            return self.path
        if not self.is_root or not self._holds(self.boundary / name):
            raise Refused(f"{name or '.'}: there is no such NWB file or project in {self.path}.")
        return (self.boundary / name).resolve()

    @contextmanager
    def opened(self, name: str) -> Iterator[Content]:
        """It is opened again if it has changed on disk."""
        path = self.locate(name)
        with self._changed:
            while path in self._saving or (self._is_stale(path) and self._open[path].readers):
                self._changed.wait()
            if self._is_stale(path):
                self._open.pop(path).content.close()
            state = _state(path)
            held = self._open.pop(path, None) or _Open(Content(path, self.boundary), state)
            self._open[path] = held
            held.readers += 1
            for other in [p for p in list(self._open)[:-_MOST_OPEN] if not self._open[p].readers]:
                self._open.pop(other).content.close()
        try:
            yield held.content
        finally:
            with self._changed:
                held.readers -= 1
                self._changed.notify_all()

    def _is_stale(self, path: Path) -> bool:
        return path in self._open and self._open[path].state != _state(path)

    @contextmanager
    def released(self, name: str) -> Iterator[Path]:
        """Close a file so that it can be saved; requests for it wait until the block ends.

        This is the gate for every write. Do not enter it while holding the same file `opened`.
        """
        if not self.edit:
            raise Refused("This page is read-only. To save, start exp2nwb view with --edit.")
        path = self.locate(name)
        with self._changed:
            self._changed.wait_for(lambda: path not in self._saving)
            self._saving.add(path)
            self._changed.wait_for(lambda: path not in self._open or not self._open[path].readers)
            if held := self._open.pop(path, None):
                held.content.close()
        try:
            yield path
        finally:
            with self._changed:
                self._saving.remove(path)
                self._changed.notify_all()

    def close(self) -> None:
        with self._changed:
            while self._open:
                self._open.popitem()[1].content.close()


def _is_project(folder: Path) -> bool:
    for file in folder.glob("*.h5"):
        try:
            if not file.name.startswith(".") and file.is_file() and read_manifest(file):
                return True
        except ConversionError:  # a part, though from a newer version
            return True
    return False


def _state(path: Path) -> object:
    try:
        stats = [file.stat() for file in (sorted(path.glob("*.h5")) if path.is_dir() else [path])]
    except OSError:
        return None
    return [(stat.st_ino, stat.st_size, stat.st_mtime_ns) for stat in stats]
