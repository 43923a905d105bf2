"""An NSx file. The header layouts are neo's.

neo drops the last sample of a 2.1 file and fails on cut ones, so the samples are read here.
"""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._block_times import block_timing
from exp2nwb.extractors._ephys import Channel, Output, first_bytes, in_si, missing_gain, required
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors._records import Derived, field, joined, read_header, text_of
from exp2nwb.extractors._timing import survey, time_fields

from exp2nwb import ConversionError, FileArray, Session

NSX_MAGIC = (b"NEURALSG", b"NEURALCD", b"BRSMPGRP")
NANOSECONDS = 10**9
_BASE_RATE = 30_000
_FIRST_ANALOG_INPUT = 129  # in version 2.1, which has no labels


def version_of(path: Path) -> str:
    head = first_bytes(path, 10)
    version = "2.1" if head[:8] == b"NEURALSG" else ".".join(map(str, head[8:]))
    if version not in ("2.1", "2.2", "2.3", "3.0"):
        raise ConversionError(
            f"{path}: it is not a Blackrock file of version 2.1 to 3.0. Copy it again, or "
            "`ignore` it."
        )
    return version


def origin_of(header: Any) -> datetime | None:
    names = ("year", "month", "day", "hour", "minute", "second")
    try:
        year, month, day, hour, minute, second = (int(header[name]) for name in names)
        return datetime(year, month, day, hour, minute, second, int(header["millisecond"]) * 1000)
    except ValueError:
        return None


@dataclass
class _Block:
    tick: int
    offset: int
    count: int


