"""ScanImage's settings, which versions 3, 4, 5 and those from 2016 on name differently."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from exp2nwb import ConversionError

_LINE = re.compile(r"^[ \t]*([A-Za-z][\w.() ]*?)[ \t]*=[ \t]*(.*?)[ \t]*$", re.MULTILINE)
_PREFIX = re.compile(r"^(scanimage\.)?(SI\d?|state)\.")
_NUMBER = re.compile(r"(?i)[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?inf|nan")
_EARLIEST_YEAR = 2000  # some systems write 1601 for a time that they do not know


@dataclass(frozen=True)
class Layout:
    """Saved frames go through `repeats` of each plane, then `flyback` frames, and start again."""

    channels: tuple[int, ...]
    planes: int
    repeats: int
    flyback: int
    averaged: int  # scanned frames in each saved one
    rate: float | None  # of saved frames
    is_stepped: bool  # whether scanning stops while a motor moves to the next plane

    @property
    def cycle(self) -> int:
        return self.planes * self.repeats + self.flyback


class Header:
    """Values are MATLAB literals. Each getter takes the first of its names that is present."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, re.sub(r"\r\n?", "\n", text).strip("\0\n ")
        self._values = {_PREFIX.sub("", key): value for key, value in _LINE.findall(self.text)}

    def word(self, *names: str) -> str:
        return next((self._values[n].strip("' ") for n in names if n in self._values), "")

    def numbers(self, *names: str) -> list[float]:
        return [float(number) for number in _NUMBER.findall(self.word(*names))]

    def positive(self, *names: str) -> float | None:
        found = (numbers[0] for name in names if (numbers := self.numbers(name)))
        return next((number for number in found if 0 < number < math.inf), None)

    def count(self, *names: str) -> int:
        return int(self.positive(*names) or 0)

    def flag(self, *names: str) -> bool:
        return self.word(*names).lower() in ("true", "1")

    @property
    def version(self) -> str:
        return self.word("VERSION_MAJOR", "versionMajor", "software.version")

    @property
    def frames_per_file(self) -> int:
        return self.count("hScan2D.logFramesPerFile", "loggingFramesPerFile", "acq.framesPerFile")

    def layout(self) -> Layout:
        averaged = self.count(
            "hScan2D.logAverageFactor", "acqNumAveragedFrames", "acq.numAvgFramesSave"
        )
        if not averaged and self.flag("acq.averaging"):  # before 3.7 it is all frames or none
            averaged = self.count("acq.numberOfFrames")
        averaged = averaged or 1
        planes = self.count(
            "hStackManager.actualNumSlices",
            "hStackManager.numSlices",
            "stackNumSlices",
            "acq.numberOfZSlices",
        )
        frames = self.count("hStackManager.framesPerSlice", "acqNumFrames", "acq.numberOfFrames")
        if self.word("hStackManager.enable"):
            planes = planes if self.flag("hStackManager.enable") else 1
            is_fast = self.word("hStackManager.stackMode") == "fast"
        else:
            is_fast = self.flag("hFastZ.enable", "fastZEnable")
            frames = 1 if is_fast else frames
        flyback = self._flyback() if is_fast else 0
        scan_rate = self.positive("hRoiManager.scanFrameRate", "scanFrameRate", "acq.frameRate")
        if not scan_rate and (period := self.positive("scanFramePeriod")):
            scan_rate = 1 / period
        if round((self.positive("fastZPeriod") or 0) * (scan_rate or 0)) == planes > flyback:
            planes -= flyback  # the volume's period shows that they are counted among the slices
        rate = scan_rate and scan_rate / averaged
        if planes < 2 and not flyback:
            return Layout(self._channels(), 1, 1, 0, averaged, rate, False)
        if not frames or frames % averaged or flyback % averaged:
            raise ConversionError(
                f"{self.path}: its header gives {planes} planes of {frames} frames, averaged in "
                f"groups of {averaged}, so frames cannot be sorted into planes. To store the pages "
                "as they are, use -x tiff."
            )
        repeats, flyback = frames // averaged, flyback // averaged
        return Layout(self._channels(), planes or 1, repeats, flyback, averaged, rate, not is_fast)

    def _flyback(self) -> int:
        if self.word("hStackManager.enable"):
            whole = self.count("hStackManager.numFramesPerVolumeWithFlyback")
            if whole and (imaged := self.count("hStackManager.numFramesPerVolume")):
                return max(0, whole - imaged)
        if not self.flag("hFastZ.discardFlybackFrames", "fastZDiscardFlybackFrames"):
            return 0
        return self.count("hFastZ.numDiscardFlybackFrames", "fastZNumDiscardFrames")

    def _channels(self) -> tuple[int, ...]:
        saved = self.numbers("hChannels.channelSave", "channelsSave") or [
            n
            for n in range(1, 5)
            if self.flag(f"acq.savingChannel{n}") and self.word(f"acq.acquiringChannel{n}") != "0"
        ]
        if not saved:
            raise ConversionError(
                f"{self.path}: its ScanImage header does not say which channels were saved. Copy "
                "it again, or use -x tiff with the options `channels`, `planes` and `rate`."
            )
        return tuple(map(int, saved))

    def start(self) -> datetime | None:
        """The wall-clock time from which its frames' times count."""
        delay = 0.0
        if parts := self.numbers("epoch"):
            order = (0, 1, 2)
        elif text := self.word("internal.triggerTimeString"):
            parts, order = _date_parts(text), (2, 0, 1)
        else:
            parts, order = _date_parts(self.word("triggerClockTimeFirst")), (2, 1, 0)
            delay = self.positive("triggerFrameStartTime") or 0.0
        try:
            year, month, day = (int(parts[index]) for index in order)
            clock = timedelta(hours=parts[3], minutes=parts[4], seconds=parts[5] + delay)
            return datetime(year, month, day) + clock if year >= _EARLIEST_YEAR else None
        except (IndexError, ValueError, OverflowError):
            return None

    def channel_name(self, channel: int) -> str:
        names = re.findall(r"'([^']*)'", self._values.get("hChannels.channelName", ""))
        return names[channel - 1] if 0 < channel <= len(names) else ""

    def depth(self, plane: int, layout: Layout) -> float | None:
        """The focus position in µm. Newer versions list it for each frame of a volume."""
        depths = self.numbers("hStackManager.zs")
        each, extra = divmod(len(depths), layout.planes)
        is_listed = not extra and each in (1, layout.repeats * layout.averaged)
        return depths[plane * each] if is_listed else None


def _date_parts(text: str) -> list[float]:
    return [float(part) for part in re.findall(r"\d+\.?\d*", text)]
