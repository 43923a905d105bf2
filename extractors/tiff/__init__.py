"""TIFF movies: one stack, many stacks or a file for each frame."""

from pathlib import Path

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._imaging import merge, photon_kind, photon_series, stated_times
from exp2nwb.extractors._movies import Announced, announce
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors._tiff_marks import SUFFIXES, is_scanimage
from exp2nwb.extractors.tiff.grouping import group_files
from exp2nwb.extractors.tiff.movie import Movie, channel_movies
from exp2nwb.extractors.tiff.stack import Stack

from exp2nwb import Session

MANY_FILES = True
TRIED_ON = "real files"
OPTIONS = {
    "rate": "frames, or volumes, per second",
    "timestamps": "a file with each frame's time in seconds, instead of a rate",
    "name": "the name of the series",
    "photons": "2 (default) for a TwoPhotonSeries, 1 for a OnePhotonSeries",
    "channels": "how many channels alternate from page to page",
    "planes": "how many planes make up each volume",
    "unit": "of the pixel values, after `conversion`",
    "conversion": "the factor from stored values to the unit",
    "offset": "added to the values after `conversion`",
}


def detect(path: Path) -> bool:
    try:
        files = path.iterdir() if path.is_dir() else [path]
        return any(file.suffix.lower() in SUFFIXES and _is_ours(file) for file in files)
    except OSError:
        return False


def _is_ours(file: Path) -> bool:
    """Suite2p's registered copies of a movie are not a second recording."""
    return file.parent.name not in ("reg_tif", "reg_tif_chan2") and not is_scanimage(file)


def parts(session: Session) -> Parts:
    files = (
        session.files(*(f"*{suffix}" for suffix in SUFFIXES))
        or [session.path] * session.path.is_file()
    )
    # Subfolders are detected on their own, and may belong to another extractor.
    if session.path.is_dir() and detect(session.path):
        files = [file for file in files if file.parent == session.path]
    ours = list(filter(_is_ours, files))
    if not ours and (misplaced := next(filter(is_scanimage, files), None)):
        session.warn(
            f"{misplaced}: ScanImage wrote it, and tiff ignores its channels, planes and frame "
            "times. Use the extractor scanimage."
        )
    files = ours or files
    session.claim(*files)
    faults, groups = Faults(), group_files(session, files)
    stacks: dict[str, list[Stack]] = {name: [] for name in groups}
    for name, members in groups.items():
        for file in members:
            with faults.collect():
                stacks[name].append(Stack(file))
    faults.raise_all()
    stills = {
        name: own[0]
        for name, own in stacks.items()
        if len(own) == 1 and own[0].pages.size == 1 and own[0].lost is None
    }
    if len(stacks) == 1 and ("rate" in session.options or "timestamps" in session.options):
        stills = {}
    movies = {name: own for name, own in stacks.items() if name not in stills}
    stated = _options.text(session, "name") if movies else None
    dictionaries: dict[str, Dictionary] = {}
    for name, own in movies.items():
        with faults.collect():
            name = safe_name(stated, name if len(movies) > 1 else None) if stated else name
            merge(dictionaries, _movie(session, name, own))
    faults.raise_all()
    if stills:
        dictionaries["acquisition.images"] = _stills(session, stills)
    return as_parts(dictionaries)


def _movie(session: Session, name: str, stacks: list[Stack]) -> dict[str, Dictionary]:
    movies = channel_movies(session, stacks)
    files = stacks[0].path.name
    if len(stacks) > 1:
        files = f"{len(stacks)} files, {files} to {stacks[-1].path.name}"
        session.note(f"{name} joins {files}, as one movie without pauses between them")
    timing = _timing(session, stacks[0], len(movies[0]))
    shared = {
        "description": f"Read from {files}.",
        "unit": _options.text(session, "unit") or "n.a.",
        "conversion": _options.number(session, "conversion", positive=False),
        "offset": _options.number(session, "offset", positive=False),
        **timing,
    }
    if len(stacks[0].frame_shape) == 3:
        fields = {**shared, "neurodata_type": "ImageSeries", "data": movies[0]}
        return {f"acquisition.{name}": {f"acquisition.{name}": fields}}
    found: dict[str, Dictionary] = {}
    paths = [stack.path for stack in stacks]
    for index, movie in enumerate(movies):
        channel = index if len(movies) > 1 else None
        label = name if channel is None else f"{name}_channel{index + 1}"
        merge(found, photon_series(label, photon_kind(session), {**shared, "data": movie}))
        announce(session, Announced(label, paths, movie.shape, timing, channel=channel))
    return found


def _timing(session: Session, stack: Stack, frames: int) -> Dictionary:
    if stated := stated_times(session, frames, stack.path):
        return stated
    if not stack.interval:
        return {"rate": None}
    rate = 1 / stack.interval
    session.note(f"its rate, {rate:g} Hz, comes from the frame interval in {stack.path.name}")
    return {"rate": rate}


def _stills(session: Session, stills: dict[str, Stack]) -> Dictionary:
    fields: Dictionary = {"neurodata_type": "Images", "description": "Single images."}
    for name, stack in stills.items():
        image = Movie([stack], np.zeros((1, 1), int))[0]
        kind = (
            "GrayscaleImage"
            if image.ndim == 2
            else "RGBImage"
            if image.shape[2] == 3
            else "RGBAImage"
        )
        name = f"image_{name}" if name in fields else name
        fields |= {name: image, f"{name}.neurodata_type": kind}
        fields[f"{name}.description"] = f"Read from {stack.path.name}."
    return {"acquisition.images": fields}
