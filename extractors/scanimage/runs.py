"""Joining split files into runs, and finding each frame's plane and time."""

import re
import struct
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._tiff_marks import SCANIMAGE_MAGIC
from exp2nwb.extractors.scanimage.header import Header
from exp2nwb.extractors.tiff.stack import Stack

from exp2nwb import ConversionError, Session

# What each page says of itself, by the names of version 5.1 on and of 5.0.
_FIELDS = [
    re.compile(rf"(?:{names}) *= *(-?\d[\d.eE+-]*)\s")
    for names in (
        "frameNumberAcquisition|Frame Number",
        r"frameTimestamps_sec|Frame Timestamp\(s\)",
        "acquisitionNumbers|Acquisition Number",
    )
]
_FIELDS_END = 600  # they come first, and old versions then repeat all settings


class ScanFile(Stack):
    """`numbers`, `times` and `acquisitions` have a value for each frame, or NaN."""

    def __init__(self, path: Path) -> None:
        self._rows: list[list[float]] = []
        self._text = ""
        super().__init__(path)
        settings, self.regions = _static_header(path)
        self.header = Header(path, f"{settings}\n{self._text}" if settings else self._text)
        self.layout, self.start = self.header.layout(), self.header.start()
        channels = len(self.layout.channels)
        self.frames = len(self._rows) // channels
        if len(self.frame_shape) != 2 or len(self._rows) != self.pages.size:
            raise ConversionError(
                f"{path}: another program has rewritten its pages. Convert the original, or use "
                "-x tiff."
            )
        if not self.frames:
            raise ConversionError(
                f"{path}: it is cut off before the last channel of its first frame. Copy it again, "
                "or list it under `ignore`."
            )
        if len(self._rows) % channels and self.lost is None:
            self.lost = 0
        rows = np.array(self._rows[: self.frames * channels]).reshape(self.frames, channels, -1)
        self._rows.clear()
        self.numbers, self.times, self.acquisitions = rows[:, 0].T
        is_mixed = np.ptp(rows[:, :, 0], axis=1) > 0
        is_repeated = (np.diff(self.numbers) == 0) & ~(np.diff(self.acquisitions) > 0)
        if is_mixed.any() or is_repeated.any():
            raise ConversionError(
                f"{path}: its header lists {channels} saved channels, but its pages' frame numbers "
                "do not come in such groups. Convert the original file, or use -x tiff."
            )

    def _see(self, page: Any) -> None:
        if not self._rows:
            is_settings = "SI." in page.software
            self._text = f"{page.description}\n{page.software if is_settings else ''}"
        text = f"{page.description[:_FIELDS_END]}\n"
        matches = (field.search(text) for field in _FIELDS)
        self._rows.append([float(match[1]) if match else np.nan for match in matches])

    @property
    def is_timed(self) -> bool:
        return bool(np.isfinite(self.times).all() and np.isfinite(self.numbers).all())


def _static_header(path: Path) -> tuple[str, str]:
    """The settings and the JSON of the scanned regions, which open a file from 2016 on."""
    with path.open("rb") as file:
        head = file.read(32)
        if head[16:20] != SCANIMAGE_MAGIC:
            return "", ""
        sizes = struct.unpack("<II", head[24:])
        settings, regions = (file.read(n).decode(errors="replace").strip("\0") for n in sizes)
    return settings, regions


def group_runs(files: list[ScanFile]) -> list[list[ScanFile]]:
    """Files in natural order are one run while they share their name, settings and clock."""
    groups: dict[Any, list[list[ScanFile]]] = defaultdict(list)
    for file in files:
        name = re.sub(r"(_\d+)+$", "", file.path.stem)
        runs = groups[file.path.parent, name, file.start, file.layout, file.frame_shape, file.dtype]
        if runs and _continues(runs[-1][-1], file):
            runs[-1].append(file)
        else:
            runs.append([file])
    return [run for runs in groups.values() for run in runs]


