"""A stream's times: the GUI's synchronised timestamps where they are sound, else sample numbers."""

from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors._timing import blocks, survey, time_fields

from exp2nwb import ConversionError, FileArray, LazyArray, Session

_HALF_A_SAMPLE = 0.5
_MOST_DRIFT = 1e-3


def time_files(folder: Path) -> tuple[Path, Path | None]:
    """The files of sample numbers and of seconds. GUI 0.5 called the former timestamps."""
    numbers, stamps = folder / "sample_numbers.npy", folder / "timestamps.npy"
    if numbers.is_file():
        return numbers, stamps if stamps.is_file() else None
    if not stamps.is_file() or vector(stamps).dtype.kind == "f":
        raise ConversionError(f"{numbers} is missing, so the samples have no times. Copy it here.")
    return stamps, None


def vector(path: Path, by_size: bool = False) -> Any:
    """`by_size` is for after a crash, when the length in the file's header is out of date."""
    if not by_size:
        array = FileArray.from_npy(path)
        return array if array.ndim == 1 else np.ravel(array)
    dtype, _, offset = npy_layout(path)
    return FileArray(path, dtype, [(path.stat().st_size - offset) // dtype.itemsize], offset)


def npy_layout(path: Path) -> tuple[np.dtype, tuple[int, ...], int]:
    """The type and shape that a .npy file states, and where its values begin."""
    with path.open("rb") as file:
        version = np.lib.format.read_magic(file)
        reader = (
            np.lib.format.read_array_header_1_0
            if version == (1, 0)
            else np.lib.format.read_array_header_2_0
        )
        shape, is_fortran, dtype = reader(file)
        if dtype.hasobject or (is_fortran and len(shape) > 1):
            raise ValueError(f"{path.name} is not laid out as the GUI writes it")
        return dtype, shape, file.tell()


class Times(LazyArray):
    """values / rate + offset, for the first `count` values."""

    parallel = True

    def __init__(self, values: Any, count: int, rate: float = 1.0, offset: float = 0.0) -> None:
        self.values, self.rate, self.offset = values, rate, offset
        self.shape, self.dtype = (count,), np.dtype(np.float64)
        self.identity = (values, rate, offset)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self.values[start:stop].astype(np.float64) / self.rate + self.offset


class Clock:
    """Sample number n lies at n / rate + offset, or at its own timestamp if those are `trusted`."""

    def __init__(
        self, session: Session, folder: Path, numbers: Any, stamps: Any, count: int, rate: float
    ) -> None:
        self.nominal = self.rate = rate
        self.offset, self.trusted = 0.0, False
        self._survey = None
        if stamps is not None:
            self._judge(session, folder, Times(numbers, count), Times(stamps, count))
        values = stamps if self.trusted else numbers
        scale = (1.0, 0.0) if self.trusted else (self.rate, self.offset)
        self._times = Times(values, count, *scale)
        self.first = float(self._times[0])
        if not self.trusted and count > 1:
            self._survey = survey(self._times)
            if not self._survey.rises:
                raise ConversionError(
                    f"{folder}: its sample numbers do not rise, so the samples have no sure times. "
                    "Copy the folder again."
                )

    def _judge(self, session: Session, folder: Path, numbers: Times, stamps: Times) -> None:
        count = len(stamps)
        found = survey(stamps) if count > 1 else None
        span = numbers[count - 1] - numbers[0]
        misses_a_gap = span > count - 1 and found and found.longest_step < 1.5 / self.nominal
        is_rising = found.rises if found else stamps[0] > 0
        # Until the GUI has synchronised a stream, it writes -1.
        if is_rising and stamps[0] > -1 and not misses_a_gap:
            self.trusted, self._survey = True, found
            self.rate = span / (stamps[count - 1] - stamps[0]) if span > 0 else self.nominal
            self.offset = stamps[0] - numbers[0] / self.rate
            return
        how = f"sample numbers at {self.nominal:g} Hz, on this stream's own clock"
        if not misses_a_gap and self._fit(numbers, stamps):
            how = "a straight line through the usable ones"
        session.warn(f"{folder}: some of its timestamps are unusable. Its times come from {how}.")

    def _fit(self, numbers: Times, stamps: Times) -> bool:
        stride = max(1, len(stamps) // 100_000)
        x, y = (np.concatenate([b[::stride] for _, b in blocks(a)]) for a in (numbers, stamps))
        x, y = x[y > 0], y[y > 0]
        if len(np.unique(x)) < 2:
            return False
        period, start = np.polyfit(x - x[0], y, 1)
        if abs(period * self.nominal - 1) > _MOST_DRIFT:
            return False
        self.rate, self.offset = 1 / period, start - x[0] * period
        return True

    def fields(self, shift: float) -> Dictionary:
        times = self._times
        fields = time_fields(times, _HALF_A_SAMPLE, self.nominal, self._survey)
        if "rate" in fields:
            return fields | {"starting_time": fields["starting_time"] + shift}
        return {"timestamps": Times(times.values, len(times), times.rate, times.offset + shift)}

    def event_times(self, numbers: np.ndarray, stamps: np.ndarray | None) -> np.ndarray:
        counted = numbers / self.rate + self.offset
        return (
            counted if stamps is None or not self.trusted else np.where(stamps > 0, stamps, counted)
        )
