"""Plexon PLX: spikes with their waveforms, events and continuous channels."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from exp2nwb.extractors._block_times import block_timing
from exp2nwb.extractors._ephys import NAME_OPTION, Channel, Output, holds, required
from exp2nwb.extractors._parts import Faults, Parts
from exp2nwb.extractors._records import Scattered, side_by_side, text_of
from exp2nwb.extractors.plexon.plx import CONTINUOUS, EVENT, SPIKE, Fragments, Plx, is_plx

from exp2nwb import Session

MANY_FILES = True
TRIED_ON = "a real file of spikes and one continuous channel; generated ones otherwise"
OPTIONS = {
    "name": NAME_OPTION,
    "conversion": "volts per count, for channels whose header has no gain",
    "rate": "the sampling rate in Hz, for continuous channels that state none",
}
_STROBED = 257
# Wideband, spike band and field potential; the number is that of the electrode.
_ELECTRODE = re.compile(r"(?:WB|SPKC|FP)\s*(\d+)")


@dataclass
class _Group:
    """Continuous channels of one kind that were sampled at the same times."""

    role: str
    rate: float
    ticks: np.ndarray
    counts: np.ndarray
    columns: list[Fragments] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)


def detect(path: Path) -> bool:
    return holds(path, is_plx, (".plx",))


def parts(session: Session) -> Parts:
    paths = session.files("*.plx") if session.path.is_dir() else [session.path]
    session.claim(*paths)
    faults, files = Faults(), []
    for path in paths:
        with faults.collect():
            files.append(Plx(session, path))
    faults.raise_all()
    output = Output(session, "plexon")
    places = output.place([path.with_suffix("") for path in paths], [f.start for f in files])
    for file, place in zip(files, places, strict=True):
        output.begin("Plexon system.", *place)
        with faults.collect():
            _add_file(output, file)
    faults.raise_all()
    return output.parts()


def _add_file(output: Output, file: Plx) -> None:
    groups: list[_Group] = []
    if file.version >= 103 and (wires := int(file.header["Trodalness"])) > 1:
        output.session.warn(
            f"{file.path}: its electrodes have {wires} wires. Where it stores a spike once for "
            "each wire, the unit appears once for each too; count only one."
        )
    for kind, channel, blocks in file.blocks():
        times = blocks["tick"] / file.ticks + output.shift
        if kind == SPIKE:
            _add_spikes(output, file, channel, blocks, times)
        elif kind == EVENT:
            name, columns = file.name(EVENT, channel), {"timestamp": times}
            if channel == _STROBED or blocks["unit"].any():
                columns["value"] = blocks["unit"]
            about = f"Event channel {channel} of {file.path.name}."
            output.events(name, about, columns, {"value": "The strobed word."})
        else:
            _group(file, channel, blocks, groups)
    for group in groups:
        starts, source = group.ticks / file.ticks + output.shift, f"{file.path.name} ({group.role})"
        fields = {
            "description": f"The {group.role} channels of {file.path.name}.",
            "comments": text_of(file.header["Comment"]) or None,
            **block_timing(output.session, source, starts, group.counts, group.rate),
        }
        output.signals(group.role, side_by_side(group.columns), group.channels, fields)


def _add_spikes(
    output: Output, file: Plx, number: int, blocks: np.ndarray, times: np.ndarray
) -> None:
    def channels(wires: int, scaled: bool) -> list[Channel]:
        return [
            Channel(file.name(SPIKE, n), file.gain(SPIKE, n) if scaled else 1.0, site=n)
            for n in range(number, number + wires)
        ]

    name, units = file.name(SPIKE, number), blocks["unit"]
    output.units(
        name, channels(max(1, int(blocks["wires"].max())), False), times, units, 1 / file.ticks
    )
    shapes = blocks["wires"].astype(np.int64) << 16 | blocks["length"]
    for shape in np.unique(shapes).tolist():
        own, (wires, length) = shapes == shape, divmod(shape, 1 << 16)
        if wires and length:
            data = Scattered(file.path, blocks["position"][own], "<i2", (wires, length))
            rate = int(file.header["WaveformFreq"])
            output.waveforms(name, channels(wires, True), times[own], units[own], data, rate)


def _group(file: Plx, number: int, blocks: np.ndarray, groups: list[_Group]) -> None:
    counts = blocks["wires"].astype(np.int64) * blocks["length"]
    blocks, counts = blocks[counts > 0], counts[counts > 0]
    if not len(blocks):
        return
    name, row = file.name(CONTINUOUS, number), file.channels[CONTINUOUS].get(number)
    stated = 0 if row is None else max(0, int(row["ADFreq"]))
    rate = float(
        stated or required(file.session, "rate", file.path, f"{name} has no rate", "in Hz")
    )
    # Channels are cut into blocks differently, so compare only where unbroken runs begin.
    broken = np.r_[True, np.diff(blocks["tick"]) * rate != counts[:-1] * file.ticks]
    ticks, lengths = blocks["tick"][broken], np.add.reduceat(counts, np.flatnonzero(broken))
    role = re.sub(r"[\s_]*\d+$", "", name) or "continuous"
    for group in groups:
        same = np.array_equal(group.ticks, ticks) and np.array_equal(group.counts, lengths)
        if same and (group.role, group.rate) == (role, rate):
            break
    else:
        groups.append(group := _Group(role, rate, ticks, lengths))
    electrode = _ELECTRODE.fullmatch(name)
    site = int(electrode[1]) if electrode else None
    group.channels.append(Channel(name, file.gain(CONTINUOUS, number), site=site))
    group.columns.append(Fragments(file.path, blocks["position"].copy(), counts))
