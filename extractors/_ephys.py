"""What the acquisition systems have in common: signals, detected spikes and events."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._electrodes import HOME, TABLE, Device, Electrodes, Site, scale_fields
from exp2nwb.extractors._parts import Dictionary, Parts, as_parts, objects, safe_name, varying
from exp2nwb.extractors._records import Derived

from exp2nwb import ConversionError, Ragged, Rows, Session, Table

VOLTS = "volts"
NAME_OPTION = "a prefix for the names of the series and devices"
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
_PREFIXES |= {"milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_SPELLINGS = {VOLTS: ("V", "v", "volt", "volts", "Volt", "Volts"), "amperes": ("A", "amperes")}
_SI = {
    prefix + spelling: (unit, factor)
    for unit, spellings in _SPELLINGS.items()
    for spelling in spellings
    for prefix, factor in _PREFIXES.items()
}
_UNIT_COLUMNS = {
    "spike_times": "The times of each unit's spikes, in seconds.",
    "electrodes": "The electrodes on which the spikes were detected.",
    "unit_name": "The unit's channel and number in the source.",
    "sorting": "Whether the source calls these spikes sorted, unsorted or noise.",
}


@dataclass(frozen=True)
class Channel:
    """Its value is count * gain + offset. Only one with a `site` is an electrode."""

    name: str
    gain: float = 1.0
    offset: float = 0.0
    unit: str = VOLTS
    site: Hashable = None
    impedance: float | None = None


def in_si(unit: str) -> tuple[str, float]:
    """The SI unit and the factor to it, for a voltage or current; any other stays as it is."""
    return _SI.get(unit, (unit, 1.0))


def holds(path: Path, is_ours: Callable[[Path], bool], suffixes: tuple[str, ...]) -> bool:
    """Whether the path is, or has beneath it, a file of a format."""
    walk = os.walk(path) if path.is_dir() else [(str(path.parent), [], [path.name])]
    files = (Path(top, n) for top, _, names in walk for n in names if n.lower().endswith(suffixes))
    return any(map(is_ours, files))


def first_bytes(path: Path, count: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError:
        return b""


def required(session: Session, option: str, file: object, lack: str, meaning: str) -> float:
    """The option that stands in for what a file lacks."""
    value = _options.number(session, option, positive=option != "conversion")
    if not value:
        raise ConversionError(f"{file}: {lack}. Give the option `{option}`, {meaning}.")
    return value


def missing_gain(session: Session, file: object, channel: str) -> float:
    lack = f"it has no gain for {channel}, and one count is not one volt"
    return required(session, "conversion", file, lack, "in volts per count (-O conversion=2.5e-7)")


class Output:
    """Collects a source's objects, one recording after another."""

    def __init__(self, session: Session, kind: str) -> None:
        self.session, self.shift = session, 0.0
        # Sources that the user lists one by one are told apart by their paths.
        place = Path(os.path.relpath(session.path, session.root))
        own = place.with_suffix("") if session.path.is_file() else place
        self.prefix = self._base = safe_name(_options.text(session, "name") or f"{kind}_{own}")
        self._device = Device(self.prefix, kind)
        self._electrodes = Electrodes(session)
        self._impedances: dict[int, float] = {}
        self._parts: dict[str, Dictionary] = defaultdict(dict)
        self._taken: set[str] = set()
        self._units: dict[str, list[Any]] = {name: [] for name in _UNIT_COLUMNS}
        self._resolution = 0.0

    def place(
        self, paths: Sequence[Path], starts: Sequence[datetime | None]
    ) -> list[tuple[str, float]]:
        """Each recording's label, and the time of its zero on the clock of the earliest."""
        zero = min((s for s in starts if s), key=lambda s: s.astimezone(UTC), default=None)
        if zero:
            self._parts["top_datasets"]["session_start_time"] = zero
        for path, start in zip(paths, starts, strict=True):
            if not start and len(starts) > 1:
                self.session.warn(
                    f"{path}: nothing says when it began, so its times start at 0 beside the other "
                    "recordings'. If that is wrong, list it under `sources` with a `sync`."
                )
        labels = varying([(os.path.relpath(p.parent, self.session.root), p.name) for p in paths])
        shifts = [(s.astimezone(UTC) - zero).total_seconds() if s and zero else 0.0 for s in starts]
        return [(safe_name(*label), shift) for label, shift in zip(labels, shifts, strict=True)]

    def begin(self, description: str, label: str = "", shift: float = 0.0) -> None:
        self.prefix, self.shift = self._unique(safe_name(self._base, label)), shift
        self._device = Device(self.prefix, description)

    def _unique(self, path: str) -> str:
        name, number = path, 1
        while name.lower() in self._taken:  # parts are files, and some disks ignore case
            number += 1
            name = f"{path}_{number}"
        self._taken.add(name.lower())
        return name

    def add(self, home: str, role: str, fields: Dictionary, part: str | None = None) -> None:
        path = self._unique(f"{home}.{safe_name(self.prefix, role)}")
        self._parts[part or path] |= objects({path: fields})[path]

    def _rows(self, channels: Sequence[Channel]) -> Rows:
        sites, names = [Site(c.site) for c in channels], [c.name for c in channels]
        rows = self._electrodes.rows(self._device, sites, names)
        pairs = zip(rows.rows, channels, strict=True)
        self._impedances |= {row: c.impedance for row, c in pairs if c.impedance}
        return rows

    def signals(
        self,
        role: str,
        data: Any,
        channels: Sequence[Channel],
        fields: Dictionary,
        home: str = "acquisition",
    ) -> None:
        """As many series as it takes for each column to keep its own unit and scale."""
        groups: dict[tuple[bool, str, float, float], list[int]] = defaultdict(list)
        for column, c in enumerate(channels):
            electrical = c.site is not None and c.unit == VOLTS
            groups[electrical, c.unit, c.offset, 0.0 if electrical else c.gain].append(column)
        for number, (kind, columns) in enumerate(sorted(groups.items(), key=lambda g: not g[0][0])):
            (electrical, unit, offset, gain), own = kind, [channels[c] for c in columns]
            series = {**fields, "data": _picked(data, columns), "unit": unit, "offset": offset}
            if electrical:
                series |= {"neurodata_type": "ElectricalSeries", "electrodes": self._rows(own)}
                series |= scale_fields([c.gain for c in own])
            else:
                series["conversion"] = gain
                series["description"] += f" Columns: {', '.join(c.name for c in own)}."
                if filtering := series.pop("filtering", None):
                    series["description"] += f" {filtering}"
            self.add(home, safe_name(role, own[0].name if number else ""), series)

    def events(
        self, role: str, description: str, columns: Dictionary, about: dict[str, str]
    ) -> None:
        if len(columns["timestamp"]):
            order = np.argsort(columns["timestamp"], kind="stable")
            ordered = {name: np.asarray(values)[order] for name, values in columns.items()}
            table = Table(ordered, {n: about[n] for n in about if n in columns}, times=[])
            self.add("events", role, {"": table, "description": description})

    def unit(
        self, name: str, times: np.ndarray, tick: float, sorting: str, on: Sequence[Channel] = ()
    ) -> None:
        row = (np.sort(times), list(self._rows(on).rows), name, sorting)
        for column, value in zip(self._units.values(), row, strict=True):
            column.append(value)
        self._resolution = max(self._resolution, tick)

    def units(
        self,
        name: str,
        channels: Sequence[Channel],
        times: np.ndarray,
        numbers: np.ndarray,
        tick: float,
        noise: int | None = None,
    ) -> None:
        """The units of one electrode or tetrode. Every vendor numbers unsorted spikes 0."""
        for number in np.unique(numbers).tolist():
            sorting = {0: "unsorted", noise: "noise"}.get(number, "sorted")
            self.unit(f"{name}#{number}", times[numbers == number], tick, sorting, channels)

    def waveforms(
        self,
        name: str,
        channels: Sequence[Channel],
        times: np.ndarray,
        numbers: np.ndarray,
        data: Any,
        rate: float | None,
    ) -> None:
        """`data` is spikes by channels by samples."""
        sampled = f", sampled at {rate:.10g} Hz" if rate else ""
        fields = {
            "neurodata_type": "SpikeEventSeries",
            "description": f"The waveform of each spike on {name}{sampled}.",
            "data": data,
            "unit": VOLTS,
            "timestamps": times,
            "electrodes": self._rows(channels),
            **scale_fields([channel.gain for channel in channels]),
        }
        known, which = np.unique(numbers, return_inverse=True)
        if len(known) <= 256:
            fields["control"] = which.astype(np.uint8)
            fields["control_description"] = [f"{name}#{number}" for number in known.tolist()]
        self.add("acquisition", f"spikes_{name}", fields, f"acquisition.{self.prefix}_spikes")

    def parts(self) -> Parts:
        found = dict(self._parts) | self._electrodes.dictionaries()
        if self._impedances:
            table = found[HOME][TABLE]
            rows = range(len(table.columns["group"]))
            table.columns["imp"] = [self._impedances.get(row, np.nan) for row in rows]
            table.descriptions["imp"] = "The magnitude of the impedance, in ohms."
        if trains := self._units["spike_times"]:
            columns: Dictionary = {
                n: v for n, v in self._units.items() if n == "spike_times" or any(v)
            }
            columns["spike_times"] = Ragged(np.concatenate(trains), np.cumsum([*map(len, trains)]))
            if "electrodes" in columns:
                columns["electrodes"] = Rows(TABLE, columns["electrodes"])
            found["units"] = {
                "units": Table(columns, {n: _UNIT_COLUMNS[n] for n in columns}, times=[]),
                "units.description": "Spikes as the acquisition system's files hold them.",
                "units.spike_times.resolution": self._resolution or None,
            }
        return as_parts(found) if found.keys() - {"top_datasets"} else {}


def _picked(data: Any, columns: list[int]) -> Any:
    if len(columns) == data.shape[1]:
        return data
    picked: Any = Derived(lambda rows: rows[:, columns], columns, data)
    # A sorter's reader finds its recording and electrodes by these two.
    picked.path, picked.columns = getattr(data, "path", None), columns
    return picked
