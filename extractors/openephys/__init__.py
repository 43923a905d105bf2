"""Open Ephys: the binary and legacy formats, with spikes, TTL events and messages."""

from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors._electrodes import Electrodes
from exp2nwb.extractors._labels import holds
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, objects, varying
from exp2nwb.extractors.openephys.binary_spikes import binary_spikes
from exp2nwb.extractors.openephys.continuous import Continuous
from exp2nwb.extractors.openephys.events import event_objects
from exp2nwb.extractors.openephys.legacy import LegacyRun, legacy_runs
from exp2nwb.extractors.openephys.recording import STRUCTURE, RecordingFolder, Run, place_in_time
from exp2nwb.extractors.openephys.spikes import Spikes
from exp2nwb.extractors.openephys.sync_lines import declare_sync_lines

from exp2nwb import Session

MANY_FILES = True
TRIED_ON = "real files of GUI 0.6, binary and legacy; generated ones of 0.5 and of binary spikes"
OPTIONS = {
    "name": "a prefix for the names of the series and devices",
    "zero": "time 0 is the start of `acquisition` (default) or of the first `recording`",
    "allow_truncated": "binary format: convert the samples that are whole and have times",
    "rate": "samples per second, where a legacy file's header has none",
    "conversion": "volts per count, for legacy channels or spikes that have no gain",
}


def detect(path: Path) -> bool:
    def is_own(file: Path) -> bool:
        if file.suffix == ".spikes":  # other programs use this suffix too
            with file.open("rb") as opened:
                return b"Open Ephys" in opened.read(64)
        return file.name == STRUCTURE or file.suffix == ".continuous"

    return holds(path, is_own, STRUCTURE, ".continuous", ".spikes")


def parts(session: Session) -> Parts:
    faults, recordings = Faults(), []
    for structure in session.files(STRUCTURE):
        with faults.collect():
            recordings.append(RecordingFolder(session, structure))
    legacy: list[LegacyRun] = legacy_runs(session, faults)
    runs: list[Run] = [*recordings, *legacy]
    if not runs:
        faults.raise_all()
        return {}
    for run, label in zip(runs, varying([run.labels for run in runs]), strict=True):
        run.prefix, run.suffix = _options.text(session, "name"), "_".join(label)
    streams: dict[RecordingFolder, list[Continuous]] = {}
    for recording in recordings:
        streams[recording] = []
        for entry in recording.listed("continuous"):
            with faults.collect(), recording.reading():
                streams[recording].append(Continuous(recording, entry))
    faults.raise_all()
    firsts: dict[Run, float | None] = {
        r: min((s.clock.first for s in own), default=None) for r, own in streams.items()
    }
    firsts.update((run, run.first) for run in legacy)
    zero, offsets = place_in_time(session, firsts)
    electrodes = Electrodes(session)
    spikes = Spikes(electrodes)
    found: dict[str, Dictionary] = {}
    for recording, own in streams.items():
        with faults.collect(), recording.reading():
            owned = {stream: stream.objects(offsets[recording], electrodes) for stream in own}
            for series in owned.values():
                found |= series
            found |= event_objects(recording, owned, offsets[recording])
            detected = list(binary_spikes(recording, own))
            spikes.add(recording, detected, offsets[recording])
            declare_sync_lines(recording, owned, bool(detected))
    for run in legacy:
        with faults.collect():
            found |= run.objects(offsets[run], electrodes)
            spikes.add(run, run.spikes, offsets[run])
    faults.raise_all()
    top = {"top_datasets": {"session_start_time": zero}}
    return as_parts(top | objects(found | spikes.objects()) | electrodes.dictionaries())
