"""Axon ABF 1 and 2: sweeps, command waveforms and tags, in NWB's intracellular tables."""

from datetime import UTC, datetime
from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors._labels import file_labels, holds
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors.abf.recording import AbfFile
from exp2nwb.extractors.abf.sweeps import Sweeps

from exp2nwb import ConversionError, Session, Table

MANY_FILES = True
TRIED_ON = "real files of ABF 1.3 to 2.6; generated ones with trains, floats and two cells"
OPTIONS = {
    "name": "a prefix for the names of the series, electrodes and tags",
    "electrodes": "the channels that are electrodes, `none`, or a mapping of each to its output",
    "sweep_interval": "seconds from one sweep's start to the next, where a file lacks the starts",
    "rate": "samples per second of each channel, where a header has none",
    "conversion": "volts or amperes per count, for a channel whose header has no gain",
}
_TAG_COLUMNS = {"tag_type": "How the tag was made.", "file": "The ABF file."}


def detect(path: Path) -> bool:
    return holds(path, lambda file: not file.name.startswith("."), ".abf")


def parts(session: Session) -> Parts:
    faults, files = Faults(), []
    for path in session.files("*.abf") if session.path.is_dir() else session.files():
        session.claim(path)
        with faults.collect():
            files.append(AbfFile(session, path))
    faults.raise_all()
    if not files:
        return {}
    prefix = _options.text(session, "name")
    labels = file_labels(session, [file.path for file in files], prefix)
    start, shifts = _place(session, files)
    sweeps, tags = Sweeps(prefix), []
    for shift, file, label in sorted(zip(shifts, files, labels, strict=True), key=lambda x: x[0]):
        with faults.collect():
            sweeps.add(file, label, shift)
            tags += [(time + shift, *rest, file.path.name) for time, *rest in file.tags()]
    faults.raise_all()
    found: dict[str, Dictionary] = {"top_datasets": {"session_start_time": start}}
    if tags:
        values = map(list, zip(*sorted(tags), strict=True))
        columns = dict(zip(("timestamp", "annotation", *_TAG_COLUMNS), values, strict=True))
        key = f"events.{safe_name(prefix, 'tags')}"
        found[key] = {key: Table(columns, _TAG_COLUMNS), f"{key}.description": "Tags in ABF files."}
    return as_parts(found | sweeps.dictionaries())


def _place(session: Session, files: list[AbfFile]) -> tuple[datetime | None, list[float]]:
    """When the first file began, and the seconds from then to the start of each."""
    starts = []
    for file in files:
        if file.header.start:
            starts.append(session.localize(file.header.start, file.path))
        elif len(files) == 1:
            return None, [0.0]
        else:
            raise ConversionError(
                f"{file.path}: it has no date, so it cannot be placed among the other ABF files. "
                "Convert it alone, or list it under `ignore`."
            )
    # Within one zone Python subtracts wall-clock times, which is wrong across a change of clocks.
    first = min(starts, key=datetime.timestamp)
    shifts = [(start.astimezone(UTC) - first.astimezone(UTC)).total_seconds() for start in starts]
    if max(shifts) > 86_400:
        session.warn(
            f"{session.path}: its ABF files span {max(shifts) / 86_400:.0f} days, and are stored "
            "as one session. If they are several, convert each on its own."
        )
    return first, shifts
