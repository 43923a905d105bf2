"""Any format that neo's raw readers know, named by the option `format`: signals, spikes, events."""

import warnings
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._ephys import NAME_OPTION, VOLTS, Channel, Output, in_si
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._parts import Faults, Parts, safe_name

from exp2nwb import ConversionError, LazyArray, Session

TRIED_ON = "only through neo: generated TDT and BrainVision files, and a real PLX file"
OPTIONS = {
    "format": "neo's reader, such as tdt, spike2 or brainvision",
    "reader": "arguments for that reader, as in -O reader.sortname=mine",
    "block": "which of several blocks to convert, from 0",
    "conversion": "volts (or `unit`) per count where neo knows no unit; conversion.STREAM for one",
    "unit": "what such channels measure, if not volts; `n/a` keeps counts; unit.STREAM for one",
    "name": NAME_OPTION,
}
# Its TDT reader calls every store microvolts with a gain of 1, whatever the store holds.
_GUESSES_UNITS = ("tdt",)


class _Signal(LazyArray):
    def __init__(self, reader: Any, where: tuple[int, int], stream: int, identity: Any) -> None:
        self._reader, self._where, self._stream = reader, where, stream
        count = int(reader.get_signal_size(*where, stream))
        first = self.read(0, 1) if count else np.empty((0, 0))
        self.shape, self.dtype = (count, first.shape[1]), first.dtype
        self.identity = (identity, where, stream)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.array(
            self._reader.get_analogsignal_chunk(*self._where, start, stop, self._stream)
        )


def parts(session: Session) -> Parts:
    rawio = require("neo.rawio", "ephys", session.path)
    readers = {reader.__name__.removesuffix("RawIO").lower(): reader for reader in rawio.rawiolist}
    kind = (_options.text(session, "format") or "").lower()
    if kind not in readers:
        raise ConversionError(
            f"{session.path}: give the option `format`, one of {', '.join(sorted(readers))}."
        )
    with warnings.catch_warnings(record=True, action="default", category=UserWarning) as caught:
        try:
            found = _Bridge(session, kind, readers[kind]).parts()
        except ConversionError:
            raise
        except Exception as error:
            raise ConversionError(
                f"{session.path}: neo could not read it as {kind} ({type(error).__name__}: "
                f"{error}). Check the path, and the options `format` and `reader`."
            ) from error
    for warning in caught or ():
        if issubclass(warning.category, UserWarning):
            session.warn(f"{session.path}: neo says: {warning.message}")
    return found


