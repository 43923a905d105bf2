"""Finding the whole records of a rig log, as docs/rig-log.md specifies them."""

import json
import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from exp2nwb import ConversionError

_FIRST_LINE = re.compile(rb"exp2nwb rig log (\d+)\n")
_NEWEST_VERSION = 1
_MARK = b"\xf5RIG"
_HEAD = struct.Struct("<4sIIIQII")
_SEARCH_BYTES = 1 << 20


class Record(NamedTuple):
    log_id: int
    number: int
    checksum: int
    body: dict[str, Any]
    arrays: memoryview
    arrays_offset: int  # in the file


def whole_records(path: Path) -> Iterator[Record]:
    """Up to the size that the file has now. Damaged and half-written ones are passed over."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        first_line = _FIRST_LINE.match(file.read(40))
        if first_line and int(first_line[1]) > _NEWEST_VERSION:
            raise ConversionError(
                f"{path}: its format has version {int(first_line[1])}, and this exp2nwb reads up "
                f"to {_NEWEST_VERSION}. Upgrade exp2nwb."
            )
        position, last = 0, None
        while (position := _next_mark(file, position, size)) < size:
            record = _read(file, position, size)
            # After a power cut, the end of a file can show what the disk held before.
            if record and (not last or (record.log_id == last[0] and record.number > last[1])):
                yield record
                last, position = record[:2], record.arrays_offset + len(record.arrays)
            else:
                position += 1


def _next_mark(file: BinaryIO, position: int, size: int) -> int:
    length = len(_MARK)
    while position < size:
        file.seek(position)
        if (found := file.read(length).find(_MARK)) >= 0:
            return position + found
        position, length = position + length - len(_MARK) + 1, _SEARCH_BYTES
    return size


def _read(file: BinaryIO, position: int, size: int) -> Record | None:
    file.seek(position)
    head = file.read(_HEAD.size)
    if len(head) < _HEAD.size:
        return None
    _, log_id, number, text_size, arrays_size, head_check, check = _HEAD.unpack(head)
    start = position + _HEAD.size
    if zlib.crc32(head[4:-8]) != head_check or start + text_size + arrays_size > size:
        return None
    content = file.read(text_size + arrays_size)
    if zlib.crc32(content) != check:
        return None
    body, arrays = json.loads(content[:text_size]), memoryview(content)
    return Record(log_id, number, check, body, arrays[text_size:], start + text_size)
