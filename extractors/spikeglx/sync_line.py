"""The sync wave of each device, by which the streams of a run are aligned."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from exp2nwb.extractors.spikeglx.header import Header
from exp2nwb.extractors.spikeglx.streams import StreamFile

from exp2nwb import FileArray, Session

_SMALL_FILE = 1 << 26  # bytes that are as quickly read whole
_LOOKS_PER_PERIOD = 5


def declare_sync_lines(
    session: Session,
    objects: Mapping[StreamFile, Sequence[str]],
    starts: Mapping[Header, float],
) -> None:
    """The first probe leads, as is the custom with TPrime. A probe's bands share its clock."""
    devices: dict[tuple[str, ...], list[StreamFile]] = defaultdict(list)
    for stream in sorted(objects, key=lambda stream: _rank(stream.header)):
        header = stream.header
        folder = header.path.parent
        is_own_folder = folder.name.endswith(f"_{header.device}")
        run = (str(folder.parent if is_own_folder else folder), header.run, header.gate)
        devices[*run, header.trigger, header.device].append(stream)
    for (*group, device), streams in devices.items():
        if carrier := next((stream for stream in streams if stream.sync_line()), None):
            paths = [path for stream in streams for path in objects[stream]]
            pulses = partial(_pulses, carrier, starts[carrier.header])
            name = "_".join(filter(None, (device, carrier.suffix)))
            session.sync_line(name, paths, pulses, group=tuple(group))


def _rank(header: Header) -> tuple[bool, int, str, str]:
    return header.kind != "imec", len(header.device), header.device, header.band


def _pulses(stream: StreamFile, start: float) -> list[np.ndarray]:
    line, header = stream.sync_line(), stream.header
    assert line
    column, is_high = line
    rows, width = stream.shape
    edges = None
    if 2 * rows * width > _SMALL_FILE:
        period = header.number("syncSourcePeriod", 1.0, least=0) or 1.0
        edges = _search(stream, column, is_high, period * header.rate)
    if edges is None:
        edges = _scan(stream, column, is_high)
    return [edges / header.rate + start]


def _search(
    stream: StreamFile, column: int, is_high: Callable[[np.ndarray], np.ndarray], period: float
) -> np.ndarray | None:
    """A square wave's edges by bisection, which reads a few words a second. None if not one."""
    rows, width = stream.shape
    with stream.path.open("rb", buffering=0) as file:

        def look(samples: np.ndarray) -> np.ndarray:
            words = bytearray()
            for sample in samples.tolist():
                file.seek(2 * (sample * width + column))
                words += file.read(2)
            return is_high(np.frombuffer(words, "<i2"))

        grid = np.r_[np.arange(0, rows - 1, max(1, int(period / _LOOKS_PER_PERIOD))), rows - 1]
        states = look(grid)
        rises = np.flatnonzero(states[1:] & ~states[:-1])
        low, high = grid[rises], grid[rises + 1]
        if not rises.size and stream.header.fields.get("syncSourceIdx") == "0":
            return high  # the header says that nothing drives the line
        while (high - low > 1).any():
            middle = (low + high) // 2
            is_after = look(middle)
            low, high = np.where(is_after, low, middle), np.where(is_after, middle, high)
    is_wave = len(high) > 2 and np.mean(np.abs(np.diff(high) / period - 1) < 0.01) > 0.9
    return high if is_wave and len(high) >= 0.8 * rows / period - 1 else None


def _scan(
    stream: StreamFile, column: int, is_high: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    found, was_high = [], True
    samples = FileArray(stream.path, "<i2", stream.shape, columns=[column])
    step = max(1, (1 << 22) // stream.shape[1])
    for first in range(0, len(samples), step):
        states = np.r_[was_high, is_high(samples[first : first + step][:, 0])]
        found.append(first + np.flatnonzero(states[1:] & ~states[:-1]))
        was_high = states[-1]
    return np.concatenate(found)
