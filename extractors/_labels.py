"""Names for the files of one source, so that what they hold does not clash."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from exp2nwb.extractors._parts import safe_name

from exp2nwb import Session


def file_labels(session: Session, paths: Sequence[Path], prefix: str | None) -> list[str]:
    """Each file's stem, after its folders where another file has the same stem."""
    stems = [safe_name(path.stem).casefold() for path in paths]
    labels: list[str] = []
    for path, stem in zip(paths, stems, strict=True):
        is_inside = path.is_relative_to(session.root)
        folders = path.relative_to(session.root).parts[:-1] if is_inside else [path.parent.name]
        label = safe_name(prefix, *(folders if stems.count(stem) > 1 else ()), path.stem) or "file"
        while label.casefold() in map(str.casefold, labels):
            label += "_2"
        labels.append(label)
    return labels


def holds(path: Path, is_own: Callable[[Path], bool], *suffixes: str) -> bool:
    """Whether the path is, or has beneath it, a file with such a suffix that `is_own` accepts."""
    walk = os.walk(path) if path.is_dir() else [(str(path.parent), [], [path.name])]
    for folder, _, names in walk:
        for name in names:
            try:
                if name.lower().endswith(suffixes) and is_own(Path(folder, name)):
                    return True
            except OSError:
                continue  # the summary lists an unreadable file as unclaimed
    return False
