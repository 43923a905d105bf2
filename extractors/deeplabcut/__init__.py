"""DeepLabCut's predictions, from CSV or H5, for one animal or several, as ndx-pose."""

import re
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._imaging import Dictionaries, merge, name_in_session, stated_times
from exp2nwb.extractors._movies import Announced, chosen, follow, movies, nearest, untaken
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors.deeplabcut.project import Analysis, read_analysis, read_edges
from exp2nwb.extractors.deeplabcut.reading import (
    Columns,
    Predictions,
    holds_predictions,
    read_predictions,
)

from exp2nwb import ConversionError, LazyArray, Link, Session

EXTENSIONS = ["ndx-pose"]
FOLLOWS_RECORDINGS = True
TRIED_ON = "a real H5 file with its video, and a real CSV file of several animals"
OPTIONS = {
    "rate": "frames per second, where no video gives the times",
    "timestamps": "a file with each frame's time in seconds, where no video gives the times",
    "video": "the video that was analysed, or none",
    "allow_truncated": "true if the predictions stop before their video does",
    "unit": "of 3D positions, which is that of the calibration",
    "name": "the name of the pose estimate",
}
_MODULE = "processing.behavior"
# A body part cannot have the name of one of PoseEstimation's own fields.
_RESERVED = (
    "attrs", "description", "device", "dimensions", "labeled_video", "labeled_videos", "name",
    "namespace", "neurodata_type", "object_id", "original_videos", "scorer", "skeleton",
    "source_software", "source_video",
)  # fmt: skip

_Parts = dict[str, dict[str, int]]  # body part -> coordinate -> column


def detect(path: Path) -> bool:
    return holds_predictions(path)


def parts(session: Session) -> Parts:
    files = [session.path]
    if session.path.is_dir():
        files = list(filter(holds_predictions, session.files("*.h5", "*.hdf5", "*.csv")))
    faults, found = Faults(), dict[str, Dictionary]()
    # DeepLabCut writes the same table as H5 and as CSV.
    stems = untaken(session, [file.with_suffix("") for file in files])
    for stem in stems:
        file = max((f for f in files if f.with_suffix("") == stem), key=lambda f: f.suffix.lower())
        if not find_spec("ndx_pose"):
            require("ndx_pose", "pose", file)
        name = name_in_session(session, file.parent, file.stem) or "pose"
        if stated := _options.text(session, "name"):
            name = safe_name(stated, name if len(stems) > 1 else None)
        session.claim(file)
        with faults.collect():
            table = read_predictions(session, file)
            _check_twins(session, file, table)
            merge(found, _estimates(session, file, table, name))
    faults.raise_all()
    return as_parts(found)


def _check_twins(session: Session, file: Path, table: Predictions) -> None:
    """The same table in the other format counts as converted only if it is the same."""
    for twin in (file.with_suffix(suffix) for suffix in (".h5", ".csv")):
        if twin == file or not twin.is_file() or isinstance(table.values, LazyArray):
            continue
        try:
            other = read_predictions(session, twin)
            is_same = (other.labels, other.values.shape) == (table.labels, table.values.shape)
            is_same = is_same and np.allclose(other.values, table.values, 1e-6, equal_nan=True)
        except ConversionError:
            is_same = False
        if is_same:
            session.claim(twin)
        else:
            session.warn(
                f"{twin}: it differs from {file.name}, which is the one converted. If it is the "
                "right one, list the other under `ignore`."
            )


def _estimates(session: Session, file: Path, table: Predictions, name: str) -> Dictionaries:
    animals: dict[str, _Parts] = defaultdict(lambda: defaultdict(dict))
    for column, (_, *owner, part, coordinate) in enumerate(table.labels):
        coordinates = animals["".join(owner)][part]
        if coordinates.setdefault(coordinate.lower(), column) != column:
            raise ConversionError(f"{file}: two columns hold {coordinate} of {part}. Keep one.")
    scorer = table.labels[0][0]
    analysis, edges = read_analysis(session, file, scorer), read_edges(session, file, scorer)
    video = _find_video(session, file, scorer)
    timing = _timing(session, file, table, video, analysis)
    follow(session, video)
    found: Dictionaries = {
        _MODULE: {
            f"{_MODULE}.description": "Behavioural data.",
            f"{_MODULE}.Skeletons.neurodata_type": "Skeletons",
        }
    }
    for individual, own in zip(_distinct(list(animals), ()), animals.values(), strict=True):
        label = safe_name(name, individual if "" not in animals else None)
        key, skeleton = f"{_MODULE}.{label}", f"{_MODULE}.Skeletons.{label}"
        order, nodes = list(own), _distinct(list(own), _RESERVED)
        pairs = [[order.index(a), order.index(b)] for a, b in edges if a in own and b in own]
        fields: Dictionary = {
            "neurodata_type": "PoseEstimation",
            "description": f"Positions that DeepLabCut estimated, read from {file.name}.",
            "scorer": scorer,
            "source_software": "DeepLabCut",
            "skeleton": Link(skeleton),
            "source_video": Link(f"acquisition.{video.name}") if video else None,
        }
        for node, part in zip(nodes, order, strict=True):
            fields[node] = _series(session, file, table, part, own[part], analysis) | timing
        found[key] = {
            key: fields,
            skeleton: {"neurodata_type": "Skeleton", "nodes": nodes, "edges": pairs or None},
        }
    return found


