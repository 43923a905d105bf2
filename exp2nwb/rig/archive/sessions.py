"""Finding sessions, and taking stock of the files of one."""

import os
import stat
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import natural_order
from exp2nwb.rig.log_file import is_recording
from exp2nwb.rig.log_format import LOG_NAME

MARKS = (LOG_NAME, "session_data.yaml")  # files by which a session is known
_ATARAXIS = ("session_data.yaml", "behavior_data_log")
_SETTINGS = (".json", ".yaml", ".yml", ".png")
_QUIET = 2.0  # seconds without a write, after which a session is taken to have ended

State = tuple[int, int, int, int]


@dataclass(frozen=True)
class Found:
    folder: Path  # without links
    place: Path  # where it goes within a destination
    is_link: bool = False  # whether it was named through a link to it


def _is_session(folder: Path) -> bool:
    marks = (inner / name for inner in (folder, folder / "raw_data") for name in _ATARAXIS)
    return any(os.path.exists(mark) for mark in (folder / LOG_NAME, *marks))  # noqa: PTH110


def _sessions_under(folder: Path, avoided: set[Path]) -> Iterator[Path]:
    if _is_session(folder):
        yield folder
        return
    for inner in sorted(folder.iterdir(), key=lambda path: natural_order(path.name)):
        is_open = not inner.name.startswith(".") and os.access(inner, os.R_OK | os.X_OK)
        if is_open and inner.is_dir() and inner.resolve() == inner and inner not in avoided:
            yield from _sessions_under(inner, avoided)


def _holds_data(folder: Path) -> bool:
    """A project whose sessions are all purged still holds settings."""
    return any(
        file.is_file() and file.name[0] != "." and file.suffix.lower() not in _SETTINGS
        for file in folder.rglob("*")
    )


def find_sessions(
    paths: Sequence[Path], root: Path | None, destinations: Sequence[Path], or_itself: bool
) -> list[Found]:
    """With `or_itself`, a folder with data but no known session in it is a session."""
    found: dict[Path, Found] = {}
    root, avoided = root.resolve() if root else None, {path.resolve() for path in destinations}
    for path in paths:
        named = path.resolve()
        if not named.is_dir() or not named.name:
            raise ConversionError(
                f"{path}: this is no folder of sessions. Check the path and its drive."
            )
        known = list(_sessions_under(named, avoided))
        for folder in known or [named] * (or_itself and _holds_data(named)):
            base = root if root and root in folder.parents else named.parent
            is_link = folder == named and path.is_symlink()
            found.setdefault(folder, Found(folder, folder.relative_to(base), is_link))
    return [own for own in found.values() if not any(p in found for p in own.folder.parents)]


def state(file: Path) -> State:
    status = file.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


@dataclass(frozen=True)
class Stock:
    """A session's folder and the NWB file beside it. Names count from the folder above."""

    folder: Path
    files: dict[str, State]
    folders: list[str]  # each before its content

    @classmethod
    def of(cls, folder: Path) -> "Stock":
        stock = cls(folder, {}, [])
        stock._add(folder)
        if os.path.lexists(beside := folder.with_name(f"{folder.name}.nwb")):
            stock._add(beside)
        return stock

    def _add(self, path: Path) -> None:
        name = path.relative_to(self.folder.parent).as_posix()
        if path.is_file():
            self.files[name] = state(path)
        elif path.is_dir() and path.resolve() == path:
            self.folders.append(name)
            for inner in sorted(path.iterdir()):
                self._add(inner)
        else:
            raise ConversionError(
                f"{path}: this is a link to a folder, a broken link or a special file, and cannot "
                "be archived. Put the real files there, or remove it."
            )

    @property
    def size(self) -> int:
        return sum(size for size, *_ in self.files.values())

    def check_unchanged(self) -> None:
        now = Stock.of(self.folder)
        if now != self:
            changed = sorted(set(now.files.items()) ^ set(self.files.items()))
            raise ConversionError(
                f"{self.folder.parent / changed[0][0] if changed else self.folder}: it is still "
                "changing. Try again when the session has ended."
            )


def finished_stock(folder: Path) -> Stock:
    """The session's files, unless something still writes to them."""
    is_live = is_recording(folder)  # first, as this clears the lock that a killed run leaves
    stock = Stock.of(folder)
    logs = (folder.parent / name for name in stock.files if name.endswith(f"/{LOG_NAME}"))
    if is_live or any(is_recording(log.parent) for log in logs):
        raise ConversionError(f"{folder}: it is still recording. Try again when it has ended.")
    # Other programs hold no lock. The ataraxis logger and ScanImage write many times a second.
    age = time.time() - max((changed for _, changed, *_ in stock.files.values()), default=0) / 1e9
    if age < _QUIET:
        time.sleep(min(_QUIET, _QUIET - age))
        stock.check_unchanged()
    return stock


def check_closed(stock: Stock) -> None:
    """Linux would let us delete a file that is open for writing. Windows refuses by itself."""
    names = {str(stock.folder.parent / name) for name in stock.files}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            for link in (process / "fd").iterdir():
                with suppress(OSError):
                    if link.lstat().st_mode & stat.S_IWUSR and str(link.readlink()) in names:
                        raise ConversionError(
                            f"{link.readlink()}: process {process.name} has it open for writing. "
                            "Close it there."
                        )