def _continues(before: ScanFile, after: ScanFile) -> bool:
    if before.is_timed and after.is_timed:
        return bool(after.times[0] > before.times[-1])
    is_same_grab = before.path.stem.rpartition("_")[0] == after.path.stem.rpartition("_")[0]
    return bool(before.header.frames_per_file and after.start and is_same_grab)


def _file_number(file: ScanFile) -> int:
    number = file.path.stem.rpartition("_")[2]
    return int(number) if number.isdecimal() else 0


class Run:
    """For each frame: the page of its first channel, its place in the scan, and its time."""

    def __init__(self, session: Session, files: list[ScanFile]) -> None:
        self.files, self.first, self.layout = files, files[0], files[0].layout
        channels = len(self.layout.channels)
        firsts = np.cumsum([0, *(file.pages.size for file in files)])
        self.pages = np.concatenate(
            [at + channels * np.arange(f.frames) for f, at in zip(files, firsts, strict=False)]
        )
        self.times: np.ndarray | None = None
        if all(file.is_timed for file in files):
            self.times = np.concatenate([file.times for file in files])
            self.places = self._numbered_places(session)
            self._check_times(self.times)
        else:
            self.places = np.arange(len(self.pages))
            self._check_unbroken(session)
        for file in files:
            if file.lost is not None:
                file.warn_of_cut(session, file.frames * channels)

    def _numbered_places(self, session: Session) -> np.ndarray:
        """By frame number, so that a lost frame or file moves no frame to another plane."""
        numbers = np.concatenate([file.numbers for file in self.files]).astype(np.int64)
        steps = np.diff(numbers)
        counts_scans = numbers[0] > 1 if len(numbers) < 2 else not (steps == 1).any()
        places = (numbers - 1) // (self.layout.averaged if counts_scans else 1)
        steps = np.diff(places, prepend=-1)
        gaps = np.flatnonzero(steps > 1)
        if gaps.size:
            ends = np.cumsum([file.frames for file in self.files])
            file = self.files[np.searchsorted(ends, gaps[0], side="right")]
            session.warn(
                f"{file.path}: {(steps[gaps] - 1).sum()} frames are missing, first before frame "
                f"{numbers[gaps[0]]}. The others keep their true times. Check that no file is "
                "missing."
            )
        return places

    def _check_times(self, times: np.ndarray) -> None:
        faults = np.flatnonzero(np.diff(times) <= 0)
        if faults.size:
            raise ConversionError(
                f"{self.first.path}: frame {faults[0] + 2} has the time {times[faults[0] + 1]} s, "
                f"which does not rise from {times[faults[0]]} s. Use -x tiff with the option "
                "`rate` or `timestamps`."
            )

    def _check_unbroken(self, session: Session) -> None:
        """Without frame numbers, frames can only be counted."""
        for before, after in pairwise(self.files):
            if before.lost is not None or _file_number(after) != _file_number(before) + 1:
                raise ConversionError(
                    f"{after.path}: frames are missing between {before.path.name} and it, and this "
                    "version records no frame times. Restore the files, or list the later ones "
                    "under `ignore`."
                )
        if len(self.files) > 1 and _file_number(self.first) > 1:
            session.warn(
                f"{self.first.path}: it is not the first file of its run, so its frames may be "
                "timed too early. Add the earlier files."
            )
        delay = self.first.header.numbers("internal.triggerFrameDelayMS")
        if delay and abs(delay[0]) > 0:
            session.warn(
                f"{self.first.path}: its first frame is timed at its trigger, though the header's "
                f"triggerFrameDelayMS is {delay[0]:g}. Use `sync` if that matters."
            )

    def frames_of(self, plane: int) -> np.ndarray:
        in_cycle = self.places % self.layout.cycle
        return np.flatnonzero(in_cycle // self.layout.repeats == plane)
