"""Spikes that the GUI detected: a SpikeEventSeries for each electrode, a unit for each cluster."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from exp2nwb.extractors._electrodes import TABLE, Device, Electrodes, Site, scale_fields
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.openephys.recording import Run

from exp2nwb import LazyArray, Ragged, Rows, Table

_ROWS_PER_READ = 1 << 14
_COLUMNS = {
    "spike_series": "The series in acquisition that holds this unit's waveforms.",
    "sorted_id": "The cluster's number in the GUI. 0 holds the spikes that were not sorted.",
}


@dataclass
class Detected:
    """The spikes of one single electrode, stereotrode or tetrode."""

    name: str
    times: np.ndarray
    clusters: np.ndarray
    waveforms: Any  # spikes by channels by samples
    volts: Sequence[float]  # per count, for each channel
    rate: float
    stream: str = ""
    # The recorded channels that it is made of, where the source names them.
    channels: tuple[Device, list[Site], list[str]] | None = None


class Picked(LazyArray):
    """Some rows of an array, in any order."""

    parallel = True

    def __init__(self, source: Any, rows: np.ndarray) -> None:
        self.source, self.rows = source, rows
        self.shape, self.dtype = (len(rows), *source.shape[1:]), source.dtype
        self.identity = (source, rows)

    def read(self, start: int, stop: int) -> np.ndarray:
        rows = self.rows[start:stop]
        block, pages = np.empty((len(rows), *self.shape[1:]), self.dtype), rows // _ROWS_PER_READ
        for page in np.unique(pages):
            wanted = rows[pages == page]
            low, high = int(wanted.min()), int(wanted.max())
            block[pages == page] = self.source[low : high + 1][wanted - low]
        return block


class Spikes:
    def __init__(self, electrodes: Electrodes) -> None:
        self._electrodes = electrodes
        self._series: dict[str, Dictionary] = {}
        self._units: list[tuple[np.ndarray, list[int], str, int]] = []
        self._rates: list[float] = []

    def add(self, run: Run, found: Iterable[Detected], shift: float) -> None:
        for spikes in found:
            if len(spikes.times):
                self._add(run, spikes, shift)

    def _add(self, run: Run, spikes: Detected, shift: float) -> None:
        name = run.name(spikes.name, "spikes")
        while f"acquisition.{name}" in self._series:  # two detectors may use one name
            name += "_2"
        times, clusters, waveforms = spikes.times + shift, spikes.clusters, spikes.waveforms
        if (np.diff(times) < 0).any():
            order = np.argsort(times, kind="stable")
            times, clusters, waveforms = times[order], clusters[order], Picked(waveforms, order)
        rows = self._electrodes.rows(*(spikes.channels or _own_channels(run, spikes)))
        self._series[f"acquisition.{name}"] = {
            "neurodata_type": "SpikeEventSeries",
            "data": waveforms,
            "timestamps": times,
            "electrodes": rows,
            "description": f"Waveforms of {spikes.name} at {spikes.rate:g} Hz, timed by their "
            "peaks.",
            **scale_fields(spikes.volts),
        }
        self._rates.append(spikes.rate)
        for cluster in np.unique(clusters).tolist():
            self._units.append((times[clusters == cluster], rows.rows, name, cluster))

    def objects(self) -> dict[str, Dictionary]:
        if not self._units:
            return {}
        times, rows, series, clusters = map(list, zip(*self._units, strict=True))
        columns = {
            "spike_times": Ragged(np.concatenate(times), np.cumsum([len(own) for own in times])),
            "electrodes": Rows(TABLE, rows),
            "spike_series": series,
            "sorted_id": clusters,
        }
        units = {
            "": Table(columns, _COLUMNS),
            "description": "Spikes that the Open Ephys GUI detected.",
            "spike_times.resolution": 1 / min(self._rates),
        }
        return self._series | {"units": units}


def _own_channels(run: Run, spikes: Detected) -> tuple[Device, list[Site], list[str]]:
    """Rows of its own, as a guess at the recorded channels could be wrong."""
    names = [f"{spikes.name} channel {number + 1}" for number in range(len(spikes.volts))]
    name = safe_name(run.prefix, spikes.stream, "spike_detector")
    return Device(name, "Open Ephys spike detector"), [Site(name) for name in names], names
