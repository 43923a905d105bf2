"""A PLX file's headers, in neo's layouts, and the index of its blocks.

neo takes minutes to index a large file, closes gaps, misplaces samples after a short block and
scales continuous channels by the spikes' bit depth, so the blocks are read here.
"""

from array import array
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._ephys import first_bytes, missing_gain
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._records import WINDOW, gather, locate, read_header, text_of

from exp2nwb import ConversionError, FileArray, LazyArray, Session

SPIKE, EVENT, CONTINUOUS = 1, 4, 5
_LEAD_WORDS = 8
_BLOCK = np.dtype(
    [
        ("position", "<i8"),
        ("tick", "<i8"),
        ("kind", "u1"),
        ("channel", "<u2"),
        ("unit", "<u2"),
        ("wires", "<u2"),
        ("length", "<u2"),
    ]
)


def is_plx(path: Path) -> bool:
    return first_bytes(path, 4) == b"PLEX"


class Plx:
    def __init__(self, session: Session, path: Path) -> None:
        if not is_plx(path):
            raise ConversionError(
                f"{path}: it is not a PLX file. Copy it again or, for PL2, use -x neo -O "
                "format=plexon2."
            )
        self.session, self.path = session, path
        neo = require("neo.rawio.plexonrawio", "ephys", path)
        self.header = read_header(path, neo.GlobalHeader)[0]
        self.version, self.ticks = int(self.header["Version"]), int(self.header["ADFrequency"])
        if self.ticks <= 0:
            raise ConversionError(f"{path}: its header has no clock rate. Copy it again.")
        self._offset = self.header.nbytes
        self.channels: dict[int, dict[int, Any]] = {}
        for kind, layout, count in (
            (SPIKE, neo.DspChannelHeader, "NumDSPChannels"),
            (EVENT, neo.EventChannelHeader, "NumEventChannels"),
            (CONTINUOUS, neo.SlowChannelHeader, "NumSlowChannels"),
        ):
            rows = read_header(path, layout, int(self.header[count]), self._offset)
            self.channels[kind] = {int(row["Channel"]): row for row in rows}
            self._offset += rows.nbytes

    @property
    def start(self) -> datetime | None:
        names = ("Year", "Month", "Day", "Hour", "Minute", "Second")
        year, month, day, hour, minute, second = (int(self.header[name]) for name in names)
        try:
            moment = datetime(year, month, day, hour, minute, second)
        except ValueError:
            return None
        return self.session.localize(moment, self.path)

    def name(self, kind: int, channel: int) -> str:
        row = self.channels[kind].get(channel)
        return (row is not None and text_of(row["Name"])) or f"channel{channel}"

    def gain(self, kind: int, channel: int) -> float:
        """Volts per count. Older versions lack the fields, and have fixed values."""
        row, header, part = self.channels[kind].get(channel), self.header, "Spike"
        millivolts, bits, preamp = (
            3000,
            12,
            int(header["SpikePreAmpGain"]) if self.version >= 105 else 1000,
        )
        if kind == CONTINUOUS and row is not None:
            millivolts, part = 5000, "Slow"
            preamp = int(row["PreampGain"]) if self.version >= 102 else 1000
        if self.version >= 103:
            millivolts, bits = (
                int(header[f"{part}MaxMagnitudeMV"]),
                int(header[f"BitsPer{part}Sample"]),
            )
        if row is None or min(millivolts, bits, preamp, row["Gain"]) <= 0:
            return missing_gain(self.session, self.path, self.name(kind, channel))
        return millivolts / 1000 / (2 ** (bits - 1) * int(row["Gain"]) * preamp)

    def blocks(self) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each kind and channel, with its blocks in the file's order."""
        index = np.concatenate([np.empty(0, _BLOCK), *self._scan()])
        keys = index["kind"].astype(np.int32) << 16 | index["channel"]
        order = np.argsort(keys, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
            yield int(index["kind"][rows[0]]), int(index["channel"][rows[0]]), index[rows]

    def _scan(self) -> Iterator[np.ndarray]:
        size = self.path.stat().st_size - self._offset
        words, at = FileArray(self.path, "<u2", [size // 2], self._offset), 0
        while at + _LEAD_WORDS <= len(words):
            window = words[at : at + WINDOW // 2]
            view, starts, here, last = window.data, array("q"), 0, len(window) - _LEAD_WORDS
            while here <= last:
                starts.append(here)
                here += _LEAD_WORDS + view[here + 6] * view[here + 7]
            firsts = np.array(starts)
            leads = window[firsts[:, None] + np.arange(_LEAD_WORDS)].T.astype(np.int64)
            blocks = np.empty(len(firsts), _BLOCK)
            blocks["position"] = self._offset + 2 * (at + firsts + _LEAD_WORDS)
            blocks["tick"] = leads[1] << 32 | leads[3] << 16 | leads[2]
            for name, row in (
                ("kind", 0),
                ("channel", 4),
                ("unit", 5),
                ("wires", 6),
                ("length", 7),
            ):
                blocks[name] = leads[row]
            if (bad := np.flatnonzero(~np.isin(leads[0], (SPIKE, EVENT, CONTINUOUS)))).size:
                self._cut_off(f"its last {size - 2 * (at + firsts[bad[0]]):,} bytes are")
                yield blocks[: bad[0]]
                return
            at += here
            if at > len(words):
                held = len(words) - (at - here + starts[-1] + _LEAD_WORDS)
                self._cut_off(f"{at - len(words):,} samples of its last block are")
                # A spike without its whole waveform still has its time.
                is_signal = blocks["kind"][-1] == CONTINUOUS
                blocks["wires"][-1], blocks["length"][-1] = (1, held) if is_signal else (0, 0)
            yield blocks
            if (
                self.session.stub_seconds
                and blocks["tick"][-1] - blocks["tick"][0] > self.session.stub_seconds * self.ticks
            ):
                return
        if 2 * at < size:
            self._cut_off(f"its last {size - 2 * at} bytes are")

    def _cut_off(self, loss: str) -> None:
        self.session.warn(
            f"{self.path}: it is cut off or damaged. All before that is kept; {loss} lost, with "
            "whatever followed."
        )


class Fragments(LazyArray):
    """One continuous channel."""

    parallel = True

    def __init__(self, path: Path, positions: np.ndarray, counts: np.ndarray) -> None:
        self._path, self._positions, self._firsts = path, positions, np.r_[0, np.cumsum(counts)]
        self.shape, self.dtype = (int(self._firsts[-1]),), np.dtype("<i2")
        self.identity = (path, positions, self._firsts)

    def read(self, start: int, stop: int) -> np.ndarray:
        block, within = locate(self._firsts, start, stop)
        return gather(self._path, self._positions[block] + 2 * within, 2).view(self.dtype)[:, 0]
