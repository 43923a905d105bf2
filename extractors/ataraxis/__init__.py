"""Logs of the ataraxis libraries, as the Mesoscope-VR rig writes them, with its YAML and videos."""

import os
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

import numpy as np
from exp2nwb.extractors._imaging import merge
from exp2nwb.extractors._parts import Faults, Parts, as_parts, objects
from exp2nwb.extractors.ataraxis.behavior import behavior
from exp2nwb.extractors.ataraxis.boards import MODULES, Boards
from exp2nwb.extractors.ataraxis.calibration import CONSTANTS, Calibration, spellings
from exp2nwb.extractors.ataraxis.documents import Documents
from exp2nwb.extractors.ataraxis.entries import LOG_NAME, read_sources
from exp2nwb.extractors.ataraxis.metadata import metadata
from exp2nwb.extractors.ataraxis.movies import camera, mesoscope
from exp2nwb.extractors.ataraxis.runtime import RUNTIME, runtime

from exp2nwb import ConversionError, Session

MANY_FILES = True
TRIED_ON = "an invented session that the real logger wrote; generated YAML files and movies"
OPTIONS = {
    **{key: about for name, about in CONSTANTS.items() for key in spellings(name)},
    "cue_map": "the length in centimetres of each cue, by its code",
    "recorded_mesoscope_ttl": "false leaves the microscope's frame pulses out",
    "hardware": "a YAML file with these constants, instead of the session's own",
    "generation": "A or B, for a log in which no board identifies itself",
    "skip": f"modules to leave out, of {', '.join(MODULES)}",
}
_MARKERS = ("ax_checksum.txt", "telomere.bin", "ubiquitin.bin")
_MOVIES = ("*_camera.mp4", "0??.mp4", "mesoscope_*_*.tif*")
_LONGEST = 2 * 86_400  # seconds between the onsets of one session's sources


def detect(path: Path) -> bool:
    """The folder above the log is ours too, so that its videos go to no other extractor."""
    try:
        if not path.is_dir():
            return bool(LOG_NAME.fullmatch(path.name)) and _has_entries(path)
        logs = [path, *path.glob("*_data_log"), path / "behavior_data"]
        return any(_holds_log(folder) for folder in logs if folder.is_dir())
    except OSError:
        return False


def _holds_log(folder: Path) -> bool:
    with os.scandir(folder) as entries:
        named = (entry for entry in islice(entries, 100) if LOG_NAME.fullmatch(entry.name))
        return any(_has_entries(Path(entry)) for entry in named)


def _has_entries(file: Path) -> bool:
    with file.open("rb") as opened:
        start = opened.read(200)
    if file.suffix.lower() == ".npy":
        return b"'|u1'" in start
    first = start[30 : 30 + int.from_bytes(start[26:28], "little")]
    return bool(LOG_NAME.fullmatch(first.decode("latin-1")))


def parts(session: Session) -> Parts:
    files: list[Path] = []
    beside: list[Path] = []
    for file in session.files():  # only once, as a loose log is very many files
        (files if LOG_NAME.fullmatch(file.name) else beside).append(file)
    if not files:
        return {}
    session.claim(*files, *(file for file in beside if file.name in _MARKERS))
    try:
        return _parts(session, files, beside)
    except ConversionError:
        # Other extractors would add errors of their own about these.
        session.claim(*(file for file in beside if any(map(file.match, _MOVIES))))
        raise


def _parts(session: Session, files: list[Path], beside: list[Path]) -> Parts:
    documents = Documents(session, min(files, key=lambda file: len(file.parts)).parent, beside)
    calibration = Calibration(session, documents.hardware)
    sources = read_sources(session, files)
    if (late := max(sources, key=lambda source: source.onset)).onset - late.zero > _LONGEST * 1e6:
        raise ConversionError(
            f"{late.file}: it starts days after the other sources, so it is of another session. "
            "Move it, or list it under `ignore`."
        )
    start = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=sources[0].zero)
    start = session.localize(start.astimezone(session.timezone or UTC))
    sources = [source for source in sources if len(source.sizes)]
    cameras = [source for source in sources if not source.sizes.any()]
    others = {source.number: source for source in sources if source.sizes.any()}
    task = others.pop(RUNTIME, None)
    faults, found = Faults(), metadata(session, documents, start)
    with faults.collect():
        decoded = behavior(session, Boards(session, list(others.values())), calibration)
        frames = decoded.get("events.imaging_frames")
        found |= objects(decoded)
        pulses = frames[""].columns["timestamp"] if frames else np.empty(0)
        merge(found, mesoscope(session, beside, pulses, start))
    with faults.collect():
        if task:
            end = max(source.seconds(slice(-1, None))[0] for source in sources)
            found |= objects(runtime(session, task, end, documents, calibration.file))
    for source in cameras:
        with faults.collect():
            found |= camera(session, beside, source, start)
    faults.raise_all()
    return as_parts(found)
