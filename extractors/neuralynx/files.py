"""A Neuralynx file: a text header, then records of one size.

neo refuses gaps, names with spaces and cut files, and has no stereotrodes, so it is read here.
"""

import math
import re
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
from exp2nwb.extractors._ephys import Channel, first_bytes, missing_gain
from exp2nwb.extractors._records import Scattered, field, read_header, text_of

from exp2nwb import ConversionError, Session

HEADER_BYTES = 1 << 14
TICK = 1e-6
WIRES = {".nse": 1, ".nst": 2, ".ntt": 4}
_STAMP = [("time", "<i8"), ("channel", "<u4"), ("rate", "<u4"), ("count", "<u4")]
_SPIKE = [("time", "<i8"), ("channel", "<u4"), ("cell", "<u4"), ("features", "<i4", 8)]
_EVENT = [("packet", "<i2", 3), ("time", "<i8"), ("id", "<i2"), ("ttl", "<u2"), ("spare", "<i2", 3)]
RECORDS = {
    ".ncs": np.dtype([*_STAMP, ("samples", "<i2", 512)]),
    ".nev": np.dtype([*_EVENT, ("extra", "<i4", 8), ("text", "S128")]),
    **{end: np.dtype([*_SPIKE, ("samples", "<i2", (32, n))]) for end, n in WIRES.items()},
}
STAMP = np.dtype(_STAMP)
_CLOCK = r"\D+(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)(?:\.(?P<ms>\d{1,3}))?"
_OPENED = (
    re.compile(r"-TimeCreated\s+(?P<Y>\d{4})/(?P<M>\d+)/(?P<D>\d+)" + _CLOCK),
    re.compile(r"(?:Time|Date) Opened[^\d\n]+(?P<M>\d+)/(?P<D>\d+)/(?P<Y>\d+)" + _CLOCK),
)


def is_neuralynx(path: Path) -> bool:
    return path.suffix.lower() in RECORDS and first_bytes(path, 8) == b"########"


class File:
    def __init__(self, path: Path) -> None:
        if not is_neuralynx(path):
            raise ConversionError(
                f"{path}: it has no Neuralynx header, or is not one of {', '.join(RECORDS)}. Copy "
                "it again, or `ignore` it."
            )
        self.path, self.suffix = path, path.suffix.lower()
        self.text = text_of(read_header(path, np.uint8, HEADER_BYTES).tobytes())
        pairs = re.findall(r"(?m)^[ \t]*-(\S+)[ \t]+([^\r\n]*)", self.text)
        self.fields = {key.lower(): value.strip(' \t"') for key, value in pairs}
        self.name = self.fields.get("acqentname") or path.stem
        self.record = RECORDS[self.suffix]
        self.count, self.spare = divmod(path.stat().st_size - HEADER_BYTES, self.record.itemsize)

    def numbers(self, key: str) -> list[float]:
        """Empty unless all are positive."""
        try:
            values = [float(word) for word in self.fields.get(key.lower(), "").split()]
        except ValueError:
            return []
        return values if all(0 < value < math.inf for value in values) else []

    def check_record_size(self) -> None:
        if self.numbers("RecordSize") not in ([], [self.record.itemsize]):
            raise ConversionError(
                f"{self.path}: its records have {self.fields['recordsize']} bytes, not the usual "
                f"{self.record.itemsize}. Export it in the standard layout, or `ignore` it."
            )

    def column(self, name: str) -> Scattered:
        return field(self.path, self.record, name, HEADER_BYTES, self.count)

    @cached_property
    def span(self) -> tuple[int, int] | None:
        """The first and last timestamps."""
        has_cut_record = self.suffix == ".ncs" and self.spare >= STAMP.itemsize
        count = self.count or int(has_cut_record)
        times = field(self.path, self.record, "time", HEADER_BYTES, count)
        return (int(times[0]), int(times[-1])) if count else None

    @property
    def opened(self) -> datetime | None:
        found = next(filter(None, (pattern.search(self.text) for pattern in _OPENED)), None)
        if not found:
            return None
        year, month, day, hour, minute, second = (int(found[key]) for key in "YMDhms")
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        try:
            # Cheetah does not pad its milliseconds, so .5 is 5 ms.
            return datetime(year, month, day, hour, minute, second, int(found["ms"] or 0) * 1000)
        except ValueError:
            return None

    def channels(self, session: Session) -> list[Channel]:
        wires = WIRES.get(self.suffix, 1)
        gains = self.numbers("ADBitVolts")
        if len(gains) not in (1, wires):
            gains = [missing_gain(session, self.path, f"{self.name} (ADBitVolts)")]
        sign = -1 if self.fields.get("inputinverted", "").lower() == "true" else 1
        names = [f"{self.name}_{wire}" for wire in range(wires)] if wires > 1 else [self.name]
        # Files of one input, such as its LFP and its spikes, share an electrode.
        inputs = self.fields.get("adchannel", "").split()
        system = self.fields.get("hardwaresubsystemname")
        sites = [(system, n) for n in inputs] if len(set(inputs)) == wires else names
        scales = gains * (wires // len(gains))
        return [
            Channel(name, sign * gain, site=site)
            for name, gain, site in zip(names, scales, sites, strict=False)
        ]

    @property
    def filtering(self) -> str:
        keys = [key for key in self.fields if re.match(r"dsp|amp(low|hi)cut", key)]
        return "; ".join(f"{key} {self.fields[key]}" for key in keys)
