"""Spikes in the binary format: a folder for each electrode, or in GUI 0.5 for a group of them."""

from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors.openephys.clock import npy_layout
from exp2nwb.extractors.openephys.continuous import Continuous
from exp2nwb.extractors.openephys.recording import RecordingFolder
from exp2nwb.extractors.openephys.spikes import Detected, Picked

from exp2nwb import ConversionError, FileArray, Session

_FILES = ("waveforms", "sample_numbers", "clusters", "timestamps")
_OLD_FILES = ("spike_waveforms", "spike_times", "spike_clusters", "spike_electrode_indices")


def binary_spikes(recording: RecordingFolder, streams: list[Continuous]) -> Iterator[Detected]:
    for entry in recording.listed("spikes"):
        is_old = "source_channels" not in entry
        files = [entry["folder"] / f"{name}.npy" for name in (_OLD_FILES if is_old else _FILES)]
        # Where a folder holds one electrode, its indices say nothing.
        recording.session.claim(*files, entry["folder"] / "electrode_indices.npy")
        if not float(entry["sample_rate"]) > 0:
            raise ValueError(f"the rate of {entry['folder'].name} is wrong")
        width = len(
            entry["channels"][0]["source_channel_info"] if is_old else entry["source_channels"]
        )
        arrays = _arrays(recording.session, files, width)
        yield from (_group if is_old else _electrode)(recording.session, entry, streams, *arrays)


def _arrays(session: Session, files: list[Path], width: int) -> list[Any]:
    """The lazy waveforms and the other arrays, cut to the spikes that are whole in every file."""
    layouts, counts, stated = [], [], 0
    for file in files:
        try:
            dtype, shape, offset = npy_layout(file)
        except (OSError, ValueError) as error:
            raise ConversionError(f"{file}: it is missing or damaged. Copy it again.") from error
        layouts.append((dtype, shape, offset))
        counts.append((file.stat().st_size - offset) / (dtype.itemsize * prod(shape[1:]) or 1))
        stated = max(stated, shape[0], int(np.ceil(counts[-1])))
    count = int(min(counts))
    if count < stated:
        session.warn(
            f"{files[0].parent}: it is cut off after {count:,} whole spikes. The last "
            f"{stated - count:,} are lost."
        )
    dtype, shape, offset = layouts[0]
    if len(shape) < 2 or prod(shape[1:-1]) != width:
        raise ConversionError(
            f"{files[0]}: its shape is {shape}, but its electrode has {width} channels. Restore "
            "the files that the GUI wrote."
        )
    others = zip(files[1:], layouts[1:], strict=True)
    return [
        FileArray(files[0], dtype, (count, width, shape[-1]), offset),
        *(np.fromfile(file, kind, count, offset=at) for file, (kind, _, at) in others),
    ]


def _electrode(
    session: Session, entry: dict[str, Any], streams: list[Continuous], *arrays: Any
) -> Iterator[Detected]:
    waveforms, numbers, clusters, stamps = arrays
    rate, stream_name = float(entry["sample_rate"]), entry.get("stream_name", "")
    named = [s for s in streams if s.entry.get("stream_name") == stream_name]
    stream = named[0] if len(named) == 1 else None
    if stream:
        times = stream.clock.event_times(numbers, stamps)
    else:
        times = stamps if (stamps > 0).all() else numbers / rate
    sources = entry["source_channels"]
    # The GUI divides every channel of a spike by the first one's step.
    volts = [_volts(session, entry, sources[0].get("bit_volts"))] * len(sources)
    channels = _channels(stream, [str(source.get("name")) for source in sources])
    yield Detected(entry["name"], times, clusters, waveforms, volts, rate, stream_name, channels)


def _group(
    session: Session, entry: dict[str, Any], streams: list[Continuous], *arrays: Any
) -> Iterator[Detected]:
    waveforms, numbers, clusters, indices = arrays
    rate = float(entry["sample_rate"])
    if len(indices) and not 1 <= indices.min() <= indices.max() <= len(entry["channels"]):
        raise ValueError(f"{entry['folder'].name} has spikes of electrodes that it does not list")
    for index, electrode in enumerate(entry["channels"], 1):
        sources = [_source(streams, info) for info in electrode["source_channel_info"]]
        stream, first = sources[0]
        volts = [_volts(session, entry, first.get("bit_volts"))] * len(sources)
        channels = _channels(stream, [str(channel.get("channel_name")) for _, channel in sources])
        rows, name = np.flatnonzero(indices == index), electrode["channel_name"]
        own = Picked(waveforms, rows)
        yield Detected(name, numbers[rows] / rate, clusters[rows], own, volts, rate, "", channels)


def _source(
    streams: list[Continuous], info: dict[str, Any]
) -> tuple[Continuous | None, dict[str, Any]]:
    for stream in streams:
        keys = ("source_processor_id", "source_processor_sub_idx")
        if all(stream.entry.get(key) == info[key] for key in keys):
            for channel in stream.channels:
                if channel.get("source_processor_index") == info["source_processor_channel"]:
                    return stream, channel
    return None, {}


def _channels(stream: Continuous | None, names: list[str]) -> Any:
    if stream is None or not all(name in stream.sites for name in names):
        return None
    return stream.device, [stream.sites[name] for name in names], names


def _volts(session: Session, entry: dict[str, Any], microvolts: float | None) -> float:
    if volts := float(microvolts or 0) * 1e-6 or _options.number(session, "conversion"):
        return volts
    raise ConversionError(
        f"{entry['folder']}: nothing gives the gain of these spikes. Set -O conversion=NUMBER to "
        "the volts per count (0.195e-6 for an Intan headstage)."
    )
