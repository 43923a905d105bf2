"""Any movie or segmentation that roiextractors reads: -x roiextractors -O format=NAME."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _imaging, _options
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._imaging import Dictionaries, merge
from exp2nwb.extractors._movies import Announced, announce
from exp2nwb.extractors._parts import Dictionary, Parts, as_parts, safe_name
from exp2nwb.extractors._timing import time_fields

from exp2nwb import ConversionError, LazyArray, Session, Table

TRIED_ON = "generated HDF5, TIFF, ScanImage and CaImAn files; no other format"
OPTIONS = {
    "format": "the reader, such as brukertiff, sbx or caiman; a wrong name lists them",
    "arguments": "the reader's own, as in -O arguments.channel_name=Green",
    "rate": "frames per second, instead of what the reader finds",
    "timestamps": "a file with each frame's time in seconds, instead of a rate",
    "photons": "2 (default) for a TwoPhotonSeries, 1 for a OnePhotonSeries",
    "name": "the name of the series or segmentation",
}
_PATHS = ("folder_path", "file_path", "file_paths")
_UNPICKLING = {"suite2p": "Use -x suite2p.", "sima": "Export its ROIs for ImageJ."}
_NO_RATE = 1.0  # for a reader that insists on one; it is never stored


class _Rows(LazyArray):
    """The readers make no promise about threads, so this is not parallel."""

    def __init__(self, read: Callable[[int, int], Any], rows: int, identity: Any) -> None:
        self._read, self.identity = read, identity
        sample = self.read(0, 1)
        self.shape, self.dtype = (rows, *sample.shape[1:]), sample.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self._read(start, stop))


@contextmanager
def _blamed(session: Session, reader: type) -> Iterator[None]:
    try:
        yield
    except ConversionError:
        raise
    except Exception as error:
        if "sampling_frequency" in str(error) and "rate" not in session.options:
            raise ConversionError(
                f"{session.path}: it holds no frame rate. Give the option `rate` in Hz (-O "
                "rate=30)."
            ) from error
        raise ConversionError(
            f"{session.path}: {reader.__name__} failed ({type(error).__name__}: {error!s:.300}). "
            "Check the option `format`, and give what it asks for as -O arguments.NAME=VALUE."
        ) from error


def parts(session: Session) -> Parts:
    kind = _reader_type(session)
    files = session.files()
    session.claim(*files)
    name = safe_name(_options.text(session, "name") or session.path.stem) or "imaging"
    with _blamed(session, kind):
        arguments, lacks_rate = _arguments(session, kind, files)
        reader = kind(**arguments)
        identity = (_related(session.path, files), repr(arguments))
        timing = _timing(session, reader, lacks_rate)
        if hasattr(reader, "get_roi_ids"):
            return as_parts(_segmentation(session, reader, name, timing, identity))
        data = _Rows(
            lambda start, stop: _frames(reader, start, stop), reader.get_num_samples(), identity
        )
    announce(session, Announced(name, files, data.shape, timing))
    about = f"Read from {session.path.name} by roiextractors' {kind.__name__}."
    fields = {"data": data, "unit": "n.a.", "description": about, **timing}
    return as_parts(_imaging.photon_series(name, _imaging.photon_kind(session), fields))


def _reader_type(session: Session) -> type:
    listed = require("roiextractors.extractorlist", "roiextractors", session.path)
    readers: dict[str, type] = {}
    for kind in (*listed.imaging_extractor_full_list, *listed.segmentation_extractor_full_list):
        if inspect.signature(kind).parameters.keys() & set(_PATHS):
            short = re.sub("(Imaging|Segmentation)?Extractor$", "", kind.__name__).lower()
            readers[f"{short}segmentation" if short in readers else short] = kind
    name = re.sub(r"[\W_]", "", _options.text(session, "format") or "").lower()
    if name in _UNPICKLING:
        raise ConversionError(
            f"{session.path}: roiextractors would load this format's pickles, which can run code. "
            f"{_UNPICKLING[name]}"
        )
    if name not in readers:
        raise ConversionError(
            f"{session.path}: the option format is {name or 'missing'}. Give -O format=NAME, with "
            f"one of: {', '.join(sorted(readers.keys() - _UNPICKLING.keys()))}."
        )
    return readers[name]


def _arguments(session: Session, kind: type, files: list[Path]) -> tuple[dict[str, Any], bool]:
    """The reader's arguments, and whether the rate that it will report is made up."""
    wanted, stated = inspect.signature(kind).parameters, session.options.get("arguments", {})
    if not isinstance(stated, dict) or stated.keys() - wanted.keys():
        raise ConversionError(
            f"{session.path}: the option arguments is {stated!r}. Give -O arguments.NAME=VALUE, "
            f"with one of: {', '.join(wanted)}."
        )
    path, is_folder = session.path, session.path.is_dir()
    order = ("folder_path", "file_paths") if is_folder else ("file_path", "file_paths")
    key = next((key for key in order if key in wanted), None)
    if key is None:
        raise ConversionError(
            f"{path}: {kind.__name__} reads a {'file' if is_folder else 'folder'}. Give its path."
        )
    arguments = {key: files if key == "file_paths" else path, **stated}
    rate = wanted.get("sampling_frequency")
    if rate is None or rate.name in stated:
        return arguments, False
    if given := _options.number(session, "rate"):
        return {**arguments, rate.name: given}, False
    insists = rate.default is not None
    return {**arguments, rate.name: _NO_RATE} if insists else arguments, insists


