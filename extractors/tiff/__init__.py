"""TIFF movies: one stack, many stacks or a file for each frame."""

from pathlib import Path

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._imaging import photon_series
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors._timing import time_fields
from exp2nwb.extractors.tiff.grouping import SUFFIXES, group_files
from exp2nwb.extractors.tiff.movie import Movie, channel_movies
from exp2nwb.extractors.tiff.stack import Stack

from exp2nwb import ConversionError, Session, read_table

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
        return any(file.suffix.lower() in SUFFIXES for file in files)
    except OSError:
        return False


def parts(session: Session) -> Parts:
    files = (
        session.files(*(f"*{suffix}" for suffix in SUFFIXES))
        or [session.path] * session.path.is_file()
    )
    # Subfolders are detected on their own, and may belong to another extractor.
    if session.path.is_dir() and detect(session.path):
        files = [file for file in files if file.parent == session.path]
    session.claim(*files)
    faults, groups = Faults(), group_files(session, files)
    stacks: dict[str, list[Stack]] = {name: [] for name in groups}
    for name, members in groups.items():
        for file in members:
            with faults.collect():
                stacks[name].append(Stack(file))
    faults.raise_all()
    stills = {
        name: own[0] for name, own in stacks.items() if len(own) == 1 and own[0].pages.size == 1
    }
    if len(stacks) == 1 and ("rate" in session.options or "timestamps" in session.options):
        stills = {}
    movies = {name: own for name, own in stacks.items() if name not in stills}
    stated = _options.text(session, "name") if movies else None
    dictionaries: dict[str, Dictionary] = {}
    for name, own in movies.items():
        with faults.collect():
            name = safe_name(stated, name if len(movies) > 1 else None) if stated else name
            for pstring, fields in _movie(session, name, own).items():
                dictionaries.setdefault(pstring, {}).update(fields)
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
    shared = {
        "description": f"Read from {files}.",
        "unit": _options.text(session, "unit") or "n.a.",
        "conversion": _options.number(session, "conversion", positive=False),
        "offset": _options.number(session, "offset", positive=False),
        **_timing(session, stacks[0], len(movies[0])),
    }
    if len(stacks[0].frame_shape) == 3:
        fields = {**shared, "neurodata_type": "ImageSeries", "data": movies[0]}
        return {f"acquisition.{name}": {f"acquisition.{name}": fields}}
    kind = (
        "OnePhotonSeries"
        if _options.choice(session, "photons", ("2", "1")) == "1"
        else "TwoPhotonSeries"
    )
    found: dict[str, Dictionary] = {}
    for channel, movie in enumerate(movies, 1):
        label = safe_name(name, f"channel{channel}" if len(movies) > 1 else None)
        for pstring, fields in photon_series(label, kind, {**shared, "data": movie}).items():
            found.setdefault(pstring, {}).update(fields)
    return found


def _timing(session: Session, stack: Stack, frames: int) -> Dictionary:
    file = _options.text(session, "timestamps")
    if file is None:
        rate = _options.number(session, "rate")
        if rate is None and stack.interval:
            rate = 1 / stack.interval
            session.note(
                f"its rate, {rate:g} Hz, comes from the frame interval in {stack.path.name}"
            )
        return {"rate": rate}
    path = next((p for p in (session.root / file, Path(file)) if p.is_file()), session.root / file)
    sheet = read_table(path)
    session.claim(path)
    header = sheet.headers[0] if len(sheet.headers) == 1 else ""
    if not header or not _is_seconds(header):
        raise ConversionError(f"{path}: expected one column of seconds, found {sheet.headers}.")
    times = sheet.numbers(header).astype(np.float64)
    if len(times) != frames or not (np.diff(times, prepend=-np.inf) > 0).all():
        raise ConversionError(
            f"{path}: it has {len(times)} timestamps for the {frames} frames of {stack.path.name}. "
            "Give one for each frame, and make sure that they rise."
        )
    return time_fields(times, tolerance=1e-6)


def _is_seconds(header: str) -> bool:
    from exp2nwb.extractors.table.headers import SECONDS, Header, time_unit

    return SECONDS.get(time_unit(Header.parse(header).unit or "s") or "") == 1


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
