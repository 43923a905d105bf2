"""One experiment in the legacy format, whose files lie side by side in the node's folder."""

import re
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._electrodes import Electrodes
from exp2nwb.extractors._parts import Dictionary, Faults
from exp2nwb.extractors.openephys.events import message_fields, ttl_fields
from exp2nwb.extractors.openephys.legacy_continuous import Channel, Stretch, stretches
from exp2nwb.extractors.openephys.legacy_files import LegacyFile
from exp2nwb.extractors.openephys.legacy_spikes import legacy_spikes
from exp2nwb.extractors.openephys.recording import Run
from exp2nwb.extractors.openephys.spikes import Detected

from exp2nwb import ConversionError, Session, Table, read_text

_TTL = 3
_EVENT_FIELDS = {
    "type": "The GUI's code for the kind of event.",
    "processor": "The id of the processor that sent it.",
    "event_id": "Its id.",
    "channel": "Its channel, counted from 0.",
}
_EVENT = np.dtype(
    [("number", "<i8"), ("position", "<i2"), *((n, "u1") for n in _EVENT_FIELDS), ("run", "<u2")]
)
_CLOCK_LINE = re.compile(r"(?i)software time|start time for .*@|processor: .*start time")


def legacy_runs(session: Session, faults: Faults) -> list["LegacyRun"]:
    files: dict[tuple[Path, int], list[Any]] = defaultdict(list)
    paths = session.files("*.continuous", "*.spikes")
    folders = {path.parent for path in paths}
    paths += [p for p in session.files("*.events", "*.timestamps") if p.parent in folders]
    for path in paths:
        session.claim(path)
        with faults.collect():
            if path.suffix.lower() == ".continuous":
                channel = Channel(session, path)
                files[path.parent, channel.experiment].append(channel)
            else:
                number = re.search(r"_(\d+)$", path.stem)
                files[path.parent, int(number[1]) if number else 1].append(path)
    runs = []
    for (folder, experiment), own in files.items():
        with faults.collect():
            runs.append(LegacyRun(session, folder, experiment, own))
    return runs


