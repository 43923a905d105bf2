"""One continuous.dat: electrodes, analog inputs and a sync word, side by side."""

import re
from collections import defaultdict
from dataclasses import replace
from math import ceil, isclose
from typing import Any

from exp2nwb.extractors import _options
from exp2nwb.extractors._digital import TappedFile, Words
from exp2nwb.extractors._electrodes import Device, Electrodes, Site, scale_fields, sites_of
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.openephys.clock import Clock, time_files, vector
from exp2nwb.extractors.openephys.recording import STRUCTURE, RecordingFolder

from exp2nwb import ConversionError, Link

_VOLTS = {"uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "mv": 1e-3, "v": 1.0}
_INTAN_AUX_VOLTS = 37.4e-6


class Continuous:
    def __init__(self, recording: RecordingFolder, entry: dict[str, Any]) -> None:
        self.recording, self.session, self.entry = recording, recording.session, entry
        self.folder, self.channels = entry["folder"], entry["channels"]
        self.path = self.folder / "continuous.dat"
        self.device: Device | None = None
        self.sites: dict[str, Site] = {}  # by channel name, once `objects` has run
        self.processor = str(entry.get("source_processor_name", ""))
        names = [other.get("stream_name") for other in recording.structure["continuous"]]
        is_unique = entry.get("stream_name") and names.count(entry["stream_name"]) == 1
        self.stream = entry["stream_name"] if is_unique else self.folder.name
        rate = float(entry["sample_rate"])
        if not rate > 0 or not self.channels or len(self.channels) != entry["num_channels"]:
            raise ValueError(f"the rate or the channel count of {self.folder.name} is wrong")
        files = time_files(self.folder)
        unused = self.folder / "synchronized_timestamps.npy"
        self.session.claim(self.path, *filter(None, files))
        if unused.is_file() and len(recording.structure["continuous"]) > 1:
            self.session.warn(
                f"{unused} is not used, as GUI 0.5 gives events no such times. Each stream is on "
                "its own clock, unless a shared TTL line aligns them."
            )
        count, numbers, stamps = self._lengths(*files)
        if self.session.stub_seconds:
            count = min(count, ceil(self.session.stub_seconds * rate))
        self.shape = (count, len(self.channels))
        self.clock = Clock(self.session, self.folder, numbers, stamps, count, rate)

    def _lengths(self, numbers_file: Any, stamps_file: Any) -> tuple[int, Any, Any]:
        if not self.path.is_file():
            raise ConversionError(f"{self.path} is missing. Copy it here.")
        rows, spare = divmod(self.path.stat().st_size, 2 * len(self.channels))
        lenient = _options.flag(self.session, "allow_truncated")
        numbers, stamps = (file and vector(file, lenient) for file in (numbers_file, stamps_file))
        counts = {rows, len(numbers), len(numbers if stamps is None else stamps)}
        if len(counts) > 1 or spare or not rows:
            times = " and ".join(f"{len(a):,}" for a in (numbers, stamps) if a is not None)
            cause = (
                f"{self.path}: it has {rows:,} whole samples for {times} times, so it is truncated."
            )
            if not min(counts):
                raise ConversionError(f"{cause} Copy it again, or list its folder under `ignore`.")
            if not lenient:
                raise ConversionError(
                    f"{cause} Copy it again, or set -O allow_truncated=true to convert what is "
                    "there."
                )
            self.session.warn(f"{cause} The last {max(counts) - min(counts):,} samples are lost.")
        return min(counts), numbers, stamps

    def _role(self, channel: dict[str, Any]) -> tuple[str, str, float]:
        """What a channel is, its unit, and that unit per count."""
        name, step = str(channel["channel_name"]), float(channel["bit_volts"])
        unit = str(channel.get("units", "")).strip()
        if re.search(r"(?i)(^|_)sync$", name):
            return "sync", "n/a", 1.0
        if not 0 < abs(step) < float("inf"):
            raise ValueError(f"bit_volts of the channel {name} is {step}")
        if unit and unit.lower() not in _VOLTS:
            return "other", unit, step
        if re.search(r"(?i)AUX\d*$", name) or channel.get("type") == 1:
            # Some GUI versions label Intan's 37.4 µV step, which is given in volts, as mV.
            is_intan = isclose(step, _INTAN_AUX_VOLTS, rel_tol=1e-3)
            return "aux", "volts", step * (1.0 if is_intan else _VOLTS.get(unit.lower(), 1.0))
        if re.search(r"(?i)ADC|^AI\d", name) or channel.get("type") == 2 or "DAQ" in self.processor:
            scale = _VOLTS.get(unit.lower(), 1.0)
            if step * scale < 1e-8:
                self.session.warn(
                    f"{self.recording.path / STRUCTURE}: no analog input has steps of {step:g} "
                    f"{unit}; those of {self.stream} are read as volts, as the GUI documents."
                )
                scale = 1.0
            return "analog", "volts", step * scale
        return "electrodes", "volts", step * _VOLTS.get(unit.lower(), 1e-6)

    def objects(self, shift: float, electrodes: Electrodes) -> dict[str, Dictionary]:
        roles = [self._role(channel) for channel in self.channels]
        groups: dict[tuple[str, str, float], list[int]] = defaultdict(list)
        for column, (role, unit, step) in enumerate(roles):
            groups[role, unit, 0.0 if role == "electrodes" else step].append(column)
        sync = groups.get(("sync", "n/a", 1.0))
        words = Words(self.path, self.shape, sync) if sync else None
        timing, found = self.clock.fields(shift), {}
        for (role, unit, step), columns in sorted(
            groups.items(), key=lambda g: g[0][0] != "electrodes"
        ):
            names = [str(self.channels[column]["channel_name"]) for column in columns]
            data = words if role == "sync" else TappedFile(self.path, self.shape, columns, words)
            fields = {"data": data, "unit": unit, **timing}
            if role == "electrodes":
                device, sites = self._probe(names)
                self.device, self.sites = device, dict(zip(names, sites, strict=True))
                fields |= scale_fields([roles[column][2] for column in columns])
                fields["electrodes"] = electrodes.rows(device, sites, names)
                fields["description"] = f"The electrodes of the stream {self.folder.name}."
                fields["neurodata_type"] = "ElectricalSeries"
            else:
                fields["description"] = f"From {self.folder.name}. Columns: {', '.join(names)}."
                fields["conversion"] = step
            is_alone = sum(key[0] == role for key in groups) == 1
            label = (
                "" if role == "electrodes" or len(groups) == 1 else role if is_alone else names[0]
            )
            path = f"acquisition.{self.recording.name(self.stream, label)}"
            found[path] = fields
            if "timestamps" in timing and not isinstance(timing["timestamps"], Link):
                timing = {"timestamps": Link(f"{path}.timestamps")}
        return found

    def _probe(self, names: list[str]) -> tuple[Device, list[Site]]:
        label = re.sub(r"-(AP|LFP)$", "", self.stream)
        device = Device(
            safe_name(self.recording.prefix, label), f"Open Ephys {self.processor}".strip()
        )
        plain = [Site((name, names[:index].count(name))) for index, name in enumerate(names)]
        settings = self.recording.settings
        is_probe = re.search("(?i)neuropix|onebox|onix", self.processor)
        if not is_probe or not settings.is_file():
            return device, plain
        import probeinterface

        try:
            probe = probeinterface.read_openephys_neuropixels(settings, self._name_in_settings())
            if probe.get_contact_count() != len(names):
                raise ValueError(f"{probe.get_contact_count()} contacts for {len(names)} channels")
        except Exception as error:  # probeinterface raises bare Exceptions
            self.session.warn(f"{settings}: {self.stream} gets no electrode positions ({error}).")
            return device, plain
        serial, model = probe.serial_number, probe.annotations.get("part_number")
        device = replace(device, serial_number=serial, model=model, manufacturer="imec")
        return device, [replace(site, channel=site.contact) for site in sites_of(probe)]

    def _name_in_settings(self) -> str:
        return f"{self.recording.settings.parent.name}#{self.folder.name}"