class Nsx:
    def __init__(self, session: Session, path: Path) -> None:
        self.session, self.path, self.version = session, path, version_of(path)
        neo = require("neo.rawio.blackrockrawio", "ephys", path)
        basic, extended = neo.NSX_BASIC_HEADER_TYPES, neo.NSX_EXT_HEADER_TYPES
        header = read_header(path, basic[self.version])[0]
        self.width = int(header["channel_count"])
        self._headers = read_header(path, extended[self.version], self.width, header.nbytes)
        self._offset, self._size = header.nbytes + self._headers.nbytes, path.stat().st_size
        self._period = int(header["period"])
        self.origin, self.ticks, self.comment = None, _BASE_RATE, ""
        if self.version != "2.1":
            self.origin, self.ticks = origin_of(header), int(header["timestamp_resolution"])
            self.comment = text_of(header["comment"])
        if not (self.width and self.ticks):
            raise ConversionError(f"{path}: its header is damaged. Copy it again, or `ignore` it.")
        stamp = "<i8" if self.version == "3.0" else "<u4"
        self._lead = np.dtype([("flag", "u1"), ("tick", stamp), ("count", "<u4")])
        self.first_tick, self._each_timed = None, False
        if self.version != "2.1" and self._size >= self._offset + self._lead.itemsize:
            lead = read_header(path, self._lead, 1, self._offset)[0]
            self.first_tick = int(lead["tick"])
            self._each_timed = self.ticks == NANOSECONDS and lead["count"] == 1
        self.stretches: list[list[_Block]] = []

    def scan(self) -> None:
        """Find the blocks, in stretches between resets of the clock."""
        lack = "it states no sampling rate"
        stated = _BASE_RATE / self._period if self._period else 0
        self.rate = stated or required(self.session, "rate", self.path, lack, "in Hz")
        for block in self._blocks():
            last = self.stretches[-1][-1] if self.stretches else None
            if last and block.tick > last.tick + (last.count - 1) * self.ticks / self.rate:
                self.stretches[-1].append(block)
                continue
            if last and last.count == 1 and len(self.stretches[-1]) == 1:
                self.stretches.pop()
                self.session.warn(
                    f"{self.path}: one sample before a reset of the clock is left out."
                )
            self.stretches.append([block])
        if not self.stretches:
            self.session.warn(f"{self.path}: it holds no samples.")

    def _blocks(self) -> list[_Block]:
        row, at, blocks = 2 * self.width, self._offset, []
        if self.version == "2.1" or self._each_timed:
            count, spare = divmod(self._size - at, row + self._each_timed * self._lead.itemsize)
            if spare:
                self._cut_off(f"its last {spare} bytes are")
            return [_Block(self.first_tick or 0, at, count)] if count else []
        while at < self._size:
            first = at + self._lead.itemsize
            lead = read_header(self.path, self._lead, 1, at)[0] if first <= self._size else None
            if lead is None or lead["flag"] != 1:
                self._cut_off(f"its last {self._size - at:,} bytes are")
                break
            stated, (held, spare) = int(lead["count"]), divmod(self._size - first, row)
            if not stated and held and not self._is_block(first, int(lead["tick"])):
                # The count is filled in when the file is closed.
                self._cut_off(f"it was never closed, and its last {spare} bytes are")
                blocks.append(_Block(int(lead["tick"]), first, held))
                break
            if stated > held:
                self._cut_off(
                    f"{stated - held:,} samples ({(stated - held) / self.rate:.3f} s) are"
                )
            blocks.append(_Block(int(lead["tick"]), first, min(stated, held)))
            at = first + stated * row
        return [block for block in blocks if block.count]

    def _is_block(self, at: int, tick: int) -> bool:
        """Whether a block begins here that ends with the file, or where another begins."""
        if at + self._lead.itemsize > self._size:
            return False
        lead = read_header(self.path, self._lead, 1, at)[0]
        end = at + self._lead.itemsize + int(lead["count"]) * 2 * self.width
        if lead["flag"] != 1 or end > self._size:
            return bool(lead["flag"] == 1 and 0 <= int(lead["tick"]) - tick <= self.ticks)
        return end == self._size or read_header(self.path, "u1", 1, end)[0] == 1

    def _cut_off(self, loss: str) -> None:
        self.session.warn(
            f"{self.path}: it is cut off or damaged. The whole samples before that are kept; "
            f"{loss} lost."
        )

    def _channel(self, header: Any, gains: dict[int, float]) -> Channel:
        number = int(header["electrode_id"])
        if self.version == "2.1":
            analog = number >= _FIRST_ANALOG_INPUT
            name = f"ainp{number - _FIRST_ANALOG_INPUT + 1}" if analog else f"chan{number}"
            gain = gains.get(number) or missing_gain(
                self.session, self.path, f"{name} (nor has a .nev file of its name)"
            )
            return Channel(name, gain, site=None if analog else number)
        name = text_of(header["electrode_label"]) or f"chan{number}"
        unit, factor = in_si(text_of(header["units"]))
        low, high = int(header["min_digital_val"]), int(header["max_digital_val"])
        least, most = int(header["min_analog_val"]), int(header["max_analog_val"])
        # Analog inputs are in mV, whatever the user has named them.
        site = None if name.startswith("ainp") or factor > 1e-6 else number
        if low == high or least == most or not unit:
            site = None if name.startswith("ainp") else number
            return Channel(name, missing_gain(self.session, self.path, name), site=site)
        gain, offset = (most - least) / (high - low), (least * high - most * low) / (high - low)
        return Channel(name, gain * factor, offset * factor, unit, site)

    def _filtering(self) -> str | None:
        if self.version == "2.1":
            return None
        corners = set(self._headers[["hi_freq_corner", "lo_freq_corner"]].tolist())
        bands = [f"{high / 1000:g} to {low / 1000:g} Hz" for high, low in sorted(corners) if low]
        return f"Filter corners: {', '.join(bands)}." if bands else None

    def add(self, output: Output, stretch: int, zero: int, gains: dict[int, float]) -> None:
        blocks = self.stretches[stretch]
        if self._each_timed:
            data, timing = self._timed_samples(blocks[0], zero, output.shift)
        else:
            data = joined(
                [FileArray(self.path, "<i2", (b.count, self.width), b.offset) for b in blocks]
            )
            starts = np.array([(b.tick - zero) / self.ticks + output.shift for b in blocks])
            counts = np.array([block.count for block in blocks])
            timing = block_timing(self.session, self.path.name, starts, counts, self.rate)
        fields = {
            "description": f"From {self.path.name}.",
            "comments": self.comment or None,
            "filtering": self._filtering(),
        }
        channels = [self._channel(header, gains) for header in self._headers]
        output.signals(self.path.suffix[1:].lower(), data, channels, fields | timing)

    def _timed_samples(self, block: _Block, zero: int, shift: float) -> tuple[Any, Dictionary]:
        """Systems on a precision clock make each sample a block, timed in nanoseconds."""
        record = np.dtype([*self._lead.descr, ("samples", "<i2", (self.width,))])
        seconds = self.session.stub_seconds
        count = min(block.count, int(seconds * self.rate) + 2) if seconds else block.count
        data, ticks, counts = (
            field(self.path, record, name, block.offset, count)
            for name in ("samples", "tick", "count")
        )
        if counts[-1] != 1:
            raise ConversionError(f"{self.path}: its blocks are damaged. Copy it again.")
        times = Derived(
            lambda t: (t.astype(np.int64) - zero) / NANOSECONDS + shift, (zero, shift), ticks
        )
        found = survey(times) if count > 1 else None
        if found and not found.rises:
            self.session.warn(
                f"{self.path}: its clock steps back. The times are stored as recorded."
            )
        return data, time_fields(times, 0.5, self.rate, found)
