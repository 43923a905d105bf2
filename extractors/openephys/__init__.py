"""Open Ephys: the binary format of GUI 0.5 and later, with TTL events and messages."""

import os
from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors._electrodes import Electrodes
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, objects, varying
from exp2nwb.extractors.openephys.continuous import Continuous
from exp2nwb.extractors.openephys.events import event_objects
from exp2nwb.extractors.openephys.recording import STRUCTURE, RecordingFolder, place_in_time

from exp2nwb import Session

MANY_FILES = True
TRIED_ON = "real files of GUI 0.6, and generated ones of 0.5"
OPTIONS = {
    "name": "a prefix for the names of the series and devices",
    "zero": "time 0 is the start of `acquisition` (default) or of the first `recording`",
    "allow_truncated": "convert the samples that are whole and have times, as after a crash",
}


def detect(path: Path) -> bool:
    if not path.is_dir():
        return path.name == STRUCTURE
    return any(STRUCTURE in names for _, _, names in os.walk(path))


def parts(session: Session) -> Parts:
    faults, recordings = Faults(), []
    for structure in session.files(STRUCTURE):
        with faults.collect():
            recordings.append(RecordingFolder(session, structure))
    if not recordings:
        faults.raise_all()
        return {}
    prefix = _options.text(session, "name")
    labels = varying([recording.labels for recording in recordings])
    streams: dict[RecordingFolder, list[Continuous]] = {}
    for recording, label in zip(recordings, labels, strict=True):
        recording.prefix, recording.suffix = prefix, "_".join(label)
        streams[recording] = []
        for entry in recording.listed("continuous"):
            with faults.collect(), recording.reading():
                streams[recording].append(Continuous(recording, entry))
    faults.raise_all()
    firsts = {r: min((s.clock.first for s in own), default=None) for r, own in streams.items()}
    zero, offsets = place_in_time(session, firsts)
    electrodes = Electrodes(session)
    found: dict[str, Dictionary] = {}
    for recording, own in streams.items():
        with faults.collect(), recording.reading():
            for stream in own:
                found |= stream.objects(offsets[recording], electrodes)
            found |= event_objects(recording, own, offsets[recording])
    faults.raise_all()
    top = {"top_datasets": {"session_start_time": zero}}
    return as_parts(top | objects(found) | electrodes.dictionaries())
