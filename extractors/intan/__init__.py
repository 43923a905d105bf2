"""Intan RHD and RHS in all three layouts, with auxiliary, digital and stimulation channels."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._block_times import BlockTimes, block_timing
from exp2nwb.extractors._digital import deferred_pulses, pulses
from exp2nwb.extractors._ephys import NAME_OPTION, Channel, Output, first_bytes, holds
from exp2nwb.extractors._parts import Dictionary, Faults, Parts
from exp2nwb.extractors._records import Derived, joined
from exp2nwb.extractors._timing import blocks
from exp2nwb.extractors.intan.header import DIGITAL, MAGIC, Input
from exp2nwb.extractors.intan.layouts import Piece

from exp2nwb import Session, Table

MANY_FILES = True
TRIED_ON = "real RHD files; generated RHS files and .dat layouts"
OPTIONS = {
    "name": NAME_OPTION,
    "contiguous": "take the samples as evenly spaced from 0, whatever their sample numbers",
    "conversion": "volts per count of the analog inputs of an unknown board",
}


def detect(path: Path) -> bool:
    return holds(path, lambda file: first_bytes(file, 4) in MAGIC, (".rhd", ".rhs"))


def parts(session: Session) -> Parts:
    files = session.files("*.rhd", "*.rhs") if session.path.is_dir() else [session.path]
    session.claim(*files)
    faults = Faults()
    recordings: list[list[Piece]] = []
    for file in files:
        with faults.collect():
            piece = Piece(session, file)
            if recordings and piece.continues(recordings[-1][-1]):
                recordings[-1].append(piece)
            else:
                recordings.append([piece])
    faults.raise_all()
    output, firsts = Output(session, "intan"), [pieces[0] for pieces in recordings]
    places = output.place([p.place for p in firsts], [_start(session, p) for p in firsts])
    for pieces, place in zip(recordings, places, strict=True):
        output.begin(f"Intan {pieces[0].header.kind.upper()} system.", *place)
        for role in dict.fromkeys(role for piece in pieces for role in piece.signals):
            _add_signal(output, role, [piece for piece in pieces if role in piece.signals])
    return output.parts()


def _start(session: Session, piece: Piece) -> datetime | None:
    """The name dates the first sample or, if that is numbered below 0, the trigger."""
    if not piece.named_time:
        return None
    session.note(f"the start of {piece.place.name} is read from its name, to the second")
    named = session.localize(piece.named_time, piece.path)
    lead = timedelta(seconds=max(0, int(piece.numbers[0])) / piece.header.rate)
    return (named.astimezone(UTC) - lead).astimezone(named.tzinfo)


def _runs(role: str, pieces: list[Piece]) -> tuple[np.ndarray, np.ndarray]:
    """The first sample number and the length of each unbroken run of a signal."""
    numbers, counts = [], []
    for piece in pieces:
        signal = piece.signals[role]
        rows = np.minimum(-(-piece.rows // signal.every), len(signal.data))
        numbers.append(piece.numbers + rows * signal.every - piece.rows)
        counts.append(np.diff(rows, append=len(signal.data)))
    return np.concatenate(numbers), np.concatenate(counts)


def _add_signal(output: Output, role: str, pieces: list[Piece]) -> None:
    header, signal = pieces[0].header, pieces[0].signals[role]
    data = joined([piece.signals[role].data for piece in pieces])
    numbers, counts = _runs(role, pieces)
    starts, rate = numbers / header.rate + output.shift, header.rate / signal.every
    source = header.path.name + (f" to {pieces[-1].path.name}" if len(pieces) > 1 else "")
    fields: Dictionary = {
        "description": f"The {role.replace('_', ' ')} channels of {source}.",
        "comments": header.comments,
        "filtering": header.filtering if role == "amplifier" else None,
        **block_timing(output.session, f"{source} ({role})", starts, counts, rate),
    }
    if role in DIGITAL:
        names = ", ".join(f"{line.bit} is {line.name}" for line in signal.inputs)
        del fields["filtering"]
        fields["description"] = f"The raw words of {source}. A bit is a line: {names}."
        words = Derived(lambda rows: rows[:, 0], "words", data)
        output.add("acquisition", role, fields | {"data": words, "unit": "n/a"})
        table = _pulses(words, signal.inputs, starts, counts, rate)
        output.add(
            "events", role, {"": table, "description": f"Pulses in {source}. Lines: {names}."}
        )
        return
    channels = header.channels(output.session, role, signal.inputs, data.dtype.kind == "i")
    if role != "stimulation":
        output.signals(role, data, channels, fields)
        return
    output.signals(
        role, Derived(_current, "current", data), channels, fields, "stimulus.presentation"
    )
    fields["description"] = "Flags: 1 is amplifier settle, 2 charge recovery, 4 compliance limit."
    flags = Derived(lambda words: (words >> 13).astype(np.uint8), "flags", data)
    output.signals(
        "stimulation_flags", flags, [Channel(c.name, unit="n/a") for c in channels], fields
    )


def _current(words: np.ndarray) -> np.ndarray:
    steps = (words & 255).astype(np.int16)
    return np.where(words & 256, -steps, steps)


def _pulses(
    words: Any, lines: list[Input], starts: np.ndarray, counts: np.ndarray, rate: float
) -> Table:
    times, bits = BlockTimes(starts, counts, rate), np.array([line.bit for line in lines])

    def find() -> dict[str, np.ndarray]:
        edges, previous = [], words[:1]
        for first, block in blocks(words):
            changed = block ^ np.r_[previous, block[:-1]]
            at, previous = np.flatnonzero(changed), block[-1:]
            row, column = np.nonzero(changed[at, None] >> bits & 1)
            at, bit = at[row], bits[column]
            edges.append((times.at(at + first), bit, (block[at] >> bit & 1).astype(bool)))
        return pulses(*(np.concatenate(column) for column in zip(*edges, strict=True)))

    return deferred_pulses(find, (words, times, bits))
