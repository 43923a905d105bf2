"""Telling ScanImage's TIFF files from others by their first page, without a TIFF library."""

import re
import struct
from pathlib import Path
from typing import BinaryIO

SUFFIXES = (".tif", ".tiff", ".btf")
SCANIMAGE_MAGIC = struct.pack("<I", 0x07030301)  # at byte 16, from version 2016 on
_DESCRIPTION, _SOFTWARE = 270, 305
_MARK = re.compile(rb"(?m)(^|\r)\s*(state\.(acq|software)\.|scanimage\.SI\d?\.|SI\.\w+[. ])")


def is_scanimage(path: Path) -> bool:
    if path.suffix.lower() not in SUFFIXES:
        return False
    try:
        with path.open("rb") as file:
            head = file.read(20)
            return head[16:] == SCANIMAGE_MAGIC or any(map(_MARK.search, _texts(file, head)))
    except (OSError, ValueError, OverflowError, struct.error):
        return False


def _texts(file: BinaryIO, head: bytes) -> list[bytes]:
    order = "<" if head[:2] == b"II" else ">"
    is_big = struct.unpack_from(f"{order}H", head, 2)[0] == 43
    count, entry = ("Q", f"{order}HHQQ") if is_big else ("H", f"{order}HHII")
    file.seek(struct.unpack_from(order + entry[-1], head, 8 if is_big else 4)[0])
    (tags,) = struct.unpack(order + count, file.read(struct.calcsize(count)))
    entries = file.read(min(tags, 100) * struct.calcsize(entry))
    texts = []
    for code, _, length, offset in struct.iter_unpack(entry, entries):
        if code in (_DESCRIPTION, _SOFTWARE) and length > 8:
            file.seek(offset)
            texts.append(file.read(min(length, 8192)))
    return texts
