"""Which files make up one movie: those in a folder whose names differ only in their numbers."""

import os
import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

from exp2nwb.extractors._parts import safe_name

from exp2nwb import Session

# A number after one of these words tells movies apart, rather than counting through one.
_TOKEN = re.compile(r"((?<![a-z])(?:channel|chan|ch|plane|fov|roi)[ _-]?\d+)|(\d+)", re.IGNORECASE)


def _stem(file: Path) -> str:
    return re.sub(r"(?i)\.ome$", "", file.stem)


def _pattern(file: Path) -> str:
    return _TOKEN.sub(lambda match: match[1] or "#", _stem(file))


def group_files(session: Session, files: list[Path]) -> dict[str, list[Path]]:
    """Each movie's name and files. The files come in natural order, and keep it."""
    groups: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    for file in files:
        groups[file.parent, _pattern(file).casefold()].append(file)
    named: dict[str, list[Path]] = {}
    for (folder, _), members in groups.items():
        members.sort(key=_numbers)
        stem = _stem(members[0]) if len(members) == 1 else _pattern(members[0]).replace("#", "")
        inside = (
            os.path.relpath(folder, session.root)
            if folder.is_relative_to(session.root)
            else folder.name
        )
        name = base = safe_name(inside, stem) or "movie"
        while name.casefold() in map(str.casefold, named) or name == "images":
            name = f"{base}_{len(named) + 1}" if name == base else f"{name}_"
        named[name] = members
        _check_numbering(session, members)
    return named


def _numbers(file: Path) -> list[int]:
    return [int(number) for _, number in _TOKEN.findall(_stem(file)) if number]


def _check_numbering(session: Session, files: list[Path]) -> None:
    for before, after in pairwise(files):
        first, second = _numbers(before), _numbers(after)
        if first[:-1] == second[:-1] and second[-1:] != [n + 1 for n in first[-1:]]:
            session.warn(
                f"{after.parent}: {after.name} follows {before.name}. If files are missing between "
                "them, later frames are timed too early: add them, or give the option `timestamps`."
            )
            return