def _distinct(labels: list[str], reserved: tuple[str, ...]) -> list[str]:
    names: list[str] = []
    for label in labels:
        name = base = safe_name(label) or "unnamed"
        for count in range(2, len(labels) + 3):
            if name in names or name in reserved:
                name = f"{base}_{count}"
        names.append(name)
    return names


def _series(
    session: Session,
    file: Path,
    table: Predictions,
    part: str,
    columns: dict[str, int],
    analysis: Analysis,
) -> Dictionary:
    def take(index: list[int] | int) -> Any:
        values = table.values
        return Columns(values, index) if isinstance(values, LazyArray) else values[:, index]

    if not {"x", "y"} <= columns.keys() <= {"x", "y", "z", "likelihood"}:
        raise ConversionError(
            f"{file}: {part} has the columns {', '.join(columns)}, not x, y and likelihood. Use "
            "the file as DeepLabCut wrote it."
        )
    corner = f"the crop at x, y = {analysis.crop} in the video" if analysis.crop else "the picture"
    fields = {
        "neurodata_type": "PoseEstimationSeries",
        "description": f"The position of {part}; NaN where it was not found.",
        "data": take([columns[axis] for axis in "xyz" if axis in columns]),
        "unit": "pixels",
        "reference_frame": f"(0, 0) is the top left of {corner} that DeepLabCut analysed; x runs "
        "right and y down.",
    }
    if "z" in columns:
        fields["unit"] = _options.text(session, "unit") or "unknown"
        fields["reference_frame"] = "That of DeepLabCut's calibration of the cameras."
    if "likelihood" in columns:
        fields["confidence"] = take(columns["likelihood"])
        fields["confidence.definition"] = "The likelihood that DeepLabCut reports."
    return fields


def _find_video(session: Session, file: Path, scorer: str) -> Announced | None:
    """DeepLabCut names its output by the video's name and then the scorer's."""
    every = movies(session, videos=True)
    found = chosen(session, "video", every)
    if found is None:
        stem = re.split(f"{re.escape(scorer)}|DLC_|DeepCut_", file.stem)[0]
        found = nearest([video for video in every if video.files[0].stem == stem], file)
        if every and not found:
            session.note(f"no video is called {stem}; the option `video` names the one analysed")
    if len(found) > 1:
        raise ConversionError(
            f"{file}: its video could be {' or '.join(video.name for video in found)}. Set the "
            "option `video`."
        )
    return found[0] if found else None


def _timing(
    session: Session, file: Path, table: Predictions, video: Announced | None, analysis: Analysis
) -> Dictionary:
    count = int(table.frames[-1]) + 1
    if video is None:
        timing = stated_times(session, count, file)
        if timing is None and analysis.file and analysis.rate:
            session.note(f"its rate, {analysis.rate:g} Hz, comes from {analysis.file.name}")
        timing = timing or {"rate": analysis.rate}
        return Announced("", [], (count,), timing).timing_of(table.frames)
    frames = video.shape[0]
    is_short = count < frames and not (table.is_cut or _options.flag(session, "allow_truncated"))
    if count > frames or is_short:
        fix = "If only the end is missing, set the option allow_truncated to true. " * is_short
        raise ConversionError(
            f"{file}: it has {count} frames, but {video.files[0].name} has {frames}. {fix}If that "
            "is not the video analysed, set the option `video`, or set it to none and give `rate`."
        )
    session.note(f"it has the frame times of acquisition.{video.name}")
    return video.timing_of(table.frames)
