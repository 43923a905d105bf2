"""A NEV file: spikes, digital and serial input, and comments. The header layouts are neo's.

neo loads every waveform at once and fails on 8-bit ones, so the packets are read here.
"""

import itertools
from pathlib import Path

import numpy as np
from exp2nwb.extractors._ephys import Channel, Output, missing_gain
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._records import Scattered, read_header, text_of
from exp2nwb.extractors.blackrock.nsx import origin_of, version_of

from exp2nwb import ConversionError, Session

NEV_MAGIC = (b"NEURALEV", b"BREVENTS")
_TIME = ("year", "month", "weekday", "day", "hour", "minute", "second", "millisecond")
_HEADER = np.dtype(
    [
        ("magic", "S10"),
        ("flags", "<u2"),
        *((name, "<u4") for name in ("size", "packet", "ticks", "rate")),
        *((name, "<u2") for name in _TIME),
        ("texts", "S288"),
        ("extensions", "<u4"),
    ]
)
_LAST_ELECTRODE, _COMMENT, _NOISE = 5120, 0xFFFF, 255
_CONTINUED = 0xFFFFFFFF
# An analog input's nanovolts per count overflow their 16 bits.
_OVERFLOWED = {21516: 152592.547}
_RESET_SECONDS = 0.1  # packets of different electrodes are out of order by less
_INPUT_COLUMNS = {
    "value": "The value of the port.",
    "reason": "Why it was saved: bit 0 a change, 1 to 5 an analog threshold, 6 periodic, 7 serial.",
    "analog": "The five analog inputs, in volts.",
}