class _Bridge:
    def __init__(self, session: Session, kind: str, reader: Any) -> None:
        self.session, self.kind, self.output = session, kind, Output(session, kind)
        path, ends = session.path, {f".{end.lower()}" for end in reader.extensions}
        if path.is_dir() and reader.rawmode != "one-dir":
            mine = [file for file in session.files() if file.suffix.lower() in ends]
            if len({file.with_suffix("") for file in mine}) != 1:
                raise ConversionError(f"{path}: neo reads {kind} from one file. Give that file.")
            path = min(
                mine,
                key=lambda file: [*map(str.lower, reader.extensions)].index(
                    file.suffix[1:].lower()
                ),
            )
        # neo takes a folder for a whole tank, and wants a file to read one block.
        blocks = list(path.glob("*.tsq")) if kind == "tdt" else []
        given = blocks[0] if len(blocks) == 1 else path
        self.reader = reader(str(given), **session.options.get("reader", {}))
        self.reader.parse_header()
        near = session.files() if path.is_dir() else sorted(path.parent.iterdir())
        # neo does not say which files it reads, so any that it might read decide the data.
        self.files = [f for f in near if f.is_file() and _belongs(f, path, ends)]
        session.claim(*(f for f in self.files if path.is_dir() or f.stem == path.stem))

    def parts(self) -> Parts:
        reader, session = self.reader, self.session
        count, block = reader.block_count(), _options.number(session, "block", positive=False)
        if (block is None and count > 1) or (block or 0) not in range(count):
            raise ConversionError(
                f"{session.path}: it has {count} blocks, each on its own clock. Give the option "
                f"`block`, from 0 to {count - 1}."
            )
        places = [(int(block or 0), n) for n in range(reader.segment_count(int(block or 0)))]
        if len({reader.segment_t_start(*place) for place in places}) < len(places):
            session.warn(
                f"{session.path}: neo gives several segments the same start. Check the times."
            )
        notes = reader.raw_annotations["blocks"][int(block or 0)]
        start = notes.get("rec_datetime") or next(
            (s.get("rec_datetime") for s in notes["segments"]), None
        )
        self.output.place(
            [session.path], [session.localize(start) if isinstance(start, datetime) else None]
        )
        self.output.begin(f"The system that recorded these {self.kind} files.")
        faults = Faults()
        for stream in range(reader.signal_streams_count()):
            with faults.collect():
                self._add_stream(stream, places)
        faults.raise_all()
        self._add_spikes(places)
        self._add_events(places)
        return self.output.parts()

    def _option(self, name: str, stream: str, unknown: bool) -> Any:
        if name not in list(self.session.options):
            return None
        given = self.session.options[name]
        if not isinstance(given, dict):
            return given if unknown else None
        known = [safe_name(own) for own in self.reader.header["signal_streams"]["name"]]
        if strays := given.keys() - set(known):
            raise ConversionError(
                f"{self.session.path}: `{name}` names {min(strays)}, but the streams are "
                f"{', '.join(known)}."
            )
        return given.get(stream)

    def _channel(self, row: Any, stream: str) -> Channel:
        name, site, unit = str(row["name"]), (stream, str(row["id"])), str(row["units"]).strip()
        unknown = not unit or self.kind in _GUESSES_UNITS
        gain, stated = (self._option(option, stream, unknown) for option in ("conversion", "unit"))
        if stated == "n/a":
            return Channel(name, unit="n/a")
        if isinstance(gain, int | float) and gain:
            unit, factor = in_si(str(stated or VOLTS))
            return Channel(name, gain * factor, 0.0, unit, site)
        if unknown or gain is not None:
            raise ConversionError(
                f"{self.session.path}: neo does not know the scale of {stream}. Give the option "
                f"`conversion` in volts per count (-O conversion.{stream}=1e-6), or keep its "
                f"counts with -O unit.{stream}=n/a."
            )
        unit, factor = in_si(str(stated or unit))
        return Channel(name, float(row["gain"]) * factor, float(row["offset"]) * factor, unit, site)

    def _add_stream(self, stream: int, places: list[tuple[int, int]]) -> None:
        reader = self.reader
        entry, rows = reader.header["signal_streams"][stream], reader.header["signal_channels"]
        name = safe_name(entry["name"])
        channels = [self._channel(row, name) for row in rows[rows["stream_id"] == entry["id"]]]
        for place in places:
            data = _Signal(reader, place, stream, self.files)
            fields = {
                "description": f"The stream {entry['name']}, as neo reads it.",
                "rate": float(reader.get_signal_sampling_rate(stream)),
                "starting_time": float(reader.get_signal_t_start(*place, stream)),
            }
            if len(data):
                role = safe_name(name, f"segment{place[1]}" if len(places) > 1 else "")
                self.output.signals(role, data, channels, fields)

    def _add_spikes(self, places: list[tuple[int, int]]) -> None:
        rows = self.reader.header["spike_channels"]
        for index, row in enumerate(rows):
            raw = [self.reader.get_spike_timestamps(*place, index, None, None) for place in places]
            times = np.concatenate([self.reader.rescale_spike_timestamp(t, "float64") for t in raw])
            if len(times):
                self.output.unit(f"{row['name']} ({row['id']})", times, 0.0, "")
        if len(rows):
            self.session.note("spike times are converted through neo, but not their waveforms")

    def _add_events(self, places: list[tuple[int, int]]) -> None:
        reader = self.reader
        for index, row in enumerate(reader.header["event_channels"]):
            columns: dict[str, list[Any]] = {"timestamp": [], "duration": [], "annotation": []}
            for place in places:
                ticks, spans, labels = reader.get_event_timestamps(*place, index, None, None)
                if ticks is None or not len(ticks):
                    continue
                columns["timestamp"] += [*reader.rescale_event_timestamp(ticks, "float64", index)]
                columns["annotation"] += [] if labels is None else [*np.asarray(labels).astype(str)]
                if spans is not None:
                    columns["duration"] += [*reader.rescale_epoch_duration(spans, "float64", index)]
            whole = {n: v for n, v in columns.items() if len(v) == len(columns["timestamp"])}
            about = f"The event channel {row['name']}, as neo reads it."
            self.output.events(safe_name("events", row["name"]), about, whole, {})


def _belongs(file: Path, path: Path, ends: set[str]) -> bool:
    shares_name = not path.is_dir() and file.stem == path.stem and file.suffix != ".nwb"
    return shares_name or file.suffix.lower() in ends
