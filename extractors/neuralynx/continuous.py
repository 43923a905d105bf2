"""The .ncs files of a folder. Those whose records have the same times make one series."""

from collections import Counter
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from exp2nwb.extractors._block_times import block_timing, fitted_rate
from exp2nwb.extractors._ephys import Output, required
from exp2nwb.extractors._parts import safe_name
from exp2nwb.extractors._records import Scattered, blocks_between, reading
from exp2nwb.extractors.neuralynx.files import HEADER_BYTES, RECORDS, STAMP, TICK, File

from exp2nwb import ConversionError, LazyArray, Session

_RECORD = RECORDS[".ncs"]
_LENGTH = 512


class _Samples(LazyArray):
    parallel = True

    def __init__(self, files: list[File], counts: np.ndarray) -> None:
        self._paths = [file.path for file in files]
        self._counts, self._firsts = counts, np.r_[0, np.cumsum(counts)]
        self.shape, self.dtype = (int(self._firsts[-1]), len(files)), np.dtype("<i2")
        self.identity = (self._paths, counts)

    def read(self, start: int, stop: int) -> np.ndarray:
        low, high = blocks_between(self._firsts, start, stop)
        counts = self._counts[low:high]
        records = np.empty((len(self._paths), high - low), _RECORD)
        needed = records[0].nbytes - 2 * (_LENGTH - counts[-1])
        for path, own in zip(self._paths, records, strict=True):
            with reading(path), path.open("rb", buffering=0) as file:
                file.seek(HEADER_BYTES + low * _RECORD.itemsize)
                if (file.readinto(own.view(np.uint8).data) or 0) < needed:
                    raise ConversionError(f"{path} ends before its data does. Copy it again.")
        rows = np.ascontiguousarray(records["samples"].transpose(1, 2, 0))
        if (counts < _LENGTH).any():  # the rest of a short record is not data
            rows = rows[np.arange(_LENGTH) < counts[:, None]]
        return rows.reshape(-1, self.shape[1])[start - self._firsts[low] :][: stop - start]


@dataclass
class _Group:
    files: list[File]
    rate: float
    times: np.ndarray
    counts: np.ndarray

    def matches(self, other: "_Group") -> bool:
        return (
            (self.rate, self.files[0].filtering) == (other.rate, other.files[0].filtering)
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.counts, other.counts)
        )


def _scan(session: Session, file: File) -> _Group | None:
    kept = max(0, (file.spare - STAMP.itemsize) // 2)
    count = file.count + bool(kept)
    stated = file.numbers("SamplingFrequency")
    if session.stub_seconds and stated:
        count = min(count, ceil(session.stub_seconds * stated[0] / _LENGTH) + 1)
    positions = range(HEADER_BYTES, HEADER_BYTES + count * _RECORD.itemsize, _RECORD.itemsize)
    stamps = Scattered(file.path, positions, STAMP)[:]
    counts, lost = stamps["count"].astype(np.int64), _LENGTH
    if (bad := np.flatnonzero(counts > _LENGTH)).size:
        raise ConversionError(
            f"{file.path}: record {bad[0]:,} claims {counts[bad[0]]:,} samples, so the file is "
            "damaged. Copy it again, or `ignore` it."
        )
    if count > file.count:
        lost, counts[-1] = max(0, counts[-1] - kept), min(counts[-1], kept)
    if file.spare:
        session.warn(
            f"{file.path}: it is cut off within a record. Every whole sample is kept; {lost} of "
            "that record are lost, with whatever followed."
        )
    if not counts.any():
        return None
    rate = (stated[0] if stated else float(stamps["rate"][0])) or required(
        session, "rate", file.path, "it states no sampling rate", "in Hz"
    )
    return _Group([file], rate, stamps["time"].copy(), counts)


def add_continuous(output: Output, files: list[File], zero: int, comments: str) -> None:
    session = output.session
    groups: list[_Group] = []
    for file in files:
        if own := _scan(session, file):
            if known := next((group for group in groups if group.matches(own)), None):
                known.files.append(file)
            else:
                groups.append(own)
    rates = Counter(group.rate for group in groups)
    for group in groups:
        first, starts = group.files[0], (group.times - zero) * TICK + output.shift
        rate = fitted_rate(starts, group.counts, group.rate, TICK)
        if rate != group.rate:
            report = session.warn if abs(rate / group.rate - 1) > 0.02 else session.note
            report(
                f"{first.path.name} states {group.rate:.10g} Hz, but its timestamps show "
                f"{rate:.10g} Hz, which is used"
            )
        channels = [file.channels(session)[0] for file in group.files]
        if len({channel.site for channel in channels}) < len(channels):
            channels = [
                replace(c, site=f.path.name) for c, f in zip(channels, group.files, strict=True)
            ]
        role = safe_name(
            "csc",
            f"{group.rate:.0f}Hz" if len(rates) > 1 else "",
            first.path.stem if rates[group.rate] > 1 else "",
        )
        fields = {
            "description": f"From {', '.join(file.path.name for file in group.files)}.",
            "comments": comments,
            "filtering": first.filtering or None,
            **block_timing(session, first.path.name, starts, group.counts, rate),
        }
        output.signals(role, _Samples(group.files, group.counts), channels, fields)
