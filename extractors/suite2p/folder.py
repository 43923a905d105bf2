"""One plane's folder: its settings, ROIs and traces."""

import re
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from exp2nwb.extractors._pickles import load_npy

from exp2nwb import ConversionError, LazyArray, Session

# File, ending of the series' name, and meaning.
TRACES = (
    ("F.npy", "", "Fluorescence of each ROI, with no neuropil subtracted."),
    ("Fneu.npy", "_neuropil", "Fluorescence of the neuropil around each ROI."),
    ("spks.npy", "_deconvolved", "Activity, deconvolved from neuropil-corrected fluorescence."),
    ("F_chan2.npy", "_chan2", "Fluorescence of each ROI in the other channel."),
    ("Fneu_chan2.npy", "_chan2_neuropil", "Fluorescence of the neuropil in the other channel."),
)
# Version 1 spreads over these what ops.npy holds.
_SETTINGS = ("settings.npy", "db.npy", "reg_outputs.npy", "detect_outputs.npy")
_LABELS = ("iscell.npy", "redcell.npy")


class Traces(LazyArray):
    """A file of ROIs by time, as time by ROI."""

    parallel = True

    def __init__(self, path: Path) -> None:
        self.path = self.identity = path
        stored = self._mapped()
        self.shape, self.dtype = stored.shape[::-1], stored.dtype

    def _mapped(self) -> np.ndarray:
        """Afresh each time, so that the pages read do not pile up in memory."""
        try:
            stored = np.load(self.path, mmap_mode="r", allow_pickle=False)
            if stored.ndim != 2:
                raise ValueError(f"its shape is {stored.shape}")
        except (OSError, ValueError, EOFError, AttributeError) as error:
            raise ConversionError(
                f"{self.path}: this is not a whole array of ROIs by frames ({error!s:.90}). Copy "
                "it again, or list it under `ignore`."
            ) from error
        return stored

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.array(self._mapped()[:, start:stop].T, order="C")


def plane_number(folder: Path) -> int | None:
    match = re.fullmatch(r"plane(\d+)", folder.name)
    return int(match[1]) if match else None


def used_files(files: list[Path]) -> dict[str, Path]:
    """Of one folder's files, those that are converted, by name."""
    present = {file.name: file for file in files}
    settings = ("ops.npy",) if "ops.npy" in present else _SETTINGS
    names = ("stat.npy", *(name for name, *_ in TRACES), *_LABELS, *settings)
    return {name: present[name] for name in names if name in present}


class Plane:
    def __init__(self, session: Session, folder: Path, files: dict[str, Path]) -> None:
        self.folder, self.number = folder, plane_number(folder) or 0
        if "stat.npy" not in files:
            raise ConversionError(
                f"{folder}: stat.npy is missing, and traces need their ROIs. Copy it here, or "
                "list the folder under `ignore`."
            )
        self.ops: dict[str, Any] = {}
        for name in filter(files.__contains__, (*_SETTINGS, "ops.npy")):
            self.ops |= _records(files[name], single=True)[0]
        self.rois = _records(files["stat.npy"])
        self.traces = {name: Traces(files[name]) for name, *_ in TRACES if name in files}
        self.labels = {name: load_npy(files[name]) for name in _LABELS if name in files}
        self.frames = next((len(traces) for traces in self.traces.values()), None)
        self._check(files)
        expected = self.number_of("nframes")
        if expected and self.frames not in (None, expected):
            session.warn(
                f"{folder}: its traces have {self.frames} frames, but its settings say "
                f"{expected:g}. Check that the files are from one run of Suite2p."
            )

    def _check(self, files: dict[str, Path]) -> None:
        count = len(self.rois)
        shapes = {name: (t.shape[::-1], (count, self.frames)) for name, t in self.traces.items()}
        shapes |= {name: (labels.shape, (count, 2)) for name, labels in self.labels.items()}
        for name, (found, expected) in shapes.items():
            if found != expected and (count or found[:1] != (0,)):
                raise ConversionError(
                    f"{files[name]}: its shape is {found}, but the {count} ROIs of stat.npy and "
                    f"the other files call for {expected}. Use files from one run of Suite2p."
                )
        width, height = self.size or (np.inf, np.inf)
        for index, roi in enumerate(self.rois):
            x, y, weights = (np.asarray(roi.get(key)) for key in ("xpix", "ypix", "lam"))
            is_mask = x.ndim == 1 and x.shape == y.shape == weights.shape
            if not is_mask or ((x < 0) | (x >= width) | (y < 0) | (y >= height)).any():
                raise ConversionError(
                    f"{files['stat.npy']}: ROI {index} lacks xpix, ypix and lam of one length, or "
                    "lies outside the frame. Use files from one run of Suite2p."
                )

    def number_of(self, setting: str) -> float | None:
        value = self.ops.get(setting)
        is_number = isinstance(value, int | float | np.integer | np.floating)
        return float(value) if is_number and value is not None and 0 < value < np.inf else None

    @property
    def size(self) -> tuple[int, int] | None:
        """Width and height."""
        width, height = self.number_of("Lx"), self.number_of("Ly")
        return (int(width), int(height)) if width and height else None

    @property
    def is_strip(self) -> bool:
        """Whether it is one region cut from the frames of a mesoscope."""
        return np.size(self.ops.get("lines", [])) > 1

    @property
    def movie_files(self) -> list[str]:
        """The names of the files that it was made from, in order, on any system."""
        listed = self.ops.get("filelist", self.ops.get("file_list"))
        names = np.ravel(listed).tolist() if listed is not None else []
        return [PureWindowsPath(str(name)).name for name in names]


def _records(path: Path, single: bool = False) -> list[dict[str, Any]]:
    items = load_npy(path).ravel().tolist()
    if not all(isinstance(item, dict) for item in items) or (single and len(items) != 1):
        raise ConversionError(
            f"{path}: it does not hold the dictionaries that Suite2p writes. Copy it again."
        )
    return items
