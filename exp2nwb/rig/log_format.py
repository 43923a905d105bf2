"""The bytes of a rig log, as docs/rig-log.md specifies them."""

import json
import struct
import zlib
from collections.abc import Sequence
from datetime import date
from pathlib import PurePath
from typing import Any

import numpy as np

from exp2nwb.model.values import Link

LOG_NAME = "session.riglog"
FIRST_LINE = b"exp2nwb rig log 1\n"
_MARK = b"\xf5RIG"
_NUMERIC = {bool: "|b1", int: "<i8", float: "<f8"}


def as_json(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), default=_plain).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, Link):
        return {"$link": value.target}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, PurePath):
        return value.as_posix()
    raise TypeError(f"a {type(value).__name__} cannot be logged")


class Record:
    """What was logged between two writes. A reader takes all of it or none."""

    def __init__(self) -> None:
        self.index: dict[str, Any] = {}
        self._arrays: list[bytes] = []

    def add_rows(self, channel: str, names: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        columns = dict(zip(names, map(self._column, zip(*rows, strict=True)), strict=True))
        self.index.setdefault("rows", []).append([channel, len(rows), columns])

    def add_block(self, channel: str, start: float, arrived: float | None, block: Any) -> None:
        self._arrays.append(block.tobytes())
        entry = [channel, start, arrived, block.dtype.str, block.shape]
        self.index.setdefault("blocks", []).append(entry)

    def _column(self, values: Sequence[Any]) -> str | Sequence[Any]:
        kinds = set(map(type, values))
        if len(kinds) == 1 and (dtype := _NUMERIC.get(kinds.pop())):
            try:
                self._arrays.append(np.array(values, dtype).tobytes())
            except OverflowError:
                return values
            return dtype
        return values

    def to_bytes(self, log_id: int, number: int) -> bytes:
        """Call `add_rows` before `add_block`: the arrays follow in that order."""
        index = as_json(self.index)
        sizes = struct.pack("<IIIQ", log_id, number, len(index), sum(map(len, self._arrays)))
        body = b"".join([index, *self._arrays])
        checks = struct.pack("<II", zlib.crc32(sizes), zlib.crc32(body))
        return _MARK + sizes + checks + body
