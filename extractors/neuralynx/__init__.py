"""Neuralynx: continuous, spike and event files, with their gaps and mixed rates."""

from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._ephys import NAME_OPTION, Output, holds
from exp2nwb.extractors._parts import Faults, Parts
from exp2nwb.extractors._records import Derived, read_header, text_of
from exp2nwb.extractors.neuralynx.continuous import add_continuous
from exp2nwb.extractors.neuralynx.files import (
    HEADER_BYTES,
    RECORDS,
    TICK,
    WIRES,
    File,
    is_neuralynx,
)

from exp2nwb import ConversionError, Session

MANY_FILES = True
TRIED_ON = "a real event file; generated continuous and spike files"
OPTIONS = {
    "name": NAME_OPTION,
    "zero": "time 0 is the folder's first timestamp (`recording`, default) or that of the `clock`",
    "conversion": "volts per count, for files with no ADBitVolts; InputInverted still applies",
    "rate": "the sampling rate in Hz, for files that state none",
}
_EVENT_COLUMNS = {
    "event_id": "The kind of event, as Neuralynx numbers it.",
    "ttl": "The value of the digital port.",
    "extra": "The eight extra values of the record.",
}


def detect(path: Path) -> bool:
    return holds(path, is_neuralynx, tuple(RECORDS))


def parts(session: Session) -> Parts:
    paths = session.files(*(f"*{end}" for end in RECORDS))
    # Blackrock's event files end in .nev too.
    paths = [path for path in paths if path.suffix.lower() != ".nev" or is_neuralynx(path)]
    session.claim(*paths)
    faults, folders = Faults(), defaultdict(list)
    for path in paths:
        with faults.collect():
            file = File(path)
            file.check_record_size()
            if file.spare and not (file.suffix == ".ncs" and file.span):
                session.warn(
                    f"{path}: it is cut off within a record. {file.count:,} are kept; that one is "
                    "lost, with whatever followed."
                )
            if file.span:
                folders[path.parent].append(file)
            else:
                session.note(f"{path.name} holds no records")
    faults.raise_all()
    output = Output(session, "neuralynx")
    clocks = [_clock(session, files) for files in folders.values()]
    places = output.place(list(folders), [start for _, start in clocks])
    if len(folders) > 1:
        session.warn(
            f"{session.path}: its {len(folders)} Neuralynx folders are placed in time by when "
            "their files were opened, which can be minutes early. If that matters, list each under "
            "`sources` with a `sync`."
        )
    for files, (zero, _), place in zip(folders.values(), clocks, places, strict=True):
        output.begin("Neuralynx system.", *place)
        comments = f"Its own clock counts from the Neuralynx timestamp {zero} µs."
        with faults.collect():
            _check_one_clock(files)
            add_continuous(output, [f for f in files if f.suffix == ".ncs"], zero, comments)
        for file in files:
            with faults.collect():
                if file.suffix in WIRES:
                    _add_spikes(output, file, zero)
                elif file.suffix == ".nev":
                    _add_events(output, file, zero, comments)
    faults.raise_all()
    return output.parts()


def _clock(session: Session, files: list[File]) -> tuple[int, datetime | None]:
    """The timestamp that is time 0, and its instant.

    The folder's other files count too, so that files converted apart stay on one clock.
    """
    every = list(files)
    for path in set(files[0].path.parent.iterdir()) - {file.path for file in files}:
        with suppress(ConversionError):
            every.append(File(path))
    # Some programs write a first event with the timestamp 0.
    first = min((file.span[0] for file in every if file.span and file.span[0] > 0), default=0)
    if any(file.span and file.span[0] == 0 and file.suffix != ".nev" for file in every):
        first = 0
    zero = first if _options.choice(session, "zero", ("recording", "clock")) == "recording" else 0
    opened = min((file.opened for file in every if file.opened and file.span), default=None)
    if not opened:
        return zero, None
    session.note(
        f"time 0 is the timestamp {zero} µs; the first record is dated by when the files were "
        "opened, which can be minutes early"
    )
    start = session.localize(opened, files[0].path)
    try:
        earlier = start.astimezone(UTC) - timedelta(microseconds=first - zero)
    except OverflowError:
        return zero, None
    return zero, earlier.astimezone(start.tzinfo)


def _check_one_clock(files: list[File]) -> None:
    """A later file of one channel must have later timestamps, or the clock was restarted."""
    runs = defaultdict(list)
    for file in files:
        if file.opened and file.span and file.suffix == ".ncs":
            runs[file.name].append((file.opened, file.span, file.path))
    for run in runs.values():
        for (before, (_, end), one), (after, (begin, _), other) in pairwise(sorted(run)):
            if after > before and begin < end:
                raise ConversionError(
                    f"{other}: it was opened after {one.name}, but its timestamps are not later, "
                    "so the clock was restarted. Put each recording in a folder of its own."
                )


def _add_spikes(output: Output, file: File, zero: int) -> None:
    channels, name = file.channels(output.session), file.path.stem
    times, cells = (file.column("time")[:] - zero) * TICK + output.shift, file.column("cell")[:]
    data = Derived(lambda rows: rows.transpose(0, 2, 1), "wires first", file.column("samples"))
    rate = next(iter(file.numbers("SamplingFrequency")), None)
    output.units(name, channels, times, cells, TICK)
    output.waveforms(name, channels, times, cells, data, rate)


def _add_events(output: Output, file: File, zero: int, comments: str) -> None:
    records = read_header(file.path, file.record, file.count, HEADER_BYTES)
    columns = {
        "timestamp": (records["time"] - zero) * TICK + output.shift,
        "annotation": np.array([text_of(text) for text in records["text"].tolist()]),
        "event_id": records["id"],
        "ttl": records["ttl"],
    }
    if records["extra"].any():
        columns["extra"] = records["extra"]
    about = f"The events of {file.path.name}. {comments}"
    output.events(file.path.stem.lower(), about, columns, _EVENT_COLUMNS)
