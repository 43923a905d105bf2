"""One pass over a rig log. Rows are gathered; blocks of samples stay on the disk."""

import sys
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from exp2nwb.extractors.rig.records import Record, whole_records

from exp2nwb import ConversionError

# Columns by name, each an array or a list, of rows that were logged with the same fields.
Batch = dict[str, Any]
_Layout = tuple[tuple[str, str | None], ...]
_ITEM_BYTES = {"|b1": 1, "<i8": 8, "<f8": 8}


class Block(NamedTuple):
    start: float
    arrived: float | None  # when it was logged, if its start was reckoned from the rate
    dtype: str
    length: int
    offset: int


@dataclass
class Log:
    path: Path
    start: str | None = None
    end: float = 0.0
    closed: bool = False
    slowest_sync: float = 0.0
    checksum: int = 0
    metadata: dict[str, Any] = field(default_factory=dict)
    channels: dict[str, dict[str, Any]] = field(default_factory=dict)
    begun: dict[str, dict[str, Any]] = field(default_factory=dict)
    blocks: dict[str, list[Block]] = field(default_factory=lambda: defaultdict(list))
    damaged: list[tuple[float, float]] = field(default_factory=list)
    clock_steps: list[tuple[float, float]] = field(default_factory=list)  # when, and by how much
    _rows: dict[str, dict[_Layout, list[Any]]] = field(default_factory=lambda: defaultdict(dict))
    _next_number: int = 0
    _utc_at_zero: float | None = None

    @property
    def used(self) -> list[str]:
        return sorted({*self._rows, *self.blocks, *self.begun})

    def batches(self, channel: str) -> list[Batch]:
        return [
            {
                name: np.frombuffer(column, dtype) if dtype else column
                for (name, dtype), column in zip(layout, columns, strict=True)
            }
            for layout, columns in self._rows.pop(channel, {}).items()
        ]

    def take(self, record: Record) -> None:
        body = record.body
        if record.number != self._next_number and record.number > 1:  # record 0 holds no data
            self.damaged.append((self.end, body["time"]))
        self._next_number, self.end = record.number + 1, body["time"]
        self.checksum = zlib.crc32(record.checksum.to_bytes(4), self.checksum)
        self._watch_clock(body["utc"] - body["time"])
        for name in ("start", "closed", "slowest_sync", "metadata", "channels"):
            if name in body:
                setattr(self, name, body[name])
        self.begun = body.get("begun", {})
        position = 0
        for channel, count, columns in body.get("rows", ()):
            position = self._take_rows(channel, count, columns, record.arrays, position)
        for channel, start, arrived, dtype, shape in body.get("blocks", ()):
            offset = record.arrays_offset + position
            self.blocks[channel].append(Block(start, arrived, sys.intern(dtype), shape[0], offset))
            position += prod(shape) * np.dtype(dtype).itemsize

    def _take_rows(
        self, channel: str, count: int, columns: dict[str, Any], arrays: memoryview, position: int
    ) -> int:
        layout = tuple((name, c if isinstance(c, str) else None) for name, c in columns.items())
        if (stores := self._rows[channel].get(layout)) is None:
            stores = self._rows[channel][layout] = [bytearray() if d else [] for _, d in layout]
        for store, column in zip(stores, columns.values(), strict=True):
            if isinstance(column, str):
                start, position = position, position + count * _ITEM_BYTES[column]
                store += arrays[start:position]
            else:  # labels repeat, and a million copies of one would fill the memory
                store += [sys.intern(v) if type(v) is str else v for v in column]
        return position

    def _watch_clock(self, utc_at_zero: float) -> None:
        if self._utc_at_zero is not None and abs(utc_at_zero - self._utc_at_zero) > 1:
            self.clock_steps.append((self.end, utc_at_zero - self._utc_at_zero))
        self._utc_at_zero = utc_at_zero


def read_log(path: Path) -> Log:
    log = Log(path)
    try:
        for record in whole_records(path):
            log.take(record)
    except (KeyError, TypeError, ValueError) as error:
        raise ConversionError(
            f"{path}: a record near {log.end:.1f} s does not follow the format ({error!r}). Write "
            "the log with exp2nwb.Recorder."
        ) from error
    if log.start is None:
        raise ConversionError(
            f"{path}: it has no whole record of when it began, so it is no rig log, or recording "
            "never started. Remove it, or list it under `ignore`."
        )
    return log
