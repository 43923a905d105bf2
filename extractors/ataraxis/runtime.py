"""Source 1: the states that the task went through, and the cues of the virtual track."""

import struct

import numpy as np
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors.ataraxis.behavior import Objects, events
from exp2nwb.extractors.ataraxis.documents import Document, Documents
from exp2nwb.extractors.ataraxis.entries import Source

from exp2nwb import ConversionError, Session, Table

RUNTIME = 1
_SYSTEM_STATE, _TASK_STATE, _DISTANCE = 1, 2, 5
_SYSTEM_STATES = {0: "idle", 1: "rest", 2: "run"}
_TAGGED_BYTES = 9  # a cue sequence has no tag, and is longer than any message that has one


def runtime(
    session: Session, source: Source, end: float, documents: Documents, hardware: Document
) -> Objects:
    found: Objects = {}
    left = np.ones(len(source.sizes), bool)
    codes, states = (
        hardware.within("system_state_codes"),
        documents.experiment.within("experiment_states"),
    )
    system = _SYSTEM_STATES | {int(codes.number(name) or 0): name for name in codes.content}
    task = {states.within(n).number("experiment_state_code"): n for n in states.content}
    for tag, path, names, about in (
        (_SYSTEM_STATE, "intervals.vr_states", system, "The states of the wheel and the screens."),
        (_TASK_STATE, "intervals.epochs", task, "The states of the experiment."),
    ):
        own = (source.sizes == 2) & (source.heads[:, 0] == tag)
        left &= ~own
        if own.any():
            starts, numbers = source.seconds(own), source.heads[own, 1]
            columns = {"start_time": starts, "stop_time": np.r_[starts[1:], end], "code": numbers}
            labels = [names.get(number, "") for number in numbers.tolist()]
            columns |= {"state": np.array(labels, object)} if any(labels) else {}
            described = {"code": "The logged code.", "state": "The name of that code."}
            found[path] = {
                "": Table(
                    columns, {name: described[name] for name in described if name in columns}
                ),
                "description": f"{about} The last ends with the log.",
            }
    is_cues = source.sizes > _TAGGED_BYTES
    lengths = _cue_lengths(session, documents.experiment, hardware)
    if is_cues.any():
        found["events.cue_sequences"] = _cue_sequences(source, np.flatnonzero(is_cues), lengths)
    if len(rows := np.flatnonzero(left & ~is_cues)):
        found["events.runtime_messages"] = events(
            "The task's other messages.",
            source.seconds(rows),
            tag=(source.heads[rows, 0], "3 and 4 are guidance or marker flags; 5 is a distance."),
            value=([_value(source.payload(row)) for row in rows], "The flag, or the distance."),
            payload=([source.payload(row).hex() for row in rows], "The message, in hexadecimal."),
        )
    return found


def _value(payload: bytes) -> float:
    if len(payload) == _TAGGED_BYTES and payload[0] == _DISTANCE:
        # Releases disagree on its type, but no real distance reads as small in both.
        (whole,) = struct.unpack("<q", payload[1:])
        return float(whole if abs(whole) < 2**40 else struct.unpack("<d", payload[1:])[0])
    return float(payload[1]) if len(payload) == 2 else np.nan


def _cue_lengths(session: Session, experiment: Document, hardware: Document) -> dict[float, float]:
    stated = session.options.get("cue_map")
    if stated is not None and not isinstance(stated, dict):
        raise ConversionError(f"{session.path}: give the option cue_map as {{0: 30, 1: 45}}.")
    option = Document(session.path, {str(code): str(cm) for code, cm in (stated or {}).items()})
    lengths = {cue.number("code"): cue.number("length_cm") for cue in experiment.each("cues")}
    for cues in (experiment.within("cue_map"), hardware.within("cue_map"), option):
        lengths |= {int(code): cues.number(code) for code in cues.content if code.isdecimal()}
    return {code: cm for code, cm in lengths.items() if code is not None and cm is not None}


def _cue_sequences(source: Source, rows: np.ndarray, lengths: dict[float, float]) -> Dictionary:
    cues = [list(source.payload(row)) for row in rows]
    columns: Dictionary = {"cues": (cues, "The code of each cue along the track.")}
    if lengths:
        sizes = [[lengths.get(cue, np.nan) for cue in sequence] for sequence in cues]
        columns["cue_lengths_cm"] = (sizes, "The length of each cue; NaN if the cue map lacks it.")
    return events("Each virtual track that Unity reported.", source.seconds(rows), **columns)
