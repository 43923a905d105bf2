"""The electrical series of other sources, as a spike sorter's extractor sees them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from exp2nwb.model.arrays import blocks_of, is_array, load, read_rows
from exp2nwb.model.casting import guess
from exp2nwb.model.keys import alias, dotted
from exp2nwb.model.values import Entries, Rows


@dataclass(eq=False)
class Recording:
    """`electrodes` maps each column of the raw file to its row of the electrodes table."""

    name: str
    file: Path | None
    samples: int
    electrodes: dict[int, int]
    _start: float
    _rate: float | None
    _timestamps: Any
    _source: Any = field(repr=False)
    _pinned: bool = False  # the metadata states its start, in session time

    @property
    def identity(self) -> Any:
        return (self._start, self._rate, self._timestamps)

    @cached_property
    def rate(self) -> float:
        """In Hz; for a series with timestamps, the usual one."""
        if self._rate is not None:
            return self._rate
        steps = np.diff(read_rows(self._timestamps, 0, min(self.samples, 10_000)))
        return float(1 / np.median(steps))

    def times(self, samples: np.ndarray) -> np.ndarray:
        """The time of each sample number. Beyond the end it continues at the same rate."""
        if self._timestamps is None:
            return samples / self.rate + self._start
        order = np.argsort(samples, kind="stable")
        rising = samples[order].astype(np.int64)
        inside = np.clip(rising, 0, self.samples - 1)
        times, first = np.empty(len(samples)), 0
        for block in blocks_of(self._timestamps):
            low, high = np.searchsorted(inside, (first, first + len(block)))
            times[order[low:high]] = block[inside[low:high] - first]
            first += len(block)
        times[order] += (rising - inside) / self.rate
        return times


def find_recordings(source: Any, entries: Entries, metadata: Entries) -> Iterator[Recording]:
    """The metadata wins over a series' own rate and start, so it does so here too."""
    stated = {alias(key): guess(entry.value) for key, entry in metadata.items()}
    values = {alias(key): entry.value for key, entry in entries.items()} | stated
    for key, rows in values.items():
        series = key[:-1]
        data = values.get((*series, "data"))
        if key[-1] != "electrodes" or not isinstance(rows, Rows) or not is_array(data):
            continue
        if str(values.get((*series, "neurodata_type"))) == "SpikeEventSeries":
            continue  # its rows are spikes, not samples
        rate, start = values.get((*series, "rate")), values.get((*series, "starting_time"), 0.0)
        stamps = values.get((*series, "timestamps"))
        stamps = load(stamps) if isinstance(stamps, list) else stamps
        if not is_array(stamps) and not (_is_number(rate) and rate and _is_number(start)):
            continue
        assert data is not None
        file = getattr(data, "path", None) or getattr(data, "filename", None)
        columns = getattr(data, "columns", None) or range(len(rows.rows))
        yield Recording(
            name=dotted(series),
            file=Path(file) if file else None,
            samples=data.shape[0],
            electrodes=dict(zip(columns, map(int, rows.rows), strict=False)),
            _start=float(start) if stamps is None else 0.0,
            _rate=float(rate or 0) if stamps is None else None,
            _timestamps=stamps,
            _source=source,
            _pinned=any((*series, name) in stated for name in ("starting_time", "timestamps")),
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)
