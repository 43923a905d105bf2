"""The samples in Intan's three layouts: blocks, a file for each signal, a file for each channel.

They are read here because neo fails on temperature channels, gaps and cut files, gives auxiliary
.dat files a quarter of their rate, and is slow on blocks.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._records import Derived, Scattered, joined, side_by_side
from exp2nwb.extractors._timing import blocks
from exp2nwb.extractors.intan.header import DIGITAL, Header, Input

from exp2nwb import ConversionError, FileArray, LazyArray, Session

# The file that holds all of a role's channels, and the prefix of those that hold one.
_FILES = {
    "amplifier": ("amplifier.dat", "amp"),
    "dc_amplifier": ("dcamplifier.dat", "dc"),
    "stimulation": ("stim.dat", "stim"),
    "auxiliary": ("auxiliary.dat", "aux"),
    "supply": ("supply.dat", "vdd"),
    "analog_in": ("analogin.dat", "board"),
    "analog_out": ("analogout.dat", "board"),
    "digital_in": ("digitalin.dat", "board"),
    "digital_out": ("digitalout.dat", "board"),
}
_DATED = re.compile(r"(.*)_(\d{6}_\d{6})")


@dataclass
class Signal:
    data: Any
    inputs: list[Input]
    every: int = 1


class _Blocks(LazyArray):
    """Rows of samples, from blocks that hold one channel after another."""

    parallel = True

    def __init__(self, stored: Scattered) -> None:
        self._stored, (count, width, self._length) = stored, stored.shape
        self.shape, self.dtype = (count * self._length, width), stored.dtype
        self.identity = (stored,)

    def read(self, start: int, stop: int) -> np.ndarray:
        first, skipped = divmod(start, self._length)
        rows = self._stored.read(first, ceil(stop / self._length)).transpose(0, 2, 1)
        return np.ascontiguousarray(rows).reshape(-1, self.shape[1])[skipped:][: stop - start]


class Piece:
    """One header and its samples. Its runs of sample numbers begin at `rows`, with `numbers`."""

    named_time: datetime | None

    def __init__(self, session: Session, path: Path) -> None:
        self.session, self.header, self.path = session, Header(path), path
        self.signals: dict[str, Signal] = {}
        self._contiguous = _options.flag(session, "contiguous")
        in_folder = self._in_folder = path.stat().st_size == self.header.size
        counter = self._from_folder() if in_folder else self._from_blocks()
        self.signals = {role: s for role, s in self.signals.items() if len(s.data)}
        if not self.signals:
            raise ConversionError(
                f"{path}: there are no samples in it or in .dat files beside it. Copy the whole "
                "recording, or `ignore` it."
            )
        if session.stub_seconds:
            self._cut(ceil(session.stub_seconds * self.header.rate))
        self.length = max((len(s.data) - 1) * s.every + 1 for s in self.signals.values())
        self.rows, self.numbers = self._runs(counter)
        self.place = path.parent if in_folder and path.stem == "info" else path.with_suffix("")
        dated = _DATED.fullmatch(self.place.name)
        self.base = self.place.parent / dated[1] if dated else self.place.parent
        try:
            self.named_time = datetime.strptime(dated[2] if dated else "", "%y%m%d_%H%M%S")
        except ValueError:
            self.named_time = None

    def _cut(self, samples: int) -> None:
        for signal in self.signals.values():
            signal.data = _head(signal.data, ceil(samples / signal.every))

    def _from_blocks(self) -> Any:
        header = self.header
        shapes = {"time": ("<i4", 1, header.block)}
        for role, inputs in header.inputs.items():
            dtype = "<i2" if role == "temperature" else "<u2"
            width = 1 if role in DIGITAL else len(inputs)
            shapes[role] = (dtype, width, header.block // header.every(role))
        sizes = [np.dtype(dtype).itemsize * width * n for dtype, width, n in shapes.values()]
        size, end = sum(sizes), self.path.stat().st_size
        count, spare = divmod(end - header.size, size)
        found, first = {}, header.size
        for (role, (dtype, width, length)), own in zip(shapes.items(), sizes, strict=True):
            tail, item = first + count * size, np.dtype(dtype).itemsize
            stored = Scattered(self.path, range(first, tail, size), dtype, (width, length))
            arrays: list[Any] = [_Blocks(stored)]
            # A sample of a cut block is whole if the last channel has it.
            whole = min(length, (end - tail) // item - (width - 1) * length)
            if whole > 0:
                starts = range(tail, tail + own, length * item)
                arrays.append(
                    side_by_side([FileArray(self.path, dtype, [whole], s) for s in starts])
                )
            found[role], first = joined(arrays), first + own
        counter = found.pop("time")
        self.signals = {r: Signal(d, header.inputs[r], header.every(r)) for r, d in found.items()}
        if spare and found:
            kept = len(next(iter(found.values()))) * header.every(next(iter(found)))
            self.session.warn(
                f"{self.path}: it is cut off {spare:,} bytes into a block. "
                f"{kept / header.rate:.3f} s are kept; {(count + 1) * header.block - kept} "
                "samples of that block are lost, and the rest of it for later signals, with "
                "whatever followed."
            )
        return counter

    def _from_folder(self) -> Any:
        time = self.path.with_name("time.dat")
        count = time.stat().st_size // 4 if time.is_file() else 0
        if not count and not self._contiguous and any(self.path.parent.glob("*.dat")):
            raise ConversionError(
                f"{time} is missing or empty, so gaps cannot be found. Copy it, or set "
                "-O contiguous=true if there were none."
            )
        self.session.claim(time)
        expected = 0 if self._contiguous else count
        for role, inputs in self.header.inputs.items():
            if role in _FILES and (signal := self._dat_files(role, inputs, count)):
                self.signals[role] = signal
                # Intan repeats slow samples to fill its .dat files; other programs do not.
                slow, held = self.header.every(role), len(signal.data)
                longest = count or max(len(s.data) for s in self.signals.values())
                if abs(held * slow - longest) <= max(slow, longest / 100) < abs(held - longest):
                    signal.every = slow
                if expected and abs(lost := ceil(expected / signal.every) - held):
                    self.session.warn(
                        f"{self.path.parent}: {role} has {held:,} samples and time.dat {count:,}, "
                        f"so one was cut off. {abs(lost) * signal.every / self.header.rate:.4f} s "
                        "are lost."
                    )
        if expected:
            self._cut(expected)
        return FileArray(time, "<i4", (count, 1))

    def _dat_files(self, role: str, inputs: list[Input], count: int) -> Signal | None:
        name, prefix = _FILES[role]
        dtype = "<i2" if role == "amplifier" else "<u2"
        if (file := self.path.with_name(name)).is_file():
            return Signal(self._interleaved(file, role, dtype, count), inputs)
        files = {i: self.path.parent / f"{prefix}-{i.native}.dat" for i in inputs}
        present = {i: file for i, file in files.items() if file.is_file()}
        # Only the channels that stimulate have a file of it.
        if role != "stimulation" and (
            absent := [f.name for i, f in files.items() if i not in present]
        ):
            self.session.warn(
                f"{self.path}: it lists {len(absent)} {role} channels that have no file, such as "
                f"{absent[0]}{'' if present else f' or {name}'}. They are left out."
            )
        if not present:
            return None
        self.session.claim(*present.values())
        columns = [FileArray(f, dtype, [f.stat().st_size // 2]) for f in present.values()]
        if role not in DIGITAL:
            return Signal(side_by_side(columns), list(present))
        bits = np.array([1 << i.bit for i in present], np.uint16)

        def words(*lines: np.ndarray) -> np.ndarray:
            return np.bitwise_or.reduce((np.stack(lines) != 0) * bits[:, None])[:, None]

        return Signal(Derived(words, bits, *columns), list(present))

    def _interleaved(self, file: Path, role: str, dtype: str, count: int) -> FileArray:
        self.session.claim(file)
        inputs, size = self.header.inputs, file.stat().st_size
        width = 1 if role in DIGITAL else len(inputs[role])
        if role == "amplifier" and count and size and size % (2 * count) == 0:
            held = size // (2 * count)
            if held > width and held - width == len(inputs.get("auxiliary", ())):
                self.session.warn(
                    f"{file}: its last {held - width} columns are auxiliary inputs, whose zero in "
                    "this layout is not known. They are left out."
                )
                return FileArray(file, dtype, (count, held), columns=range(width))
            if held != width and not self._contiguous:
                raise ConversionError(
                    f"{file}: by time.dat it has {held} channels, but {self.path.name} lists "
                    f"{width}. Use the header that was saved with it, or -x binary."
                )
        rows, spare = divmod(size, 2 * width)
        if spare and (self._contiguous or rows >= count):
            self.session.warn(f"{file}: it is cut off within a sample; {spare} bytes are lost.")
        return FileArray(file, dtype, (rows, width))

    def _runs(self, counter: Any) -> tuple[np.ndarray, np.ndarray]:
        if self._contiguous:
            return np.zeros(1, np.int64), np.zeros(1, np.int64)
        previous = counter[0]
        rows, skips = [np.zeros(1, np.int64)], [previous.astype(np.int64)]
        for first, block in blocks(_head(counter, self.length)):
            # In 32 bits, so that the counter's overflow after 20 hours is a step like any other.
            steps = np.diff(block[:, 0], prepend=previous - np.int32(first == 0))
            at, previous = np.flatnonzero(steps != 1), block[-1]
            if (back := at[steps[at] < 1]).size:
                raise ConversionError(
                    f"{self.path}: its sample numbers fall back at sample {first + back[0]:,}, as "
                    "in recordings that were merged. Convert the originals, or set "
                    "-O contiguous=true to take the samples as evenly spaced."
                )
            rows.append(at + first)
            skips.append(steps[at].astype(np.int64) - 1)
        firsts = np.concatenate(rows)
        return firsts, firsts + np.cumsum(np.concatenate(skips))

    def _storage(self) -> tuple[Any, ...]:
        dats = {role: (s.every, s.inputs) for role, s in self.signals.items() if self._in_folder}
        return (self.header.layout, self._in_folder, dats)

    def continues(self, other: "Piece") -> bool:
        """Whether it is the next file of the same recording. If so, its numbers are carried on."""
        same = (self.base, self._storage()) == (other.base, other._storage())
        end = int(other.numbers[-1] + other.length - other.rows[-1])
        gap = (int(self.numbers[0]) - end + 2**31) % 2**32 - 2**31
        if not same or gap < 0 or self._contiguous:
            return False
        if self.named_time and other.named_time:
            counted = (end + gap - other.numbers[0]) / self.header.rate
            named = (self.named_time - other.named_time).total_seconds()
            if gap and abs(named - counted) > 5:
                return False
        elif gap > self.header.block:
            return False
        self.numbers += end + gap - self.numbers[0]
        return True


def _head(data: Any, rows: int) -> Any:
    if len(data) <= rows:
        return data
    head = Derived(np.asarray, "head", data)
    head.shape = (rows, *head.shape[1:])
    return head
