"""The files of the legacy format: a text header of 1024 bytes, then records of a fixed size.

neo's reader is not used, as it joins recordings, fills gaps with zeros and refuses a file that is
cut off.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options

from exp2nwb import ConversionError, FileArray, Session

HEADER_BYTES = 1024
_BLOCK_BYTES = 1 << 23


class LegacyFile:
    def __init__(self, session: Session, path: Path) -> None:
        self.session, self.path = session, path
        with path.open("rb") as file:
            text = file.read(HEADER_BYTES).decode(errors="replace")
        self.size = path.stat().st_size - HEADER_BYTES
        pairs = re.findall(r"header\.(\w+) *= *(?:'(.*?)'|([^;\n]*)) *;", text)
        self.header = {name: quoted or plain.strip() for name, quoted, plain in pairs}
        if self.size < 0 or "Open Ephys" not in self.header.get("format", ""):
            raise ConversionError(
                f"{path}: its header is cut off, or is not that of Open Ephys. Copy it again, or "
                "list it under `ignore`."
            )
        if (self.number("version") or 0) < (0.4 if path.suffix == ".spikes" else 0.2):
            raise ConversionError(
                f"{path}: its format, version {self.header.get('version', 0)}, is too early to be "
                "read. List it under `ignore`."
            )

    def number(self, name: str) -> float | None:
        """A field of the header, if it is a number above 0."""
        try:
            value = float(self.header.get(name, ""))
        except ValueError:
            return None
        return value if 0 < value < math.inf else None

    def rate(self, otherwise: float | None = None) -> float:
        if rate := self.number("sampleRate") or otherwise or _options.number(self.session, "rate"):
            return rate
        raise ConversionError(f"{self.path}: its header has no rate. Set -O rate=HZ.")

    def records(self, dtype: np.dtype, what: str | None = None) -> FileArray:
        """The whole records. With `what` they are, a last one that is cut off is reported."""
        count, spare = divmod(self.size, dtype.itemsize)
        if spare and what:
            self.session.warn(
                f"{self.path}: it is cut off after {count:,} whole {what}. The last one is lost."
            )
        return FileArray(self.path, dtype, [count], HEADER_BYTES)


def record_blocks(records: Any) -> Iterator[np.ndarray]:
    step = max(1, _BLOCK_BYTES // records.dtype.itemsize)
    for start in range(0, len(records), step):
        yield records[start : start + step]


def fields_of(records: Any, *names: str) -> list[np.ndarray]:
    """Some small fields of every record, in one pass."""
    found = [[np.empty(0, records.dtype)[name]] for name in names]
    for block in record_blocks(records):
        for own, name in zip(found, names, strict=True):
            own.append(block[name].copy())
    return [np.concatenate(own) for own in found]
