"""Suite2p's output: each plane's masks, traces, cell labels and summary images."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _imaging, _options
from exp2nwb.extractors._imaging import Dictionaries, merge
from exp2nwb.extractors._movies import follow, on_one_clock
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, safe_name
from exp2nwb.extractors._pickles import load_npy
from exp2nwb.extractors.suite2p.folder import TRACES, Plane, plane_number, used_files
from exp2nwb.extractors.suite2p.pairing import Pair, find_movie

from exp2nwb import Session, Table

FOLLOWS_RECORDINGS = True
TRIED_ON = "a real output of one plane; generated ones of several planes and channels"
OPTIONS = {
    "rate": "frames per second of each plane, where no movie gives the times",
    "planes": "how many planes were scanned in turn, where ops.npy does not say",
    "movie": "the series that it was made from, or none",
    "name": "the name of the segmentation and its traces",
}
_IMAGES = {
    "meanImg": "The mean of the registered frames.",
    "meanImgE": "The mean of the registered frames, high-pass filtered.",
    "meanImg_chan2": "The mean of the other channel's registered frames.",
    "meanImg_chan2_corrected": "The other channel's mean, less what bleeds through to it.",
    "refImg": "The reference to which frames were registered.",
    "max_proj": "The maximum over time; NaN in the margin that registration cut off.",
    "Vcorr": "The map in which ROIs were sought; NaN in the margin that registration cut off.",
}
_LABELS = {"iscell.npy": "a cell", "redcell.npy": "labelled in the other channel"}


def detect(path: Path) -> bool:
    return path.is_dir() and any(map(_is_plane, (path, *path.glob("plane[0-9]*"))))


def _is_plane(folder: Path) -> bool:
    """The folder `combined` repeats the planes beside it."""
    if folder.name == "combined" and any(map(_is_plane, folder.parent.glob("plane[0-9]*"))):
        return False
    present = [(folder / name).is_file() for name in ("F.npy", "stat.npy", "iscell.npy")]
    return sum(present) > 1


def parts(session: Session) -> Parts:
    listed: dict[Path, list[Path]] = defaultdict(list)
    for file in session.files("*.npy"):
        listed[file.parent].append(file)
    folders = {
        folder: used_files(files)
        for folder, files in listed.items()
        if folder == session.path or _is_plane(folder)
    }
    # What a source for the folder above has left is not a plane.
    folders = {f: own for f, own in folders.items() if own.keys() & {"F.npy", "stat.npy"}}
    faults, found, planes, followed = Faults(), dict[str, Dictionary](), [], []
    for folder, files in folders.items():
        session.claim(*files.values())
        with faults.collect():
            plane = Plane(session, folder, files)
            pair = find_movie(session, plane)
            merge(found, _plane(session, plane, _name(session, folder, len(folders)), pair))
            planes.append(plane)
            followed += [pair.movie] if pair else []
    faults.raise_all()
    _compare_with_combined(session, planes)
    if clock := on_one_clock(session, followed):
        found["top_datasets"] = clock
    return as_parts(found)


def _name(session: Session, folder: Path, count: int) -> str:
    own = _imaging.name_in_session(session, folder, "") or safe_name(folder.name)
    stated = _options.text(session, "name")
    return safe_name(stated, own if count > 1 else None) if stated else own or "suite2p"


def _plane(session: Session, plane: Plane, name: str, pair: Pair | None) -> Dictionaries:
    shared = pair.movie.name if pair and pair.shares_plane else None
    about = "ROIs found by Suite2p in the registered frames. Ids are Suite2p's own numbers."
    found = _imaging.summary_images(name, _images(plane))
    if not plane.rois:
        session.warn(f"{plane.folder}: Suite2p found no ROIs here, so there are no traces.")
        return found
    merge(found, _imaging.segmentation(name, _rois(plane), about, shared))
    if not plane.frames:
        return found
    follow(session, pair.movie if pair else None)
    timing = _movie_timing(session, plane, pair) if pair else _own_timing(session, plane)
    for file, ending, description in TRACES:
        if file in plane.traces:
            fields = {"data": plane.traces[file], "description": description, **timing}
            merge(found, _imaging.roi_traces(name + ending, name, fields))
    shifts = [np.asarray(plane.ops.get(key)) for key in ("xoff", "yoff")]
    if all(shift.shape == (plane.frames,) for shift in shifts):
        key = f"{_imaging.OPHYS}.{name}_motion"
        about = "Each frame's rigid offset from the reference, in x and y: Suite2p's xoff and yoff."
        fields = {"data": np.column_stack(shifts), "unit": "pixels", "description": about}
        found[key] = {key: {**fields, **timing}}
    return found


def _rois(plane: Plane) -> Table:
    rois = plane.rois
    masks = [(roi["xpix"], roi["ypix"], roi["lam"]) for roi in rois]
    columns: dict[str, Any] = {**_imaging.mask_column(masks)}
    descriptions = {}
    for file, labels in plane.labels.items():
        name = file.removesuffix(".npy")
        columns |= {name: labels[:, 0] != 0, f"{name}_probability": labels[:, 1]}
        descriptions[name] = f"Whether the ROI is marked as {_LABELS[file]}."
        descriptions[f"{name}_probability"] = f"Suite2p's probability that it is {_LABELS[file]}."
    if all(np.shape(roi.get("med", ())) == (2,) for roi in rois):
        for index, axis in enumerate("yx"):
            columns[f"median_{axis}"] = [roi["med"][index] for roi in rois]
            descriptions[f"median_{axis}"] = f"The ROI's centre in {axis}, in pixels."
    for key in dict.fromkeys(key for roi in rois for key in roi):
        values, name = [roi.get(key, np.nan) for roi in rois], safe_name(key)
        is_number = all(isinstance(value, int | float | np.number | np.bool_) for value in values)
        if is_number and name not in (*columns, "", "id", "name", "description"):
            columns[name], descriptions[name] = np.array(values), f"Suite2p's statistic {key}."
    return Table(columns, descriptions)


def _images(plane: Plane) -> dict[str, tuple[np.ndarray, str]]:
    images = {}
    for key, description in _IMAGES.items():
        image = np.asarray(plane.ops.get(key))
        if image.ndim != 2 or not plane.size:
            continue
        if image.shape != plane.size[::-1]:
            # Put back where it was cut from, so that it agrees with the masks.
            whole = np.full(plane.size[::-1], np.nan, np.result_type(image, np.float32))
            inside = whole[tuple(slice(*plane.ops.get(r, [0])) for r in ("yrange", "xrange"))]
            if inside.shape == image.shape:
                inside[:], image = image, whole
            else:
                description = f"Suite2p's {key}, whose place within the frame is not recorded."
        images[key] = (image, description)
    return images


def _movie_timing(session: Session, plane: Plane, pair: Pair) -> Dictionary:
    movie, rate = pair.movie, plane.number_of("fs")
    session.note(f"{plane.folder.name} has the frame times of acquisition.{movie.name}")
    times = movie.times()
    if times is not None and rate and len(times) > 1:
        true_rate = 1 / np.median(np.diff(times))
        if abs(rate / true_rate - 1) > 0.05:
            session.warn(
                f"{plane.folder}: Suite2p ran with fs = {rate:g} Hz, but {movie.name} has "
                f"{true_rate:.4g} Hz. The movie's times are stored; check the deconvolution."
            )
    return movie.timing_of(np.arange(plane.frames or 0))


def _own_timing(session: Session, plane: Plane) -> Dictionary:
    rate = _options.number(session, "rate")
    if rate is None and (rate := plane.number_of("fs")):
        session.note(
            f"{plane.folder.name} has {rate:g} Hz, the fs that was typed into Suite2p; the option "
            "`rate` replaces it"
        )
    numbers = [plane_number(folder) or 0 for folder in plane.folder.parent.glob("plane[0-9]*")]
    planes = _options.count(session, "planes") or plane.number_of("nplanes")
    if not rate or not plane.number:
        return {"rate": rate}
    if plane.is_strip:
        session.note(f"{plane.folder.name} is part of a mesoscope's frame, and is timed from 0 s")
        return {"rate": rate}
    planes = max(planes or max(numbers, default=0) + 1, plane.number + 1)
    start = plane.number / (planes * rate)
    session.note(
        f"{plane.folder.name} starts at {start:.6g} s, as one of {planes:g} planes scanned in "
        "turn; the option `planes` changes the count"
    )
    return {"rate": rate, "starting_time": start}


def _compare_with_combined(session: Session, planes: list[Plane]) -> None:
    """Labels that were edited in the combined view are saved only there."""
    for parent in dict.fromkeys(plane.folder.parent for plane in planes):
        file = parent / "combined" / "iscell.npy"
        beside = [plane.labels for plane in planes if plane.folder.parent == parent and plane.rois]
        own = [labels["iscell.npy"] for labels in beside if "iscell.npy" in labels]
        if file.is_file() and own:
            ours, theirs = np.concatenate(own), load_npy(file)
            if ours.shape == theirs.shape and (differing := (ours != theirs)[:, 0].sum()):
                session.warn(
                    f"{file}: {differing} of its labels differ from those of the planes, which are "
                    "the ones stored. If you curated the combined view, convert that folder with "
                    "-x suite2p."
                )