class LegacyRun(Run):
    def __init__(self, session: Session, folder: Path, experiment: int, files: list[Any]) -> None:
        super().__init__(session, folder, f"experiment{experiment}", "")
        self._ending = "" if experiment == 1 else f"_{experiment}"
        self._channels = [file for file in files if isinstance(file, Channel)]
        self._paths = [file for file in files if isinstance(file, Path)]
        self._messages = folder / f"messages{self._ending}.events"
        lists = [folder / f"{n}{self._ending}.openephys" for n in ("structure", "Continuous_Data")]
        session.claim(self.settings, *lists)
        self._listing = "".join(read_text(file) for file in lists if file.is_file())
        self._dated: list[LegacyFile] = [*self._channels]
        self._stretches = self._find_stretches()
        self.spikes = self._find_spikes()
        firsts = [stretch.clock.first for stretch in self._stretches]
        self.first = min(firsts or [float(s.times.min()) for s in self.spikes], default=None)

    def _find_stretches(self) -> list[Stretch]:
        # The GUI lists its channels in the order of the channel map.
        listed = re.findall(r'filename="(.*?)"', self._listing)
        order = {name: rank for rank, name in enumerate(dict.fromkeys(listed))}
        groups: dict[tuple[Any, ...], list[Channel]] = defaultdict(list)
        for channel in sorted(self._channels, key=lambda c: order.get(c.path.name, len(order))):
            if not channel.length:
                self.session.warn(f"{channel.path}: it has no samples, and is left out.")
                continue
            first = int(channel.read(0, 1)["number"][0])
            groups[channel.processor, channel.stream, channel.rate(), first].append(channel)
        found: list[Stretch] = []
        for (processor, stream, _, first), channels in groups.items():
            stamps = channels[0].path.with_name(f"{processor}_{stream}{self._ending}.timestamps")
            is_earliest = first == min(key[3] for key in groups if key[:2] == (processor, stream))
            found += stretches(channels, stamps if stamps in self._paths and is_earliest else None)
        if len({stretch.recording for stretch in found}) == 1:
            for stretch in found:
                stretch.recording = ""
        return found

    def _stretch_of(self, path: Path) -> Stretch | None:
        """The stream that a file of events or spikes is named after, or else the only one."""
        stem = path.stem.removesuffix(self._ending)
        named = [s for s in self._stretches if s.stream and stem.endswith(f"_{s.stream}")]
        own = [s for s in named if stem == f"{s.processor}_{s.stream}"] or named
        if not own and len({(s.processor, s.stream) for s in self._stretches}) == 1:
            own = [] if self._stretches[0].stream else self._stretches
        return max(own, key=lambda stretch: stretch.count, default=None)

    def _find_spikes(self) -> list[Detected]:
        found = []
        for path in (path for path in self._paths if path.suffix.lower() == ".spikes"):
            file, stretch = LegacyFile(self.session, path), self._stretch_of(path)
            self._dated.append(file)
            pattern = rf'bitVolts="(\d+\.?\d*)"\s+filename="{re.escape(path.name)}"'
            steps = [float(step) for step in re.findall(pattern, self._listing)]
            steps = steps or [channel.number("bitVolts") or 0 for channel in self._channels]
            stream, clock = (stretch.label, stretch.clock) if stretch else ("", None)
            if spikes := legacy_spikes(file, stream, clock, set(steps) - {0}):
                found.append(spikes)
        return found

    def _message_lines(self) -> list[tuple[int, str]]:
        raw = self._messages.read_bytes() if self._messages in self._paths else b""
        lines: list[tuple[int, str]] = []
        for line in raw.replace(b"\0", b"").decode(errors="replace").splitlines():
            if match := re.match(r"(-?\d{1,18}),? (.*)", line):
                lines.append((int(match[1]), match[2]))
            elif lines and line:  # a message of several lines
                lines[-1] = (lines[-1][0], f"{lines[-1][1]}\n{line}")
        return lines

    def clock_zero(self, first: float | None) -> datetime | None:
        lines = self._message_lines()
        epochs = [number for number, text in lines if "software time (milli" in text.lower()]
        wall = datetime.fromtimestamp(epochs[0] / 1000, UTC) if epochs else self._local_start()
        if not self._stretches:  # the first spike comes after the recording's start
            starts = (
                (n, re.search(r"(?i)start time for .*@ *([1-9]\d*)", text)) for n, text in lines
            )
            first = next((number / int(rate[1]) for number, rate in starts if rate), first)
        for file in self._dated[:1] if wall is None else ():
            # Early versions do not pad the hour, minute and second, which leaves them unclear.
            stated = re.fullmatch(
                r"(\S+) (\d\d):?(\d\d):?(\d\d)", file.header.get("date_created", "")
            )
            with suppress(ValueError, ConversionError):
                if stated:
                    text = "{} {}:{}:{}".format(*stated.groups()).replace("-", " ")
                    wall = self.session.localize(text, file.path)
        return wall - timedelta(seconds=first) if wall and first is not None else None

    def objects(self, shift: float, electrodes: Electrodes) -> dict[str, Dictionary]:
        found: dict[str, Dictionary] = {}
        for stretch in self._stretches:
            stretch.objects(self, shift, electrodes, found)
        for path in self._paths:
            if path.suffix.lower() == ".events" and path != self._messages:
                found |= self._events(LegacyFile(self.session, path), shift)
        if lines := [line for line in self._message_lines() if not _CLOCK_LINE.match(line[1])]:
            numbers, texts = map(np.array, zip(*lines, strict=True))
            times = self._main_times(self._messages, numbers) + shift
            found[f"events.{self.name('messages')}"] = message_fields(texts, times)
        return found

    def _main_times(self, path: Path, numbers: np.ndarray) -> np.ndarray:
        """For a file that belongs to no one stream. The GUI times these by its first."""
        rates = [s.clock.nominal for s in self._stretches] or [s.rate for s in self.spikes]
        if len(set(rates)) > 1:
            self.session.warn(
                f"{path}: the streams have different rates, and its sample numbers are taken to be "
                f"those of the first, at {rates[0]:g} Hz. Check them against a known event."
            )
        if self._stretches:
            return self._stretches[0].clock.event_times(numbers, None)
        if not self._dated:
            raise ConversionError(
                f"{path}: no file of its experiment gives a rate. Copy them here."
            )
        return numbers / self._dated[0].rate()

    def _events(self, file: LegacyFile, shift: float) -> dict[str, Dictionary]:
        events, stretch = file.records(_EVENT, "events")[:], self._stretch_of(file.path)
        if not len(events):
            return {}
        if stretch:
            times = stretch.clock.event_times(events["number"], None) + shift
        elif rate := file.number("sampleRate"):
            times = events["number"] / rate + shift
        else:
            times = self._main_times(file.path, events["number"]) + shift
        label = stretch.label if stretch else file.path.stem.removesuffix(self._ending)
        found, is_ttl = {}, events["type"] == _TTL
        processors = np.unique(events["processor"][is_ttl]).tolist()
        for processor in processors:  # each has lines of its own
            own = is_ttl & (events["processor"] == processor)
            states = (events["channel"][own] + np.int16(1)) * np.where(
                events["event_id"][own], 1, -1
            )
            name = self.name(label, "ttl", str(processor) if len(processors) > 1 else "")
            about = f"the TTL lines of processor {processor}"
            found[f"events.{name}"] = ttl_fields(states, times[own], about)
        if not is_ttl.all():
            columns = {name: events[name][~is_ttl] for name in _EVENT_FIELDS}
            found[f"events.{self.name(label, 'other')}"] = {
                "": Table({"timestamp": times[~is_ttl], **columns}, _EVENT_FIELDS),
                "description": f"The events in {file.path.name} that are not TTL edges.",
            }
        return found
