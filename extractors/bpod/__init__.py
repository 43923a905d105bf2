"""Bpod: trials, states and events, from MATLAB's session files or raw pyBpod output."""

from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors._labels import file_labels, holds
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, objects, safe_name
from exp2nwb.extractors._timing import time_fields
from exp2nwb.extractors.bpod.matlab import is_session, read_matlab
from exp2nwb.extractors.bpod.pybpod import read_pybpod
from exp2nwb.extractors.bpod.tables import Tables
from exp2nwb.extractors.bpod.trials import Log, as_json

from exp2nwb import ConversionError, Session

MANY_FILES = True
TRIED_ON = "real files of Bpod 1.8 and of pyBpod; generated ones of MATLAB 7.3 and analog inputs"
OPTIONS = {
    "name": "what the names of its events and series begin with (default: bpod)",
    "into": "the table of trials (default: intervals.trials)",
}
_PYBPOD = "taskdata.raw.jsonable"
_OVERLAP = 1e-3  # seconds, for the rounding of start times
_JITTER = 1e-3  # of a sample; beyond it a series keeps its timestamps


def detect(path: Path) -> bool:
    return holds(path, _is_own, ".mat", _PYBPOD)


def _is_own(file: Path) -> bool:
    return file.name.lower().endswith(_PYBPOD) or is_session(file)


def parts(session: Session) -> Parts:
    logs = _read(session)
    if not logs:
        return {}
    prefix = _options.text(session, "name") or "bpod"
    into = _options.text(session, "into") or "intervals.trials"
    if not into.startswith("intervals."):
        raise ConversionError(f"{session.path}: the option into is {into!r}. Give intervals.NAME.")
    start, shifts = _place(session, logs)
    tables = Tables(zip(logs, shifts, strict=True))
    found: dict[str, Dictionary] = {into: tables.trials()}
    for name, fields in (("states", tables.states()), ("events", tables.events())):
        if len(fields[""].columns["timestamp"]):
            found[f"events.{safe_name(prefix, name)}"] = fields
    labels = file_labels(session, [log.path for log in logs], prefix)
    for log, label, shift in zip(logs, labels, shifts, strict=True):
        notes = f"The settings and all else in {log.path.name}, as JSON. Its times are not shifted."
        found[f"scratch.{label}"] = {"": as_json(log.rest), "notes": notes}
        for signal in log.signals:
            found[f"acquisition.{safe_name(label if len(logs) > 1 else prefix, signal.name)}"] = {
                "data": signal.data,
                "unit": signal.unit,
                "description": signal.description,
                **time_fields(signal.times + shift, _JITTER),
            }
    top: dict[str, Dictionary] = {"top_datasets": {"session_start_time": start}}
    if len(subjects := {str(log.subject) for log in logs if log.subject}) == 1:
        top["general.subject"] = {"general.subject.subject_id": subjects.pop()}
    return as_parts(top | objects(found))


def _read(session: Session) -> list[Log]:
    faults, logs = Faults(), []
    for path in filter(_is_own, session.files("*.mat", f"*{_PYBPOD}")):
        with faults.collect():
            read = read_matlab if path.suffix.lower() == ".mat" else read_pybpod
            if log := read(session, path):
                session.claim(path)
                if log.trials:
                    logs.append(log)
                else:
                    session.warn(f"{path}: it has no whole trial, and is left out.")
    faults.raise_all()
    return logs


def _place(session: Session, logs: list[Log]) -> tuple[datetime | None, list[float]]:
    """The zero of the first clock, and the seconds from then to that of each file."""
    starts = [log.start.astimezone(UTC) for log in logs if log.start]
    first = min((log.start for log in logs if log.start), key=datetime.timestamp, default=None)
    undated = [log for log in logs if not log.start]
    if undated and starts:
        raise ConversionError(
            f"{undated[0].path}: it has no start time, so it cannot be placed among the other Bpod "
            "files. Give it an entry of its own under `sources`, with `sync`."
        )
    shifts = [(start - min(starts)).total_seconds() for start in starts] or [0.0] * len(logs)
    spans = [
        (
            min(t.start for t in log.trials) + shift,
            max(t.stop for t in log.trials) + shift,
            log.path,
        )
        for log, shift in zip(logs, shifts, strict=True)
    ]
    for (_, end, earlier), (begin, _, later) in pairwise(sorted(spans)):
        if begin < end - _OVERLAP:
            raise ConversionError(
                f"{later}: its trials overlap those of {earlier.name} by {end - begin:.3f} s. If "
                "one is a copy, list it under `ignore`. If their clocks differ, give each an entry "
                "under `sources`, with a `name` and `sync`."
            )
    if len(set(starts)) > 1:
        session.warn(
            f"{session.path}: the Bpod's clock restarts between its files, so they are placed by "
            "the computer's, to about a second. For exact times, give each file an entry under "
            "`sources`, with a `name` and `sync`."
        )
    elif len(undated) > 1:
        session.warn(
            f"{session.path}: its Bpod files have no start times, and are taken to share a clock. "
            "If they do not, give each an entry under `sources`, with a `name` and `sync`."
        )
    return first, shifts
