"""The sorter's files. params.py is parsed, never run."""

import ast
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb import ConversionError, FileArray, Session, read_text


class SorterFolder:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.path = session.path if session.path.is_dir() else session.path.parent
        self.params = self._read_params() if self.has("params.py") else {}

    def has(self, name: str) -> bool:
        return (self.path / name).is_file()

    def use(self, name: str) -> Path:
        if not self.has(name):
            raise ConversionError(f"{self.path / name} is missing. Copy the sorter's whole output.")
        self.session.claim(self.path / name)
        return self.path / name

    def array(self, name: str) -> Any:
        return FileArray.from_npy(self.use(name))

    def vector(self, name: str, length: int | None = None) -> Any:
        """A lazy vector. MATLAB writes one as a column or a row, in either memory order."""
        array = self.array(name)
        count = int(np.prod(array.shape))
        if count not in array.shape and count > 1:
            raise ConversionError(f"{self.path / name}: its shape {array.shape} is not a vector's.")
        if length not in (None, count):
            raise ConversionError(
                f"{self.path / name}: it has {count:,} values where {length:,} are expected. "
                "Use the files of one sorting."
            )
        if not count:
            return np.empty(0, array.dtype)
        offset = np.load(self.path / name, mmap_mode="r", allow_pickle=False).offset
        return FileArray(self.path / name, array.dtype, [count], offset)

    def _read_params(self) -> dict[str, Any]:
        params: dict[str, Any] = {}
        text = read_text(self.use("params.py"))
        for match in re.finditer(r"(?m)^\s*(\w+)\s*=\s*(\[[^\]]*\]|.*)", text):
            name, value = match[1], match[2]
            if name == "dat_path":
                # Windows paths are often written with single backslashes.
                quoted = re.findall(r"""(['"])(.*?)\1""", value)
                params[name] = [re.sub(r"\\+", "/", path) for _, path in quoted]
                continue
            try:
                with warnings.catch_warnings(action="ignore"):
                    params[name] = ast.literal_eval(value.strip().rstrip(";"))
            except (ValueError, SyntaxError, MemoryError, RecursionError, TypeError):
                params[name] = None
        return params
