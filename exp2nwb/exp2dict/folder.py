"""The files of a session, and who has claimed each."""

import os
import re
from collections.abc import Iterable, Iterator
from fnmatch import translate
from pathlib import Path

from exp2nwb.model.errors import Problems
from exp2nwb.model.keys import natural_order

_SYSTEM_LITTER = ("._*", ".ds_store", "thumbs.db", "desktop.ini", "~$*", "__macosx", "__pycache__")
_OUR_LITTER = (".*.partial", ".*.lock")
_LITTER = re.compile("|".join(map(translate, (*_SYSTEM_LITTER, *_OUR_LITTER))))
LOOP = "this symbolic link makes a loop; left out."


def absolute(path: str | os.PathLike[str]) -> Path:
    """Without following links, so that a file keeps the name that the user gave it."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def leads_back(link: Path) -> bool:
    """Whether a link leads to a folder that it is in, and so to other sessions or round again."""
    target = link.resolve()
    return any(folder.resolve().is_relative_to(target) for folder in link.parents)


class Ignoring:
    """Says whether a path, relative to its session and with slashes, is litter or ignored."""

    def __init__(self, globs: Iterable[str]) -> None:
        plain = (glob.replace("\\", "/").removeprefix("./").strip("/").lower() for glob in globs)
        expression = "|".join(map(translate, plain))
        self._own = re.compile(expression) if expression else None

    def __call__(self, label: str) -> bool:
        label = label.lower()
        name = label.rpartition("/")[2]
        own = self._own
        return bool(_LITTER.match(name) or (own and (own.match(label) or own.match(name))))


class Folder:
    def __init__(
        self, data: Path, ignore: Iterable[str], ours: Iterable[Path], problems: Problems
    ) -> None:
        self.data = absolute(data)
        self.root = self.data if self.data.is_dir() else self.data.parent
        self._prefix = os.path.join(self.root, "")  # noqa: PTH118
        self._ignoring = Ignoring(ignore)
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
                if entry.is_symlink() and leads_back(Path(entry)):
                    self._problems.warn(f"{entry.path}: {LOOP}")
                else:
                    self._walk(Path(entry), seen)
            else:
                self.paths.append(Path(entry))
                self._files[Path(entry)] = None

    def ignores(self, path: Path) -> bool:
        return self._ignoring(self.label(path))

    def label(self, path: Path) -> str:
        """A path as messages and the file show it: relative to the session."""
        if (text := str(path)).startswith(self._prefix):  # pathlib is slow for many files
            return text[len(self._prefix) :].replace(os.sep, "/")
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
