"""Listing the NWB files beneath a folder, and telling by their dates whether they changed."""

import os
import time
from collections import deque
from collections.abc import Collection
from pathlib import Path
from stat import S_ISREG

from exp2nwb.model.errors import ConversionError, Problems

UNSETTLED = ""  # the state of a file that could still change without its dates showing it
_SECOND = 10**9
_FINE_TICK, _COARSE_TICK = _SECOND // 50, 2 * _SECOND


def state_of(status: os.stat_result) -> str:
    """Programs can set the modification time back, but not the change time."""
    tick = _FINE_TICK if status.st_mtime_ns % _SECOND else _COARSE_TICK
    if abs(time.time_ns() - status.st_ctime_ns) < tick:
        return UNSETTLED
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def nwb_files(
    root: Path, problems: Problems, leave_out: Collection[Path] = ()
) -> dict[str, os.stat_result]:
    """By path from `root`, with slashes. Links are followed, and each folder is entered once."""
    if not root.is_dir():
        cause = "it is a file" if root.exists() else "no such folder"
        raise ConversionError(f"{root}: {cause}. Give a folder that holds NWB files.")
    found: dict[str, os.stat_result] = {}
    seen = {str(folder.resolve()) for folder in leave_out}
    # A folder and its real path. Links wait, so that a file gets its plainest name.
    waiting = deque([("", str(root.resolve()))])
    while waiting:
        prefix, real = waiting.popleft()
        if real in seen:
            continue
        seen.add(real)
        try:
            entries = sorted(os.scandir(real), key=lambda entry: entry.name)
        except OSError as error:
            problems.error(_unreadable(root / prefix, error))
            continue
        for entry in entries:
            name, is_nwb = prefix + entry.name, entry.name.lower().endswith(".nwb")
            if entry.name.startswith("."):
                continue
            try:
                if not entry.is_dir():
                    if is_nwb and S_ISREG((status := entry.stat()).st_mode):
                        found[name] = status
                    elif is_nwb:
                        problems.error(f"{root / name}: it is not an ordinary file. Remove it.")
                elif _is_zarr(entry):
                    problems.warn(f"{root / name}: it is stored as Zarr, which is not read.")
                elif not entry.is_symlink():
                    waiting.appendleft((f"{name}/", entry.path))
                elif Path(real).is_relative_to(target := os.path.realpath(entry.path)):
                    problems.warn(f"{root / name}: this link makes a loop, and is not followed.")
                else:
                    waiting.append((f"{name}/", target))
            except OSError as error:
                (problems.error if is_nwb else problems.warn)(_unreadable(root / name, error))
    return found


def _is_zarr(entry: os.DirEntry[str]) -> bool:
    return entry.name.lower().endswith((".nwb", ".nwb.zarr")) and any(
        Path(entry.path, mark).exists() for mark in (".zgroup", "zarr.json")
    )


def _unreadable(path: Path, error: OSError) -> str:
    fix = "where the link leads" if os.path.islink(path) else "its permissions"  # noqa: PTH114
    return f"{path}: it cannot be read ({error.strerror}). Check {fix}."
