"""Finding the folders, or files, that fit a pattern."""

import errno
import os
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from pathlib import Path

from exp2nwb.exp2dict.folder import LOOP, leads_back
from exp2nwb.lab.ledger import is_output_folder
from exp2nwb.lab.patterns import Level, Pattern, Values
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import natural_order

_NEVER_DATA = {
    "$recycle.bin",
    "#recycle",
    "#snapshot",
    "@eadir",
    "__macosx",
    "__pycache__",
    "lost+found",
    "system volume information",
}
_MOST_SHOWN = 5


@dataclass
class Match:
    label: str  # the path below the root, with slashes
    path: Path
    values: Values


@dataclass
class _Miss:
    depth: int
    label: str
    cause: str
    wanted: str = ""
    is_file: bool = False

    @classmethod
    def of(cls, depth: int, prefix: str, name: str, level: Level, is_file: bool) -> "_Miss":
        cause = f"{name} does not fit {level.text}"
        if level.read(name, {}) is not None:
            cause = f"{name} gives a field another value than it has already"
        return cls(depth, prefix + name, cause, level.text, is_file)

    def nearness(self) -> tuple[int, float]:
        name = self.label.rpartition("/")[2]
        return self.depth, SequenceMatcher(None, name, self.wanted).ratio()


@dataclass
class Walk:
    root: Path
    pattern: Pattern
    output: Path
    problems: Problems
    _matches: dict[str, Match] = field(default_factory=dict)
    _misses: list[_Miss] = field(default_factory=list)
    _unclear: dict[str, str] = field(default_factory=dict)  # level -> an example

    def matches(self) -> list[Match]:
        self._visit(self.root, "", 0, {})
        for example in self._unclear.values():
            self.problems.warn(example)
        return self._without_aliases()

    def report_misses(self) -> None:
        """A session that is passed over without a word would be missed for good."""
        if not self._matches:
            nearest = sorted(self._misses, key=_Miss.nearness, reverse=True)
            lines = "".join(f"\n  {m.label or '.'}: {m.cause}" for m in nearest[:_MOST_SHOWN])
            raise ConversionError(
                *self.problems.errors,
                f"nothing in {self.root} fits the pattern {self.pattern.text}. Give one level for "
                f"each folder down to the session. It came nearest to:{lines}",
            )
        has_depth = any(level.is_any_depth for level in self.pattern.levels)
        if not has_depth and (labels := [miss.label for miss in self._misses if not miss.is_file]):
            self.problems.warn(f"left out, as they do not fit the pattern: {listing(labels, 6)}.")

    def _visit(self, folder: Path, label: str, depth: int, known: Values) -> None:
        levels = self.pattern.levels
        is_any_depth = levels[depth].is_any_depth
        own = next(index for index in range(depth, len(levels)) if not levels[index].is_any_depth)
        level, is_last = levels[own], own == len(levels) - 1
        folders, files = self._list(folder)
        takes_files = is_last and self.pattern.names_files
        candidates = folders + files if takes_files else folders
        if not candidates:
            self._misses.append(_Miss(own, label, _lacks(level, files, is_last)))
        prefix = f"{label}/" if label else ""
        for index, name in enumerate(candidates):
            values = level.read(name, known)
            if values is None:
                self._misses.append(_Miss.of(own, prefix, name, level, index >= len(folders)))
                continue
            self._note_if_unclear(level, name, known, values)
            if is_last:
                self._matches.setdefault(prefix + name, Match(prefix + name, folder / name, values))
            else:
                self._visit(folder / name, prefix + name, own + 1, values)
        for name in folders if is_any_depth else ():
            if prefix + name not in self._matches:
                self._visit(folder / name, prefix + name, depth, known)

    def _note_if_unclear(self, level: Level, name: str, known: Values, values: Values) -> None:
        if level.text not in self._unclear and level.read(name, known, other_way=True) not in (
            None,
            values,
        ):
            reading = listing(f"{n} = {values[n]}" for n, _ in level.fields if n in values)
            self._unclear[level.text] = (
                f"{name} fits {level.text} in more than one way, and is read as {reading}. "
                r"To settle it, give a field a rule, as in {subject_id:m\d+}."
            )

    def _list(self, folder: Path) -> tuple[list[str], list[str]]:
        folders: list[str] = []
        files: list[str] = []
        try:
            entries = sorted(os.scandir(folder), key=lambda entry: natural_order(entry.name))
        except OSError as error:
            self.problems.error(unreadable(folder, error))
            return folders, files
        for entry in entries:
            if entry.name.startswith((".", "~$")) or entry.name.lower() in _NEVER_DATA:
                continue
            if entry.is_symlink() and not follows(Path(entry), self.problems):
                continue
            if not entry.is_dir():
                files.append(entry.name)
            elif Path(entry) != self.output and not is_output_folder(entry.path):
                folders.append(entry.name)
        return folders, files

    def _without_aliases(self) -> list[Match]:
        """A link such as `latest` must not make a second copy of a session."""
        found = sorted(self._matches.values(), key=lambda match: natural_order(match.label))
        places = {match.label: match.path.resolve() for match in found}
        kept: dict[Path, str] = {}
        for match in sorted(found, key=lambda match: places[match.label] != match.path):
            if (first := kept.setdefault(places[match.label], match.label)) != match.label:
                self.problems.warn(f"{match.path}: it is a link to the session {first}; left out.")
        return [match for match in found if kept[places[match.label]] == match.label]


def _lacks(level: Level, files: list[str], is_last: bool) -> str:
    cause = f"it has no folder for {level.text}"
    if not files:
        return cause
    suffix = Path(files[0]).suffix
    hint = f". If each file is a session, end the pattern with {level.text}{suffix}"
    return f"{cause}, only {listing(files, 3)}{hint if is_last and suffix else ''}"


def unreadable(path: Path | str, error: OSError) -> str:
    return f"{path}: it cannot be read ({error.strerror}). Check its permissions and its drive."


def follows(link: Path, problems: Problems) -> bool:
    """Whether a symbolic link leads somewhere new. If not, that is reported."""
    try:
        link.stat()
    except OSError as error:
        is_loop = error.errno == errno.ELOOP
        problems.warn(
            f"{link}: {LOOP}"
            if is_loop
            else f"{link}: this link leads to {link.readlink()} ({error.strerror}); left out."
        )
        return False
    if is_loop := leads_back(link):
        problems.warn(f"{link}: {LOOP}")
    return not is_loop
