"""The series and events in one .bin file."""

from collections.abc import Callable, Sequence
from math import ceil

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._digital import TappedFile, Words, deferred_pulses, pulses
from exp2nwb.extractors._electrodes import Device, Electrodes, Site, scale_fields
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors._timing import blocks
from exp2nwb.extractors.spikeglx.header import Header
from exp2nwb.extractors.spikeglx.probes import Probe

from exp2nwb import ConversionError, FileArray, Session

_SYNC_BIT = 6  # of the status word; its other bits are error flags


class StreamFile:
    def __init__(
        self,
        session: Session,
        header: Header,
        electrodes: Electrodes,
        prefix: str | None,
        suffix: str,
    ) -> None:
        self.session, self.header, self.electrodes = session, header, electrodes
        self.prefix, self.suffix = prefix, suffix
        self.path = header.path.with_suffix(".bin")
        self.shape = (self._sample_count(), header.width)
        self.words = {
            kind: Words(self.path, self.shape, columns)
            for kind in ("SY", "XD")
            if (columns := header.columns.get(kind))
        }
        self.series = self._probe() if header.kind == "imec" else self._board()

    def _sample_count(self) -> int:
        header = self.header
        if not self.path.is_file():
            raise ConversionError(
                f"{self.path} is missing, though its header is here. Copy it beside the header "
                f"(unpacked, if it is a .cbin), or list {header.path.name} under `ignore`."
            )
        size = self.path.stat().st_size
        count, spare = divmod(size, 2 * header.width)
        stated = int(header.number("fileSizeBytes", size, least=0))
        if not count:
            raise ConversionError(
                f"{self.path}: it holds no samples. Copy it again, or `ignore` it."
            )
        if "fileSizeBytes" not in header.fields:
            self.session.warn(
                f"{header.path}: it has no fileSizeBytes, so it was copied or cut off while "
                f"recording. The {count / header.rate:.3f} s in the .bin are converted."
            )
        elif size != stated or spare:
            cause = (
                f"{self.path}: it has {size:,} bytes, but fileSizeBytes in its header says "
                f"{stated:,}, so it is {'too long' if size > stated else 'truncated'}."
            )
            if not _options.flag(self.session, "allow_truncated"):
                raise ConversionError(
                    f"{cause} Copy it again, or set -O allow_truncated=true to convert what is "
                    "there."
                )
            lost = max(0, stated // (2 * header.width) - count) / header.rate
            self.session.warn(
                f"{cause} {count / header.rate:.3f} s are kept, {lost:.3f} s are lost."
            )
        seconds = self.session.stub_seconds
        return min(count, ceil(seconds * header.rate)) if seconds else count

    def _name(self, role: str = "") -> str:
        return safe_name(self.prefix, self.header.stream, role, self.suffix)

    def _samples(self, kind: str) -> FileArray:
        words = next(iter(self.words.values()), None)
        return TappedFile(self.path, self.shape, self.header.columns[kind], words)

    def _electrical(
        self, kind: str, device: Device, sites: Sequence[Site], scales: Sequence[float]
    ) -> Dictionary:
        return {
            "neurodata_type": "ElectricalSeries",
            "description": f"The {kind} channels of {self.path.name}.",
            "data": self._samples(kind),
            "unit": "volts",
            "electrodes": self.electrodes.rows(device, sites, self.header.channel_names(kind)),
            **scale_fields(scales),
        }

    def _probe(self) -> dict[str, Dictionary]:
        if not self.header.columns[self.header.band.upper()]:
            return {}
        probe = Probe(self.session, self.header)
        scales = probe.volts_per_count()
        device = probe.device(safe_name(self.prefix, self.header.device))
        return {"": self._electrical(probe.kind, device, probe.sites(), scales)}

    def _volts_per_count(self, kind: str) -> float:
        header = self.header
        gain = 1.0 if kind == "XA" else header.number(f"ni{kind}Gain")
        largest = header.number(f"{header.prefix}MaxInt", 32768)
        return header.number(f"{header.prefix}AiRangeMax") / largest / gain

    def _board(self) -> dict[str, Dictionary]:
        header, series = self.header, {}
        product = header.fields.get("niDev1ProductName", "")
        device = Device(
            safe_name(self.prefix, header.device), f"SpikeGLX {header.kind} {product}".strip()
        )
        self.electrodes.device(device)
        if columns := header.columns.get("MN"):
            sites = [Site(header.acquired[column]) for column in columns]
            scales = [self._volts_per_count("MN")] * len(sites)
            series["neural"] = self._electrical("MN", device, sites, scales)
        for kind, role in (("MA", "multiplexed"), ("XA", "analog")):
            if header.columns.get(kind):
                names = ", ".join(header.channel_names(kind))
                series[role] = {
                    "description": f"Analog inputs of {self.path.name}. Columns: {names}.",
                    "data": self._samples(kind),
                    "unit": "volts",
                    "conversion": self._volts_per_count(kind),
                }
        return series

    def objects(self, start: float, with_events: bool) -> dict[str, Dictionary]:
        """Each object's path and fields. `start` is the time of the first sample."""
        header, found = self.header, {}
        series = dict(self.series)
        for kind, words in self.words.items():
            role = "sync" if kind == "SY" else "digital"
            series[role] = {
                "description": f"The raw 16-bit {kind} words of {self.path.name}; a bit is a line.",
                "data": words,
                "unit": "n/a",
            }
            if with_events and (lines := self._lines(kind)):
                found[f"events.{self._name(role)}"] = self._word_events(words, lines, start)
        if header.fields.get("syncNiChanType") == "1" and header.fields.get("syncSourceIdx") != "0":
            found |= self._analog_sync(start)
        first = header.fields.get("firstSample")
        comments = first and f"Its first sample is number {first} since acquisition began."
        for role, fields in series.items():
            timing = {"rate": header.rate, "starting_time": start, "comments": comments}
            found[f"acquisition.{self._name(role)}"] = fields | timing
        return found

    def _lines(self, kind: str) -> dict[int, int]:
        """The bit within the saved words, and the number, of each line to make events of."""
        header, columns = self.header, self.header.columns[kind]
        if kind == "SY":
            # Phase 3A had sixteen inputs here. A probe with several words repeats its sync bit.
            return {
                bit: bit for bit in (range(16) if "imProbeOpt" in header.fields else [_SYNC_BIT])
            }
        second_device = 8 * int(header.number("niXDBytes1", 0, least=0))
        lines = header.integers("niXDChans1") + [
            second_device + n for n in header.integers("niXDChans2")
        ]
        saved = [header.acquired[column] - header.first_acquired("XD") for column in columns]
        lines = lines or [16 * word + bit for word in saved for bit in range(16)]
        return {16 * saved.index(n // 16) + n % 16: n for n in lines if n // 16 in saved}

    def sync_line(self) -> tuple[int, Callable[[np.ndarray], np.ndarray]] | None:
        """The column that carries the sync wave, and what tells its high samples."""
        header, fields = self.header, self.header.fields
        if words := header.columns.get("SY"):
            is_3a = "imProbeOpt" in fields
            if is_3a and fields.get("syncImChanType", "0") != "0":
                return None
            bit = int(header.number("syncImChan", 0, least=0)) % 16 if is_3a else _SYNC_BIT
            return words[0], lambda samples: (samples >> bit & 1).astype(bool)
        if not fields.get("syncNiChan", "").isdigit():
            return None
        channel = int(fields["syncNiChan"])
        if fields.get("syncNiChanType") == "1":
            if channel not in header.acquired or fields.get("syncSourceIdx") == "0":
                return None
            column, threshold = self._analog_threshold(channel)
            return column, lambda samples: samples >= threshold
        lines = self._lines("XD") if header.columns.get("XD") else {}
        at = next((at for at, number in lines.items() if number == channel), None)
        if at is None:
            return None
        return header.columns["XD"][at // 16], lambda samples: (samples >> at % 16 & 1).astype(bool)

    def _analog_threshold(self, channel: int) -> tuple[int, float]:
        """The channel's column, and the count from which it is high."""
        header = self.header
        column = header.acquired.index(channel)
        kind = next(kind for kind, columns in header.columns.items() if column in columns)
        return column, header.number("syncNiThresh", least=-100) / self._volts_per_count(kind)

    def _word_events(self, words: Words, lines: dict[int, int], start: float) -> Dictionary:
        def find() -> dict[str, np.ndarray]:
            samples, bits, high = words.edges(list(lines))
            numbers = np.array([lines.get(bit, -1) for bit in range(max(lines) + 1)])
            return pulses(samples / self.header.rate + start, numbers[bits], high)

        return {
            "": deferred_pulses(find, (words, repr(lines), start, self.header.rate)),
            "description": f"Pulses on the digital lines of {self.path.name}.",
        }

    def _analog_sync(self, start: float) -> dict[str, Dictionary]:
        header = self.header
        channel = int(header.number("syncNiChan", least=0))
        if channel not in header.acquired:
            return {}
        column, threshold = self._analog_threshold(channel)
        samples = FileArray(self.path, "<i2", self.shape, columns=[column])

        def find() -> dict[str, np.ndarray]:
            high = np.concatenate([block[:, 0] >= threshold for _, block in blocks(samples)])
            at = np.flatnonzero(high[1:] != high[:-1]) + 1
            return pulses(at / header.rate + start, np.full(len(at), channel), high[at])

        fields = {
            "": deferred_pulses(find, (samples, threshold, start, header.rate)),
            "description": f"Sync pulses on analog channel {channel} of {self.path.name}.",
        }
        return {f"events.{self._name('sync')}": fields}
