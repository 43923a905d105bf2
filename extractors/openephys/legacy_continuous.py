"""The .continuous files of one stream, one for each channel, as series."""

import re
from collections import defaultdict
from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._electrodes import Device, Electrodes, Site, scale_fields
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.openephys.clock import Clock
from exp2nwb.extractors.openephys.legacy_files import HEADER_BYTES, LegacyFile, fields_of
from exp2nwb.extractors.openephys.recording import Run

from exp2nwb import ConversionError, LazyArray, Link, Session

SAMPLES = 1024
_HEAD = [("number", "<i8"), ("count", "<u2"), ("recording", "<u2")]
_HEAD_BYTES = 12
_RECORD = np.dtype([*_HEAD, ("samples", ">i2", SAMPLES), ("marker", "u1", 10)])
_MARKER = np.array([*range(9), 255], np.uint8)


class Channel(LegacyFile):
    """Named PROCESSOR[_STREAM]_CHANNEL[_EXPERIMENT]; GUI 0.5 may give the channel as a number."""

    def __init__(self, session: Session, path: Path) -> None:
        super().__init__(session, path)
        self.processor, *rest = path.stem.split("_")
        self.name = self.header.get("channel") or path.stem
        ends_in_name = path.stem.endswith(f"_{self.name}") and rest[-2:-1] != [self.name]
        is_numbered = len(rest) > 1 and rest[-1].isdecimal() and not ends_in_name
        self.experiment = int(rest.pop()) if is_numbered else 1
        tail = "_".join(rest)
        is_named = tail.endswith(self.name)
        self.stream = tail.removesuffix(self.name).strip("_") if is_named else "_".join(rest[:-1])
        whole, spare = divmod(self.size, _RECORD.itemsize)
        self.length = whole * SAMPLES + min(SAMPLES, max(0, spare - _HEAD_BYTES) // 2)

    def read(self, first: int, count: int) -> np.ndarray:
        """Records, of which the last may be cut off."""
        records = np.zeros(count, _RECORD)
        with self.path.open("rb") as file:
            file.seek(HEADER_BYTES + first * _RECORD.itemsize)
            got = file.readinto(records.view(np.uint8).data)
        if got < min(records.nbytes, self.size - first * _RECORD.itemsize):
            raise ConversionError(f"{self.path} shrank while it was read. Convert it again.")
        records["marker"][got // _RECORD.itemsize :] = _MARKER
        return records

    def role(self) -> tuple[str, float]:
        """What it is, and its volts per count. bitVolts is in µV only for electrodes."""
        kind = re.search(r"(?i)AUX\d*$|ADC|^AI\d", self.name)
        role = "electrodes" if not kind else "aux" if "aux" in kind[0].lower() else "analog"
        if step := self.number("bitVolts"):
            return role, step * (1e-6 if role == "electrodes" else 1.0)
        if step := _options.number(self.session, "conversion"):
            return role, step
        raise ConversionError(
            f"{self.path}: its header has no gain (bitVolts). Set -O conversion=NUMBER to the "
            "volts per count."
        )


class _Samples(LazyArray):
    """Channels side by side, from the record `first`. Each record must be at its expected time."""

    parallel = True

    def __init__(
        self, channels: list[Channel], first: int, numbers: np.ndarray, count: int
    ) -> None:
        self.channels, self.first, self.numbers = channels, first, numbers
        self.shape, self.dtype = (count, len(channels)), np.dtype(np.int16)
        self.identity = (first, *(channel.path for channel in channels))

    def read(self, start: int, stop: int) -> np.ndarray:
        low, high = start // SAMPLES, ceil(stop / SAMPLES)
        block = np.empty((high - low, len(self.channels), SAMPLES), self.dtype)
        for column, channel in enumerate(self.channels):
            records = channel.read(self.first + low, high - low)
            is_sound = (records["marker"] == _MARKER).all(axis=1)
            if (
                bad := np.flatnonzero(~is_sound | (records["number"] != self.numbers[low:high]))
            ).size:
                raise ConversionError(
                    f"{channel.path}: its record {self.first + low + bad[0]:,} is damaged, or is "
                    "not at the time of the other channels'. Copy it again, or list it under "
                    "`ignore`."
                )
            block[:, column] = records["samples"]
        rows = block.transpose(0, 2, 1).reshape(-1, len(self.channels))
        return rows[start - low * SAMPLES : stop - low * SAMPLES]


class _PerSample(LazyArray):
    """A value for each sample, from that of each record's first and the step between samples."""

    parallel = True

    def __init__(self, firsts: np.ndarray, step: float) -> None:
        self.firsts, self.step = firsts, step
        self.shape, self.dtype = (len(firsts) * SAMPLES,), firsts.dtype
        self.identity = (firsts, step)

    def read(self, start: int, stop: int) -> np.ndarray:
        low = start // SAMPLES
        values = self.firsts[low : ceil(stop / SAMPLES), None] + np.arange(SAMPLES) * self.step
        return values.ravel()[start - low * SAMPLES : stop - low * SAMPLES]


class Stretch:
    """The channels of one stream during one recording."""

    def __init__(
        self, channels: list[Channel], first: int, numbers: np.ndarray, count: int, stamps: Any
    ) -> None:
        self.channels, self.first, self.numbers = channels, first, numbers
        lead = channels[0]
        self.processor, self.stream, rate = lead.processor, lead.stream, lead.rate()
        self.label, self.recording = self.stream or f"processor{self.processor}", ""
        if lead.session.stub_seconds:
            count = min(count, ceil(lead.session.stub_seconds * rate))
        self.count = count
        seconds = None if stamps is None else _PerSample(stamps, 1 / rate)
        self.clock = Clock(lead.session, lead.path, _PerSample(numbers, 1), seconds, count, rate)

    def objects(
        self, run: Run, shift: float, electrodes: Electrodes, found: dict[str, Dictionary]
    ) -> None:
        """Add its series to those `found`."""
        groups: dict[tuple[str, float], list[Channel]] = defaultdict(list)
        for channel in self.channels:
            role, step = channel.role()
            groups[role, 0.0 if role == "electrodes" else step].append(channel)
        timing = self.clock.fields(shift)
        for (role, step), channels in groups.items():
            names = [channel.name for channel in channels]
            data = _Samples(channels, self.first, self.numbers, self.count)
            fields = {"data": data, "unit": "volts", **timing}
            if role == "electrodes":
                device = Device(safe_name(run.prefix, self.label), "Open Ephys")
                sites = [Site((name, names[:i].count(name))) for i, name in enumerate(names)]
                fields |= scale_fields([channel.role()[1] for channel in channels])
                fields["electrodes"] = electrodes.rows(device, sites, names)
                fields["description"] = f"The electrodes of the stream {self.label}."
                fields["neurodata_type"] = "ElectricalSeries"
            else:
                fields["description"] = f"From {self.label}. Columns: {', '.join(names)}."
                fields["conversion"] = step
            name = run.name(self.label, "" if role == "electrodes" else role)
            path = f"acquisition.{safe_name(name, self.recording)}"
            while path in found:
                path += f"_{safe_name(names[0])}"
            found[path] = fields
            if "timestamps" in timing and not isinstance(timing["timestamps"], Link):
                timing = {"timestamps": Link(f"{path}.timestamps")}


def stretches(channels: list[Channel], stamps_file: Path | None) -> list[Stretch]:
    """The recordings in files that begin together. The longest file gives the times."""
    longest = max(channels, key=lambda channel: channel.length)
    numbers, recordings = _index(longest)
    stamps = _stamps(longest, stamps_file, numbers)
    edges = [0, *(np.flatnonzero(np.diff(recordings)) + 1).tolist(), len(numbers)]
    found = []
    for first, stop in pairwise(edges):
        # A channel may have been switched off for the later recordings.
        present = [channel for channel in channels if channel.length > first * SAMPLES]
        ends = {channel: min(channel.length, stop * SAMPLES) for channel in present}
        shortest = min(present, key=ends.__getitem__)
        count, lost = ends[shortest] - first * SAMPLES, stop * SAMPLES - ends[shortest]
        if lost:
            longest.session.warn(
                f"{shortest.path}: it is cut off, so its recording ends after {count:,} whole "
                f"samples. The last {lost:,} ({lost / longest.rate():g} s) are lost on every "
                "channel."
            )
        own = None if stamps is None else stamps[first:stop]
        found.append(Stretch(present, first, numbers[first:stop], count, own))
        found[-1].recording = f"recording{recordings[first] + 1}"
    return found


def _index(channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """The first sample number and the recording of each record."""
    whole = channel.records(_RECORD)
    numbers, counts, recordings = fields_of(whole, "number", "count", "recording")
    if channel.length > len(whole) * SAMPLES:
        last = channel.read(len(whole), 1)
        numbers, counts = np.r_[numbers, last["number"]], np.r_[counts, last["count"]]
        recordings = np.r_[recordings, last["recording"]]
    sound = int(np.argmin(np.r_[counts == SAMPLES, False]))
    if not sound or counts[sound:].any():
        raise ConversionError(
            f"{channel.path}: its record {sound:,} is damaged. Copy it again, or list it under "
            "`ignore`."
        )
    if sound < len(counts):  # after a crash, a file can end in zeros
        channel.session.warn(
            f"{channel.path}: it ends in blank records. The last "
            f"{channel.length - sound * SAMPLES:,} samples are lost."
        )
    return numbers[:sound], recordings[:sound].astype(np.int64)


def _stamps(channel: Channel, file: Path | None, numbers: np.ndarray) -> np.ndarray | None:
    """The GUI's synchronised time of each record; -1 where it has none."""
    if file is None:
        return None
    stamps = np.fromfile(file, "<f8", min(len(numbers), file.stat().st_size // 8))
    if len(stamps) < len(numbers) and not (stamps > 0).any():
        channel.session.warn(f"{file}: it has no usable times, so sample numbers are used.")
        return None
    return np.r_[stamps, np.full(len(numbers) - len(stamps), -1.0)]
