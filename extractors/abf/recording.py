"""One ABF file: its channels with their scales, its sweeps with their times, and its tags."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors.abf.header import Fields, decoded, read_header

from exp2nwb import ConversionError, FileArray, Session

VARIABLE_LENGTH, GAP_FREE, EPISODIC = 1, 3, 5
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_SYNCH = np.dtype([("start", "<u4"), ("length", "<u4")])
_TAG = np.dtype([("time", "<u4"), ("comment", "S56"), ("type", "<i2"), ("voice", "<i2")])
_TAG_TYPES = {0: "time", 1: "comment", 2: "external", 3: "voice", 4: "new file", 5: "annotation"}


def si_unit(unit: str) -> tuple[str, float]:
    """The unit that NWB wants, and how much of it one `unit` is. Other units stay as they are."""
    base = {"V": "volts", "A": "amperes"}.get(unit[-1:].upper())
    if base and unit[:-1] in _PREFIXES:
        return base, _PREFIXES[unit[:-1]]
    return unit or "unknown", 1.0


@dataclass(frozen=True)
class Sweep:
    first: int
    count: int
    start: float


class AbfFile:
    def __init__(self, session: Session, path: Path) -> None:
        self.session, self.path = session, path
        self.header = header = read_header(path)
        self.mode = header.protocol["nOperationMode"]
        self.dtype = np.dtype("<f4" if header.data_format else "<i2")
        self.width = len(header.inputs)
        self.rate = self._rate()
        self.scales = [self._scale(channel) for channel in header.inputs]
        self.names = [c["name"] or f"IN {c['nADCNum']}" for c in header.inputs]
        unit = header.protocol["fSynchTimeUnit"]
        self._ticks = 1e6 / unit if unit > 0 else self.rate * self.width  # in a second
        self.timing_doubt: str | None = None
        self.sweeps = self._whole(self._sweeps())

    def samples(self, sweep: Sweep, column: int) -> FileArray:
        offset = self.header.data[0] + sweep.first * self.width * self.dtype.itemsize
        return _Channel(self.path, self.dtype, (sweep.count, self.width), offset, column)

    def tags(self) -> list[tuple[float, str, str]]:
        tags = self._entries(self.header.tags, _TAG)
        if lost := self.header.tags[1] - len(tags):
            self.session.warn(f"{self.path}: it is cut off, and {lost} of its tags are lost.")
        return [
            (time / self._ticks, decoded(comment), _TAG_TYPES.get(kind, str(kind)))
            for time, comment, kind, _ in tags.tolist()
        ]

    def _entries(self, section: tuple[int, int], dtype: np.dtype) -> np.ndarray:
        start, count = section
        count = min(count, (self.path.stat().st_size - start) // dtype.itemsize)
        if count <= 0 or start <= 0:
            return np.empty(0, dtype)
        return np.fromfile(self.path, dtype, count, offset=start)

    def _rate(self) -> float:
        protocol, interval = self.header.protocol, self.header.interval
        second = protocol.get("fADCSecondSampleInterval")
        if self.mode == EPISODIC and second and second != protocol["fADCSampleInterval"]:
            raise ConversionError(
                f"{self.path}: its rate changes within each sweep (a split clock), which is not "
                "supported. Resample it to one rate in Clampfit."
            )
        if 0 < interval < math.inf:
            return 1e6 / interval
        if rate := _options.number(self.session, "rate"):
            return rate
        raise ConversionError(f"{self.path}: its header has no rate. Set -O rate=HZ.")

    def _scale(self, channel: Fields) -> Fields:
        """The fields that turn stored values into the unit, by Axon's ABFH_GetADCtoUUFactors."""
        unit, factor = si_unit(channel["unit"])
        if self.dtype.kind == "f":  # floats are stored already scaled
            return {"unit": unit, "conversion": factor}
        protocol = self.header.protocol
        gain = channel["fInstrumentScaleFactor"] * channel["fADCProgrammableGain"]
        offset = channel["fInstrumentOffset"]
        if protocol["nSignalType"]:
            gain *= channel["fSignalGain"]
            offset -= channel["fSignalOffset"]
        if channel["nTelegraphEnable"]:
            gain *= channel["fTelegraphAdditGain"]
        counts = gain * protocol["lADCResolution"]
        step = factor * protocol["fADCRange"] / counts if counts else 0.0
        if not 0 < abs(step) < math.inf:
            step = _options.number(self.session, "conversion")
        if step is None:
            raise ConversionError(
                f"{self.path}: its header has no gain for the channel {channel['name']!r}. Set "
                f"-O conversion=NUMBER to the {unit} per count."
            )
        return {"unit": unit, "conversion": step, "offset": offset * factor}

    def _sweeps(self) -> list[Sweep]:
        total = self.header.data[1] // self.width
        synch = self._entries(self.header.synch, _SYNCH)
        lengths = (synch["length"] // self.width).astype(np.int64)
        if len(synch) and lengths.sum() == total:
            firsts, starts = np.cumsum(lengths) - lengths, synch["start"] / self._ticks
            return list(map(Sweep, firsts.tolist(), lengths.tolist(), starts.tolist()))
        if self.mode == GAP_FREE or self.header.episodes <= 1:
            if self.header.synch[1] > 1:
                self._doubt("its list of pauses is lost, so its samples are placed without any")
            return [Sweep(0, total, 0.0)]
        length, spare = divmod(total, self.header.episodes)
        if self.mode == VARIABLE_LENGTH or spare or not length:
            raise ConversionError(
                f"{self.path}: its list of sweeps is cut off or damaged, and nothing else says "
                "where each begins. Copy it again."
            )
        if len(synch) == self.header.episodes:
            starts = synch["start"] / self._ticks
        else:
            starts = np.arange(self.header.episodes) * self._interval(length / self.rate)
        return [Sweep(n * length, length, start) for n, start in enumerate(starts.tolist())]

    def _interval(self, duration: float) -> float:
        """Seconds from one sweep's start to the next, where the file does not list the starts."""
        if stated := _options.number(self.session, "sweep_interval"):
            if stated < duration * (1 - 1e-9):
                raise ConversionError(
                    f"{self.path}: its sweeps last {duration:g} s, longer than sweep_interval. "
                    "Give the seconds from one start to the next."
                )
            return stated
        planned = self.header.protocol["fEpisodeStartToStart"]
        cause = "the starts of its sweeps are not in the file, so they are placed"
        fix = "Set -O sweep_interval=SECONDS if that is wrong"
        if self.mode == EPISODIC and duration <= planned < math.inf:
            self._doubt(f"{cause} {planned:g} s apart, as the protocol planned. {fix}")
            return planned
        self._doubt(f"{cause} end to end. {fix}")
        return duration

    def _doubt(self, text: str) -> None:
        self.timing_doubt = f"In this ABF file {text.partition('. ')[0]}."
        self.session.warn(f"{self.path}: {text}.")

    def _whole(self, sweeps: list[Sweep]) -> list[Sweep]:
        """As much of the sweeps as the file holds."""
        total = sum(sweep.count for sweep in sweeps)
        size = self.path.stat().st_size - self.header.data[0]
        there = size // (self.width * self.dtype.itemsize)
        if min(there, total) <= 0:
            raise ConversionError(
                f"{self.path}: it has no samples. Copy it again, or list it under `ignore`."
            )
        if there < total:
            self.session.warn(
                f"{self.path}: it is cut off after {there:,} of {total:,} samples. The last "
                f"{total - there:,} ({(total - there) / self.rate:g} s) are lost."
            )
        # The tables give each sweep's length, so a trial run must be cut here.
        most = (
            math.ceil(self.session.stub_seconds * self.rate) if self.session.stub_seconds else total
        )
        cut = (Sweep(s.first, min(s.count, there - s.first, most), s.start) for s in sweeps)
        return [sweep for sweep in cut if sweep.count > 0]


class _Channel(FileArray):
    """One column as a vector, which is the only shape that a PatchClampSeries takes."""

    def __init__(
        self, path: Path, dtype: np.dtype, shape: tuple[int, int], offset: int, column: int
    ) -> None:
        super().__init__(path, dtype, shape, offset, [column])
        self.shape = shape[:1]

    def read(self, start: int, stop: int) -> np.ndarray:
        return super().read(start, stop)[:, 0]