def _related(path: Path, files: list[Path]) -> list[Path]:
    """Given one file, a reader may open those beside it that continue or describe it."""
    if path.is_dir():
        return files
    beside = (file for file in path.parent.iterdir() if file.is_file() and file.suffix != ".nwb")
    return sorted({path, *(f for f in beside if f.suffix == path.suffix or f.stem == path.stem)})


def _timing(session: Session, reader: Any, lacks_rate: bool) -> Dictionary:
    frames = reader.get_num_samples()
    if stated := _imaging.stated_times(session, frames, session.path):
        return stated
    rate = None if lacks_rate else reader.get_sampling_frequency()
    rate = float(rate) if rate is not None and 0 < rate < np.inf else None
    times = reader.get_native_timestamps()
    if times is None:
        return {"rate": rate}
    times = np.asarray(times, np.float64)
    if times.shape != (frames,) or not (np.diff(times, prepend=-np.inf) > 0).all():
        raise ConversionError(
            f"{session.path}: the reader finds {times.size} timestamps for {frames} frames, or "
            "they do not rise. Give the option `rate` or `timestamps`."
        )
    return time_fields(times, 1e-3, rate)


def _frames(reader: Any, start: int, stop: int) -> np.ndarray:
    frames = np.asarray(reader.get_series(start, stop))
    # Some readers drop the time axis of a single frame.
    is_squeezed = frames.shape == tuple(reader.get_sample_shape())
    return (frames[None] if is_squeezed else frames).swapaxes(1, 2)


def _segmentation(
    session: Session, reader: Any, name: str, timing: Dictionary, identity: Any
) -> Dictionaries:
    ids, masks = list(reader.get_roi_ids()), []
    if not ids:
        raise ConversionError(f"{session.path}: the reader finds no ROIs. Check its arguments.")
    for roi in ids:
        image = np.asarray(reader.get_roi_image_masks([roi]))[..., 0].swapaxes(0, 1)
        masks.append((*np.nonzero(image), image[image != 0]))
    columns: dict[str, Any] = {**_imaging.mask_column(masks), "roi_name": list(map(str, ids))}
    descriptions = {"roi_name": "The ROI's id in roiextractors."}
    for key in reader.get_property_keys():
        columns[safe_name(key)] = np.asarray(reader.get_property(key, ids))
        descriptions[safe_name(key)] = reader.get_property_info(key).description or key
    about = f"Read from {session.path.name} by roiextractors' {type(reader).__name__}."
    found = _imaging.segmentation(name, Table(columns, descriptions), about, None)
    for label, traces in reader.get_traces_dict().items():
        if traces is None or 0 in traces.shape:
            continue
        if label == "background" or tuple(traces.shape[1:]) != (len(ids),):
            session.warn(f"{session.path}: its {label} traces are not of the ROIs; left out.")
            continue
        data = _Rows(_slicer(traces, reader), traces.shape[0], (identity, label))
        fields = {"data": data, "description": f"roiextractors' {label} traces.", **timing}
        container = "DfOverF" if label == "dff" else "Fluorescence"
        merge(found, _imaging.roi_traces(safe_name(name, label), name, fields, container))
    images = {
        safe_name(label): (image, f"roiextractors' {label} image.")
        for label, image in reader.get_images_dict().items()
        if np.ndim(image) == 2
    }
    merge(found, _imaging.summary_images(name, images))
    return found


def _slicer(traces: Any, reader: Any) -> Callable[[int, int], Any]:
    """It holds on to the reader, whose end would close the file."""

    def read(start: int, stop: int, _: Any = reader) -> np.ndarray:
        return np.reshape(traces[start:stop, :], (stop - start, -1))

    return read
