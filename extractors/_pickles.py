"""Reading pickles of plain containers and NumPy types, without running what they name."""

import io
import pickle
from collections.abc import Callable
from math import prod
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, Any

import numpy as np

from exp2nwb import ConversionError


class _Refused(Exception):
    """Its text names what the pickle asked for."""


class _Dtype:
    """NumPy believes a pickled type's sizes and flags, so the type is built afresh instead."""

    def __init__(self, code: str, *_: Any) -> None:
        self.real = np.dtype(str(code))

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        _, order, subarray, names, fields, *_ = state
        if subarray or self.real.kind in "mM":
            raise _Refused(f"the NumPy type {self.real.name}")
        if names:
            formats, offsets = [fields[n][0].real for n in names], [fields[n][1] for n in names]
            self.real = np.dtype(
                {"names": names, "formats": formats, "offsets": offsets, "itemsize": state[5]}
            )
        else:
            self.real = self.real.newbyteorder(order)


class _Array(np.ndarray):
    def __setstate__(self, state: Any) -> None:
        *_, shape, dtype, is_fortran, content = state
        if dtype.real.hasobject and len(content) != prod(shape):
            raise ValueError("an array has the wrong number of items")
        super().__setstate__((1, shape, dtype.real, is_fortran, content))


def _bytes(content: Any = b"", encoding: str = "latin1") -> bytes:
    """Old protocols write bytes as Latin-1 text."""
    if encoding != "latin1":
        raise _Refused(f"the codec {encoding}")
    return content.encode("latin1") if isinstance(content, str) else bytes(memoryview(content))


def _from_buffer(content: Any, dtype: _Dtype, shape: Any, order: Any) -> np.ndarray:
    return np.frombuffer(_bytes(content), dtype.real).reshape(shape, order=order)


def _nothing(*_: Any) -> None:
    return None


_MAKERS: dict[str, Callable[..., Any]] = {
    "builtins.bytes": _bytes,
    "builtins.complex": complex,
    "builtins.frozenset": frozenset,
    "builtins.set": set,
    "collections.OrderedDict": dict,
    "_codecs.encode": _bytes,
    "numpy.dtype": _Dtype,
    "numpy.ndarray": _nothing,  # only ever an argument of _reconstruct
    "numpy.core.multiarray._reconstruct": lambda *_: _Array(0),
    "numpy.core.multiarray.scalar": lambda dtype, content: _from_buffer(content, dtype, 1, "C")[0],
    "numpy.core.numeric._frombuffer": _from_buffer,
    # Suite2p's settings hold its time of running, and often paths. Neither class is called: the
    # first becomes None and the second text.
    **dict.fromkeys(("datetime.datetime", "datetime.timezone", "datetime.timedelta"), _nothing),
    "pathlib.PosixPath": lambda *pieces: str(PurePosixPath(*pieces)),
    "pathlib.WindowsPath": lambda *pieces: str(PureWindowsPath(*pieces)),
}
_RENAMED = {"__builtin__": "builtins", "pathlib._local": "pathlib"}


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        home = _RENAMED.get(module, module).replace("numpy._core", "numpy.core")
        maker = _MAKERS.get(f"{home}.{name}")
        if maker is None:
            raise _Refused(f"{module}.{name}")
        # A pickle can set attributes on what it is handed, so it gets a wrapper to throw away.
        return lambda *arguments: maker(*arguments)


def _load(file: IO[bytes], path: Path) -> Any:
    try:
        return _Unpickler(file, encoding="latin1").load()
    except _Refused as refused:
        raise ConversionError(
            f"{path}: its pickle asks for {refused}, which is refused: only plain containers and "
            "NumPy types are loaded, as a pickle can run code. If you trust the file, save it "
            "again without that object."
        ) from None
    except Exception as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, error: Exception) -> ConversionError:
    return ConversionError(f"{path}: it is damaged or cut off ({error!s:.90}). Copy it again.")


def unpickle(content: bytes, path: Path) -> Any:
    """`path` is where the bytes came from, for messages."""
    return _load(io.BytesIO(content), path)


def load_npy(path: Path) -> np.ndarray:
    """A whole .npy file, which may hold pickled objects."""
    try:
        with path.open("rb") as file:
            npy = np.lib.format
            is_first_version = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            if read(file)[2].hasobject:
                return np.asarray(_load(file, path))
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise _damaged(path, error) from error