class Nev:
    def __init__(self, session: Session, path: Path) -> None:
        self.session, self.path, self.version = session, path, version_of(path)
        header = self._header = read_header(path, _HEADER)[0]
        self.origin, self.ticks = origin_of(header), int(header["ticks"])
        self._offset, self._packet = int(header["size"]), int(header["packet"])
        stamp = "<i8" if self.version == "3.0" else "<u4"
        self._lead = np.dtype([("tick", stamp), ("id", "<u2"), ("unit", "u1"), ("flag", "u1")])
        size = path.stat().st_size - self._offset
        if not self.ticks or self._packet < self._lead.itemsize + 2 or size < 0:
            raise ConversionError(
                f"{path}: its header is cut off or damaged. Copy it again, or `ignore` it."
            )
        self._count, self._spare = divmod(size, self._packet)
        neo = require("neo.rawio.blackrockrawio", "ephys", path)
        layouts = neo.NEV_EXT_HEADER_TYPES_BY_SPEC["2.3"]
        waves, labels = (
            rows[rows["packet_id"] == kind]
            for kind in (b"NEUEVWAV", b"NEUEVLBL")
            for rows in [read_header(path, layouts[kind], int(header["extensions"]), header.nbytes)]
        )
        self._waves = {int(row["electrode_id"]): row for row in waves}
        self._labels = {int(row["electrode_id"]): text_of(row["label"]) for row in labels}
        factors = {n: int(row["digitization_factor"]) for n, row in self._waves.items()}
        self.gains = {n: _OVERFLOWED.get(factor, factor) / 1e9 for n, factor in factors.items()}
        first = read_header(path, self._lead, min(1, self._count), self._offset)
        self.first_tick = int(first["tick"][0]) if len(first) else None
        self.stretches: list[tuple[int, int]] = []

    def scan(self) -> None:
        """Find the packets, in stretches between resets of the clock."""
        if self._spare:
            self.session.warn(
                f"{self.path}: it is cut off within a packet. {self._count:,} are kept; that one "
                "is lost, with whatever followed."
            )
        positions = range(self._offset, self._offset + self._count * self._packet, self._packet)
        self._leads = Scattered(self.path, positions, self._lead)[:]
        # Comments can be dated back, so they say nothing about the clock.
        timed = np.flatnonzero(
            (self._leads["id"] <= _LAST_ELECTRODE) & (self._leads["tick"] != _CONTINUED)
        )
        steps = np.diff(self._leads["tick"][timed].astype(np.int64))
        cuts = [0, *timed[1:][steps < -_RESET_SECONDS * self.ticks].tolist(), self._count]
        self.stretches = list(itertools.pairwise(cuts)) if self._count else []

    def _bodies(
        self, rows: np.ndarray, dtype: str, shape: tuple[int, ...], skip: int = 0
    ) -> Scattered:
        first = self._offset + self._lead.itemsize + skip
        return Scattered(self.path, first + rows * self._packet, dtype, shape)

    def add(self, output: Output, stretch: int, zero: int, gains: dict[int, float]) -> None:
        low, high = self.stretches[stretch]
        ids = self._leads["id"][low:high]
        order = np.argsort(ids, kind="stable")
        numbers, firsts = np.unique(ids[order], return_index=True)
        skipped = 0
        for number, every in zip(numbers.tolist(), np.split(order + low, firsts[1:]), strict=True):
            rows = every[self._leads["tick"][every] != _CONTINUED]
            times = (self._leads["tick"][rows].astype(np.int64) - zero) / self.ticks + output.shift
            skipped += len(every) - len(rows)
            if not len(rows):
                continue
            if number == 0:
                self._add_inputs(output, rows, times)
            elif number <= _LAST_ELECTRODE:
                self._add_spikes(output, number, rows, times)
            elif number == _COMMENT and self._packet > self._lead.itemsize + 4:
                self._add_comments(output, rows, times)
            else:
                skipped += len(rows)
        if skipped:
            self.session.warn(
                f"{self.path}: {skipped:,} packets of video, tracking, stimulation or system "
                "events are not converted. Keep the file if you need them."
            )

    def _add_spikes(self, output: Output, number: int, rows: np.ndarray, times: np.ndarray) -> None:
        name, wave = self._labels.get(number) or f"chan{number}", self._waves.get(number)
        size = (
            2 if self._header["flags"] & 1 else int(wave["bytes_per_waveform"] or 1) if wave else 0
        )
        if size not in (1, 2, 4):
            raise ConversionError(
                f"{self.path}: its header does not describe the waveforms of {name}. Copy it again."
            )
        length = (self._packet - self._lead.itemsize) // size
        if wave and self.version >= "2.3":
            length = min(length, int(wave["spike_width"]) or length)
        gain = self.gains.get(number) or missing_gain(self.session, self.path, name)
        channels, units = [Channel(name, gain, site=number)], self._leads["unit"][rows]
        output.units(name, channels, times, units, 1 / self.ticks, _NOISE)
        data = self._bodies(rows, f"<i{size}", (1, length))
        output.waveforms(name, channels, times, units, data, int(self._header["rate"]))

    def _add_inputs(self, output: Output, rows: np.ndarray, times: np.ndarray) -> None:
        reasons = self._leads["unit"][rows]
        columns = {"timestamp": times, "value": self._bodies(rows, "<u2", ())[:], "reason": reasons}
        if self.version < "2.3" and self._packet >= 20 and (reasons & 0b0111_1110).any():
            columns["analog"] = self._bodies(rows, "<i2", (5,), 2)[:] / 1000
        for role, own in (("digital", reasons < 128), ("serial", reasons >= 128)):
            about = f"The {role} input of {self.path.name}."
            output.events(role, about, {n: v[own] for n, v in columns.items()}, _INPUT_COLUMNS)

    def _add_comments(self, output: Output, rows: np.ndarray, times: np.ndarray) -> None:
        raw = self._bodies(rows, "u1", (self._packet - self._lead.itemsize - 4,), 4)[:]
        texts = [
            text.tobytes().decode("utf-16-le", "replace").partition("\0")[0]
            if charset == 1
            else text_of(text.tobytes())
            for text, charset in zip(raw, self._leads["unit"][rows], strict=True)
        ]
        columns = {"timestamp": times, "annotation": texts}
        output.events("comments", f"The comments in {self.path.name}.", columns, {})
