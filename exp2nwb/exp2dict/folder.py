"""The files of a session, and who has claimed each."""

import os
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from exp2nwb.model.errors import Problems
from exp2nwb.model.keys import natural_order

_SYSTEM_LITTER = ("._*", ".ds_store", "thumbs.db", "desktop.ini", "~$*", "__macosx", "__pycache__")
_OUR_LITTER = (".*.partial", ".*.lock")


def absolute(path: str | os.PathLike[str]) -> Path:
    """Without following links, so that a file keeps the name that the user gave it."""
    return Path(os.path.abspath(path))  # noqa: PTH100


class Folder:
    def __init__(
        self, data: Path, ignore: Iterable[str], ours: Iterable[Path], problems: Problems
    ) -> None:
        self.data = absolute(data)
        self.root = self.data if self.data.is_dir() else self.data.parent
        self._ignore = [
            pattern.replace("\\", "/").removeprefix("./").strip("/").lower() for pattern in ignore
        ]
        self._ours = {path.resolve() for path in ours}
        self._problems = problems
        self.claims: dict[Path, str] = {}  # file -> name of the extractor
        self.paths: list[Path] = []  # each folder before its content
        self._files: dict[Path, None] = {}
        if self.data.is_dir():
            self._walk(self.data, set())
        else:
            self.paths.append(self.data)
            self._files[self.data] = None

    def _walk(self, folder: Path, seen: set[Path]) -> None:
        real = folder.resolve()
        if real in seen:
            return
        seen.add(real)
        self.paths.append(folder)
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: natural_order(entry.name))
        except OSError as error:
            self._problems.warn(f"{folder}: it cannot be listed ({error.strerror}); left out.")
            return
        wanted = [
            e for e in entries if real / e.name not in self._ours and not self.ignores(Path(e))
        ]
        for entry in sorted(wanted, key=lambda entry: os.path.isdir(entry)):  # noqa: PTH112
            if os.path.isdir(entry):  # noqa: PTH112
                self._walk(Path(entry), seen)
            else:
                self.paths.append(Path(entry))
                self._files[Path(entry)] = None

    def ignores(self, path: Path) -> bool:
        name = path.name.lower()
        if any(fnmatchcase(name, pattern) for pattern in (*_SYSTEM_LITTER, *_OUR_LITTER)):
            return True
        relative = self.label(path).lower() if self._ignore else ""
        return any(fnmatchcase(relative, p) or fnmatchcase(name, p) for p in self._ignore)

    def label(self, path: Path) -> str:
        """A path as messages and the file show it: relative to the session."""
        if path.is_relative_to(self.root):
            return path.relative_to(self.root).as_posix()
        return path.name

    def is_file(self, path: Path) -> bool:
        return path in self._files

    def is_hidden(self, path: Path) -> bool:
        return path != self.data and "/." in f"/{self.label(path)}"

    def files_under(self, path: Path) -> Iterator[Path]:
        if not path.is_dir():
            yield path
        elif path.is_relative_to(self.data):
            prefix = os.path.join(path, "")  # noqa: PTH118
            yield from (file for file in self._files if str(file).startswith(prefix))
        else:
            yield from Folder(path, (), (), self._problems).files_under(path)

    @property
    def unclaimed(self) -> list[Path]:
        return [file for file in self._files if file not in self.claims]
