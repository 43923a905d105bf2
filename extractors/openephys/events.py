"""TTL events and text messages."""

from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._digital import PULSE_COLUMNS, pulses
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors.openephys.clock import time_files, vector
from exp2nwb.extractors.openephys.continuous import Continuous
from exp2nwb.extractors.openephys.recording import RecordingFolder
from exp2nwb.extractors.openephys.sync_lines import Owned

from exp2nwb import ConversionError, Table

_STATES = ("states.npy", "channel_states.npy")
# These repeat what the states say.
_DERIVED = ("full_words.npy", "channels.npy")


def event_objects(recording: RecordingFolder, owned: Owned, shift: float) -> dict[str, Dictionary]:
    """Events are also added to what their stream owns."""
    streams = list(owned)
    found: dict[str, Dictionary] = {}
    for entry in recording.listed("events"):
        folder: Path = entry["folder"]
        content = next((folder / n for n in ("text.npy", *_STATES) if (folder / n).is_file()), None)
        if content is None:
            continue  # binary events: the summary lists their files as unclaimed
        recording.session.claim(content, *(folder / name for name in _DERIVED))
        stream = stream_of(entry, streams)
        values, times = np.asarray(vector(content)), _times(recording, entry, stream) + shift
        if len(values) != len(times):
            raise ConversionError(
                f"{content}: it has {len(values)} events for {len(times)} times. Copy it again."
            )
        if not len(values):
            continue
        if content.name == "text.npy":
            label, fields = "messages", message_fields(values, times)
        else:
            source = stream.stream if stream else entry.get("stream_name") or folder.parent.name
            label, fields = f"{source}_ttl", ttl_fields(values, times, entry.get("channel_name"))
        path = f"events.{recording.name(label)}"
        if path in found:
            path = f"events.{recording.name(label, folder.parent.name, folder.name)}"
        found[path] = fields
        if stream:
            owned[stream][path] = fields
    return found


def stream_of(entry: dict[str, Any], streams: list[Continuous]) -> Continuous | None:
    by_folder = (s for s in streams if s.folder.name == entry["folder"].parent.name)
    name = entry.get("stream_name")
    by_name = (s for s in streams if name and s.entry.get("stream_name") == name)
    return next(by_folder, None) or next(by_name, None)


def _times(
    recording: RecordingFolder, entry: dict[str, Any], stream: Continuous | None
) -> np.ndarray:
    files = time_files(entry["folder"])
    recording.session.claim(*filter(None, files))
    numbers = np.asarray(vector(files[0]))
    stamps = np.asarray(vector(files[1])) if files[1] else None
    if stamps is not None and len(stamps) != len(numbers):
        raise ConversionError(
            f"{files[1]}: it has {len(stamps)} times for {len(numbers)} events. Copy it again."
        )
    if stream:
        return stream.clock.event_times(numbers, stamps)
    counted = numbers / float(entry["sample_rate"])
    return counted if stamps is None else np.where(stamps > 0, stamps, counted)


def message_fields(texts: np.ndarray, times: np.ndarray) -> Dictionary:
    words = [t.decode(errors="replace") if isinstance(t, bytes) else str(t) for t in texts.tolist()]
    columns = {"timestamp": times, "annotation": [word.partition("\0")[0] for word in words]}
    return {"": Table(columns), "description": "Messages sent to the Open Ephys GUI."}


def ttl_fields(states: np.ndarray, times: np.ndarray, name: str | None) -> Dictionary:
    lines, high = np.abs(states), states > 0
    description = f"Pulses on {name or 'TTL lines'}, with lines numbered from 1."
    for line, first in zip(*np.unique(lines, return_index=True), strict=True):
        if not high[first]:
            lead = times[first] - times[high].min() if high.any() else None
            when = "" if lead is None else f", and fell {lead:+.6f} s from the first row"
            description += f" Line {line} was high when the recording began{when}."
    return {"": Table(pulses(times, lines, high), PULSE_COLUMNS), "description": description}
