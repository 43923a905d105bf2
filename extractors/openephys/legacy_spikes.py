"""A .spikes file of the legacy format."""

from collections.abc import Collection

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors.openephys.clock import Clock
from exp2nwb.extractors.openephys.legacy_files import HEADER_BYTES, LegacyFile, fields_of
from exp2nwb.extractors.openephys.spikes import Detected

from exp2nwb import ConversionError, FileArray, LazyArray

_HEAD = np.dtype(
    [
        ("type", "u1"),
        ("number", "<i8"),
        ("software_time", "<i8"),
        ("source", "<u2"),
        ("shape", "<u2", 2),
        ("cluster", "<u2"),
        ("display", "u1", 15),
        ("rate", "<u2"),
    ]
)
_ZERO = 32768


class _Waveforms(LazyArray):
    """Signed, so that channels with different gains need no offset."""

    parallel = True

    def __init__(self, records: FileArray) -> None:
        self.records, self.identity = records, (records,)
        self.shape, self.dtype = (len(records), *records.dtype["samples"].shape), np.dtype(np.int16)

    def read(self, start: int, stop: int) -> np.ndarray:
        return (self.records.read(start, stop)["samples"] ^ np.uint16(_ZERO)).view(np.int16)


def legacy_spikes(
    file: LegacyFile, stream: str, clock: Clock | None, steps: Collection[float]
) -> Detected | None:
    """`steps` are the µV per count of the channels that the spikes may have come from."""
    if file.size < _HEAD.itemsize:
        file.records(_HEAD, "spikes")
        return None
    head = np.fromfile(file.path, _HEAD, 1, offset=HEADER_BYTES)[0]
    width, length = head["shape"].tolist()
    damaged = ConversionError(
        f"{file.path}: it is damaged, or the shape or gain of its spikes changes. Copy it again, "
        "or list it under `ignore`."
    )
    if not 0 < width * length < 1 << 20 or width != (file.number("num_channels") or width):
        raise damaged
    tail = [("gains", "<f4", (width,)), ("thresholds", "<i2", (width,)), ("recording", "<u2")]
    dtype = np.dtype([*_HEAD.descr, ("samples", "<u2", (width, length)), *tail])
    records = file.records(dtype, "spikes")
    numbers, shapes, clusters, gains = fields_of(records, "number", "shape", "cluster", "gains")
    if not len(numbers):
        return None
    if (shapes != shapes[0]).any() or (gains != gains[0]).any():
        raise damaged
    rate = file.rate(clock.nominal if clock else None)
    is_same_clock = clock is not None and abs(clock.nominal - rate) < 1
    times = clock.event_times(numbers, None) if clock and is_same_clock else numbers / rate
    volts = [_volts(file, gain, steps) for gain in gains[0].tolist()]
    name = file.header.get("electrode") or file.path.stem
    return Detected(name, times, clusters, _Waveforms(records), volts, rate, stream)


def _volts(file: LegacyFile, gain: float, steps: Collection[float]) -> float:
    """The GUI rounds counts per µV down, so its gain for a step of 0.195 µV stands for 0.2."""
    true = {f"{s:.6g}" for s in steps if int(np.float32(1) / np.float32(s)) * 1000 == gain}
    if len(true) == 1:
        return float(true.pop()) * 1e-6
    if stated := _options.number(file.session, "conversion"):
        return stated
    if not 0 < gain < np.inf:
        raise ConversionError(
            f"{file.path}: its spikes have no gain. Set -O conversion=NUMBER to the volts per "
            "count."
        )
    if gain % 1000 == 0:
        file.session.warn(
            f"{file.path.parent}: its spikes have only a rounded gain, {1000 / gain:g} µV per "
            f"count, which may be up to {1e5 / gain:.0f}% too large. Set -O conversion=NUMBER to "
            "the true volts per count (0.195e-6 for an Intan headstage)."
        )
    return 1e-3 / gain
