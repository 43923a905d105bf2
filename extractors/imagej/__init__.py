"""ImageJ's selections, from RoiSet.zip or .roi files, as masks."""

import logging
import re
import zipfile
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _imaging, _options
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._movies import Announced, chosen, movies, nearest, untaken
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors.imagej.masks import pixels

from exp2nwb import ConversionError, Session, Table

FOLLOWS_RECORDINGS = True
MANY_FILES = True
TRIED_ON = "real polygons, freehand outlines and ovals; generated selections of other kinds"
OPTIONS = {
    "movie": "the series that the ROIs were drawn on, or none",
    "name": "the name of the segmentation",
}
_POSITIONS = {
    "position": "slice of the stack",
    "c_position": "channel",
    "z_position": "plane",
    "t_position": "frame",
}


@dataclass
class _Selection:
    name: str
    roi: Any
    pixels: np.ndarray


def detect(path: Path) -> bool:
    try:
        return any(map(_holds_rois, path.iterdir() if path.is_dir() else [path]))
    except OSError:
        return False


def _holds_rois(file: Path) -> bool:
    suffix = file.suffix.lower()
    if suffix not in (".roi", ".zip") or not file.is_file():
        return False
    with file.open("rb") as opened:
        head = opened.read(300)
    if suffix == ".roi":
        return head.startswith(b"Iout")
    try:
        with zipfile.ZipFile(file) as archive:
            return bool(_members(archive))
    except zipfile.BadZipFile:  # if it is cut off, the name of its first member still tells
        return head.startswith(b"PK") and b".roi" in head


def _members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(".roi") and not Path(member.filename).match("._*")
    ]


def parts(session: Session) -> Parts:
    files = session.files("*.zip", "*.roi")
    files = untaken(session, [f for f in files if f.suffix.lower() == ".roi" or _holds_rois(f)])
    session.claim(*files)
    sets: dict[Path, list[Path]] = defaultdict(list)  # loose files in a folder are one set
    for file in files:
        sets[file.parent if file.suffix.lower() == ".roi" else file].append(file)
    faults, found, names = Faults(), dict[str, Dictionary](), set[str]()
    for members in sets.values():
        first = members[0]
        name = _imaging.name_in_session(
            session, first.parent, "rois" if members[1:] else first.stem
        )
        if stated := _options.text(session, "name"):
            name = safe_name(stated, name if len(sets) > 1 else None)
        name = f"{name}_{len(names) + 1}" if name in names else name or "rois"
        names.add(name)
        with faults.collect():
            selections = [selection for file in members for selection in _read(session, file)]
            if selections:
                _imaging.merge(found, _segmentation(session, name, members, selections))
    faults.raise_all()
    return as_parts(found)


def _read(session: Session, file: Path) -> list[_Selection]:
    roifile = require("roifile", "imaging", file)
    quiet, selections, label = logging.NullHandler(), [], file.name
    logging.getLogger("roifile").addHandler(quiet)
    try:
        if file.suffix.lower() == ".roi":
            contents = [(file.name, file.read_bytes())]
        else:
            with zipfile.ZipFile(file) as archive:
                contents = [(m.filename, archive.read(m)) for m in _members(archive)]
        for label, content in contents:
            roi = roifile.ImagejRoi.frombytes(content)
            name = roi.name or Path(label).stem
            if roi.subtype.name in ("TEXT", "IMAGE") or roi.roitype.name in ("NOROI", "UNKNOWN"):
                session.warn(f"{file}: {name} is an annotation, not a region, and is left out.")
                continue
            selections.append(_Selection(name, roi, pixels(roi)))
            if roi.options & roifile.ROI_OPTIONS.SPLINE_FIT:
                session.warn(
                    f"{file}: {name} is a spline, but its mask joins the points with straight "
                    "lines. For the curve, apply Edit > Selection > Interpolate and save it again."
                )
    except Exception as error:
        raise ConversionError(
            f"{file}: {label} cannot be read; it may be cut off ({error!s:.90}). Save it again "
            "from ImageJ's ROI Manager, or list the file under `ignore`."
        ) from error
    finally:
        logging.getLogger("roifile").removeHandler(quiet)
    return selections


def _within(selection: _Selection, movie: Announced | None) -> np.ndarray:
    size = movie.shape[1:3] if movie else np.inf
    return selection.pixels[((selection.pixels >= 0) & (selection.pixels < size)).all(axis=1)]


def _find_movie(session: Session, file: Path, selections: list[_Selection]) -> Announced | None:
    """The only movie nearby, or the only one whose name is in the file's. The ROIs must fit it."""
    every = movies(session)
    stated = chosen(session, "movie", every)
    if stated == [] or not every:
        return None
    found = stated or nearest(every, file)
    if len(found) > 1:
        found = [movie for movie in found if _is_named(movie, file)] or found
    if len(found) > 1:
        fault = f"it could belong to {', '.join(movie.name for movie in found[:6])}"
    else:
        outside = [s.name for s in selections if len(s.pixels) and not len(_within(s, found[0]))]
        if not outside:
            return found[0]
        fault = f"{outside[0]} lies outside the frames of {found[0].name}"
    message = f"{file}: {fault}. Set the option `movie` to one series, or to none."
    if stated:
        raise ConversionError(message)
    session.warn(f"{message} For now its ROIs have an imaging plane of their own.")
    return None


def _is_named(movie: Announced, file: Path) -> bool:
    stem = re.escape(movie.files[0].stem)
    return bool(re.search(rf"(?i)(?<![a-z\d]){stem}(?![a-z\d])", file.stem))


def _segmentation(
    session: Session, name: str, files: list[Path], selections: list[_Selection]
) -> _imaging.Dictionaries:
    movie = _find_movie(session, files[0], selections)
    if movie:
        session.note(f"{name} lies in the imaging plane of acquisition.{movie.name}")
    kept = [_within(selection, movie) for selection in selections]
    if cut := [s.name for s, own in zip(selections, kept, strict=True) if len(own) < len(s.pixels)]:
        session.note(f"{name}: the frame's edge cuts {', '.join(cut[:6])}")
    if empty := [s.name for s, own in zip(selections, kept, strict=True) if not len(own)]:
        session.warn(f"{files[0]}: {', '.join(empty[:6])} covers no pixel. Draw it again.")
    rois = [selection.roi for selection in selections]
    columns: dict[str, Any] = {
        **_imaging.mask_column([(*own.T, 1.0) for own in kept]),
        "roi_name": [selection.name for selection in selections],
        "roi_type": ["composite" if roi.composite else roi.roitype.name.lower() for roi in rois],
    }
    descriptions = {
        "roi_name": "The name in ImageJ's ROI Manager.",
        "roi_type": "The kind of selection. A line's mask is one pixel wide.",
    }
    for key, meaning in _POSITIONS.items():
        if any(positions := [getattr(roi, key) for roi in rois]):
            columns[key] = positions
            descriptions[key] = f"The {meaning} that it was drawn on, from 1; 0 for any."
    source = f"{len(files)} .roi files" if files[1:] else files[0].name
    about = f"ImageJ's selections in {source}."
    return _imaging.segmentation(
        name, Table(columns, descriptions), about, movie.name if movie else None
    )
