"""ScanImage movies, from version 3 on: channels, planes, split files and frame times."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._imaging import (
    Dictionaries,
    merge,
    name_in_session,
    photon_series,
    plane_of,
)
from exp2nwb.extractors._movies import Announced, announce
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors._tiff_marks import SUFFIXES, is_scanimage
from exp2nwb.extractors._timing import time_fields
from exp2nwb.extractors.scanimage.runs import Run, ScanFile, group_runs
from exp2nwb.extractors.tiff.movie import Movie, Still

from exp2nwb import Session

MANY_FILES = True
TRIED_ON = "a real file of version 3.8 and a real 2020 header; generated files otherwise"
OPTIONS = {
    "rate": "saved frames per second, over all planes, if the file has neither times nor a rate",
    "name": "the name of the series",
}
_TOLERANCE = 1e-3  # of a frame; a resonant scanner that drifts further keeps its timestamps


def detect(path: Path) -> bool:
    try:
        return any(map(is_scanimage, path.iterdir() if path.is_dir() else [path]))
    except OSError:
        return False


def parts(session: Session) -> Parts:
    paths = list(filter(is_scanimage, session.files(*(f"*{suffix}" for suffix in SUFFIXES))))
    session.claim(*paths)
    faults, files, runs = Faults(), [], []
    for path in paths:
        with faults.collect():
            files.append(ScanFile(path))
    for group in group_runs(files):
        with faults.collect():
            runs.append(Run(session, group))
    faults.raise_all()
    starts = [run.first.start and session.localize(run.first.start, run.first.path) for run in runs]
    zero = min(filter(None, starts), default=None)
    found: Dictionaries = {"top_datasets": {"session_start_time": zero}} if zero else {}
    for run, name, start in zip(runs, _names(session, runs), starts, strict=True):
        if len(runs) > 1 and (start is None or starts.count(start) > 1):
            session.warn(
                f"{run.first.path}: it has no start time that sets it apart from the other runs. "
                "Check that it is not a copy, and set the `starting_time` of its series."
            )
        if run.layout.is_stepped and run.times is None:
            merge(found, _untimed_stack(session, run, name))
        else:
            delay = start.timestamp() - zero.timestamp() if start and zero else 0.0
            merge(found, _series(session, run, name, zero, round(delay, 6)))
    return as_parts(found)


def _names(session: Session, runs: list[Run]) -> list[str]:
    stated = _options.text(session, "name") if runs else None
    if stated and len(runs) == 1:
        return [safe_name(stated)]
    names: list[str] = []
    for run in runs:
        path = run.first.path
        stem = re.sub(r"_\d+$", "", path.stem) if len(run.files) > 1 else path.stem
        name = safe_name(stated, name_in_session(session, path.parent, stem)) or "movie"
        names.append(f"{name}_run{len(names) + 1}" if name in names else name)
    return names


def _origin(run: Run) -> str:
    files = run.first.path.name
    if len(run.files) > 1:
        files = f"{len(run.files)} files, {files} to {run.files[-1].path.name}"
    return f"Read from {files}, of {f'ScanImage {run.first.header.version}'.strip()}."


def _series(
    session: Session, run: Run, name: str, zero: datetime | None, delay: float
) -> Dictionaries:
    layout, header, found = run.layout, run.first.header, dict[str, Dictionary]()
    paths, line_period = (
        [file.path for file in run.files],
        header.positive("hRoiManager.linePeriod"),
    )
    settings = f"{header.text}\n{run.first.regions}".strip()
    if layout.flyback:
        session.note(f"{name}: the {layout.flyback} flyback frames of each volume are left out")
    if header.flag("hRoiManager.mroiEnable"):
        session.note(f"{name}: its scanned regions stay one below another in each frame")
    for plane in range(layout.planes):
        frames = run.frames_of(plane)
        if not frames.size:
            session.warn(f"{run.first.path}: it ends before plane {plane} of {layout.planes}.")
            break
        timing = _timing(session, run, frames, delay)
        for index, channel in enumerate(layout.channels):
            own_plane = plane if layout.cycle > 1 else None
            own_channel = index if len(layout.channels) > 1 else None
            label = safe_name(
                name,
                f"plane{plane}" if layout.planes > 1 else None,
                None if own_channel is None else f"channel{channel}",
            )
            movie = Movie(run.files, run.pages[frames, None] + index)
            fields = {
                "data": movie,
                "unit": "n.a.",
                "description": _origin(run),
                "comments": None if found else settings,
                "scan_line_rate": line_period and np.float32(1 / line_period),
                **timing,
            }
            merge(found, photon_series(label, "TwoPhotonSeries", fields))
            found["general.optophysiology"] |= _plane(run, plane_of(label), plane, channel)
            announce(
                session,
                Announced(label, paths, movie.shape, timing, zero, False, own_plane, own_channel),
            )
    return found


def _plane(run: Run, key: str, plane: int, channel: int) -> Dictionary:
    header = run.first.header
    depth, called = header.depth(plane, run.layout), header.channel_name(channel)
    where = "" if depth is None else f", focused at z = {depth:g} µm"
    return {
        f"{key}.description": f"Plane {plane} of {run.first.path.name}{where}.",
        f"{key}.channel.description": f"ScanImage's channel {channel}"
        + (f", called {called}." if called else "."),
    }


def _timing(session: Session, run: Run, frames: np.ndarray, delay: float) -> Dictionary:
    """Each plane has the volume rate, and starts with its own first frame."""
    layout, rate = run.layout, run.layout.rate
    if run.times is not None:
        times = run.times[frames]
    elif rate := rate or _options.number(session, "rate"):
        times = run.places[frames] / rate
    else:
        return {"rate": None, "starting_time": delay}
    nominal = rate / layout.cycle if rate and layout.repeats == 1 else None
    return time_fields(times + delay, _TOLERANCE, nominal)


def _untimed_stack(session: Session, run: Run, name: str) -> Dictionaries:
    """Old versions do not record how long the motor took, so these frames have no times."""
    session.note(f"{name} is a z-stack without frame times, and is stored as images")
    layout = run.layout
    fields: Dictionary = {
        "neurodata_type": "Images",
        "description": f"{_origin(run)}\n{run.first.header.text}",
    }
    for plane in range(layout.planes):
        for count, page in enumerate(run.pages[run.frames_of(plane)]):
            for index, channel in enumerate(layout.channels):
                label = f"plane{plane:03}_frame{count:03}_channel{channel}"
                fields[label] = Still(Movie(run.files, np.array([[page + index]])))
                fields[f"{label}.neurodata_type"] = "GrayscaleImage"
    return {f"acquisition.{name}": {f"acquisition.{name}": fields}}
