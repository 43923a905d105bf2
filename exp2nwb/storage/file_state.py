"""Telling whether a source file has changed, without reading all of it."""

import sys
from pathlib import Path

import xxhash

_READ_WHOLE_BELOW = 1 << 22
_SAMPLES, _SAMPLE_BYTES = 16, 1 << 12


def file_state(path: Path, sample: bool = True) -> str:
    """Text that differs once the file is rewritten, even with its size and date preserved.

    Programs can set the modification time but not the change time. Some drives keep no change
    time, so bytes from across the file count too.
    """
    status = path.stat()
    digest = xxhash.xxh3_128()
    if sample:
        with path.open("rb") as file:
            if status.st_size < _READ_WHOLE_BELOW:
                return xxhash.xxh3_128_hexdigest(file.read())
            for index in range(_SAMPLES):
                file.seek((status.st_size - _SAMPLE_BYTES) * index // (_SAMPLES - 1))
                digest.update(file.read(_SAMPLE_BYTES))
    changed = _windows_change_time(path) if sys.platform == "win32" else status.st_ctime_ns
    return f"{path.resolve()} {status.st_size} {status.st_mtime_ns} {changed} {digest.hexdigest()}"


def _windows_change_time(path: Path) -> int:
    """Python's st_ctime is the creation time on Windows."""
    if sys.platform != "win32":
        return 0
    import ctypes
    import msvcrt

    basic_info = (ctypes.c_int64 * 5)()  # created, accessed, written, changed, attributes
    with path.open("rb") as file:
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(file.fileno()))
        query = ctypes.windll.kernel32.GetFileInformationByHandleEx
        query(handle, 0, ctypes.byref(basic_info), ctypes.sizeof(basic_info))
    return basic_info[3]
