"""The TTL lines of each device, by which streams that the GUI did not synchronise are aligned."""

import re
from collections import defaultdict
from functools import partial

import numpy as np
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors.openephys.continuous import Continuous
from exp2nwb.extractors.openephys.recording import RecordingFolder

from exp2nwb import Table

Owned = dict[Continuous, dict[str, Dictionary]]


def declare_sync_lines(recording: RecordingFolder, owned: Owned, has_spikes: bool) -> None:
    """`owned` has the series and events of each stream."""
    devices: dict[str, list[Continuous]] = defaultdict(list)
    for stream in sorted(owned, key=lambda s: (not _is_adjusted(s), not s.clock.trusted)):
        devices[_device(stream)].append(stream)
    lines: list[tuple[str, list[str], partial[list[np.ndarray]]]] = []
    for name, streams in devices.items():
        # What the GUI has aligned is one clock, and its first device stands for it.
        if lines and any(map(_is_adjusted, streams)):
            continue
        objects = {path: own for stream in streams for path, own in owned[stream].items()}
        tables = [
            own[""] for own in objects.values() if "line" in getattr(own.get(""), "columns", ())
        ]
        if tables:
            lines.append((recording.name(name), list(objects), partial(_trains, tables)))
    if len(lines) > 1 and has_spikes:
        recording.session.warn(
            f"{recording.path}: it holds detected spikes, so its streams are not aligned by their "
            "TTL lines. They keep the times that the GUI gave them."
        )
        return
    for name, paths, pulses in lines:
        recording.session.sync_line(name, paths, pulses, group=recording.path)


def _device(stream: Continuous) -> str:
    """A probe's bands share a clock. GUI 0.5 numbers them: 0 and 1 are the first probe's."""
    old = re.fullmatch(r"(Neuropix.*)\.(\d+)", stream.stream)
    if old and stream.clock.nominal < 10_000:
        return f"{old[1]}.{int(old[2]) - 1}"
    return re.sub(r"-(AP|LFP)$", "", stream.stream)


def _is_adjusted(stream: Continuous) -> bool:
    """Whether the GUI's timestamps are more than its sample numbers over its rate."""
    clock = stream.clock
    is_plain = abs(clock.rate / clock.nominal - 1) < 1e-9 and abs(clock.offset) < 1e-6
    return clock.trusted and not is_plain


def _trains(tables: list[Table]) -> list[np.ndarray]:
    columns = [table.columns for table in tables]
    return [c["timestamp"][c["line"] == line] for c in columns for line in np.unique(c["line"])]
