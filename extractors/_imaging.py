"""What imaging formats share: planes, photon series, masks, traces and stated frame times."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors._timing import time_fields

from exp2nwb import ConversionError, Link, Ragged, Rows, Session, Table, read_table

MICROSCOPE = "general.devices.microscope"
OPHYS = "processing.ophys"

Dictionaries = dict[str, Dictionary]


def merge(into: Dictionaries, more: Dictionaries) -> None:
    for pstring, fields in more.items():
        into.setdefault(pstring, {}).update(fields)


def name_in_session(session: Session, folder: Path, stem: str) -> str:
    """A name that tells files of one name in different folders apart."""
    is_inside = folder.is_relative_to(session.root)
    return safe_name(*folder.relative_to(session.root).parts if is_inside else [folder.name], stem)


def plane_of(name: str) -> str:
    return f"general.optophysiology.{name}"


def imaging_plane(name: str, description: str) -> Dictionaries:
    """Wavelengths, indicator and location are left for the metadata, and so listed as unknown."""
    plane = plane_of(name)
    return {
        "general.devices": {f"{MICROSCOPE}.neurodata_type": "Device"},
        "general.optophysiology": {
            f"{plane}.description": description,
            f"{plane}.device": Link(MICROSCOPE),
            f"{plane}.channel.neurodata_type": "OpticalChannel",
        },
    }


def photon_series(name: str, kind: str, fields: Dictionary) -> Dictionaries:
    """A series with the imaging plane and microscope that NWB requires of it."""
    series = {
        **fields,
        "neurodata_type": kind,
        "imaging_plane": Link(plane_of(name)),
        "dimension": list(fields["data"].shape[1:]),
    }
    return {
        f"acquisition.{name}": {f"acquisition.{name}": series},
        **imaging_plane(name, f"The plane imaged in acquisition.{name}."),
    }


def photon_kind(session: Session) -> str:
    is_one = _options.choice(session, "photons", ("2", "1")) == "1"
    return "OnePhotonSeries" if is_one else "TwoPhotonSeries"


def mask_column(masks: Sequence[Sequence[Any]]) -> dict[str, Ragged]:
    """Each mask is its pixels' x, y, perhaps z, and weight. x is the column of a picture."""
    axes = "xyz" if masks and len(masks[0]) == 4 else "xy"
    ends = np.cumsum([len(mask[0]) for mask in masks], dtype=np.int64)
    layout = np.dtype([*((axis, "u4") for axis in axes), ("weight", "f4")])
    pixels = np.empty(ends[-1] if masks else 0, layout)
    for mask, end in zip(masks, ends, strict=True):
        for field, values in zip((*axes, "weight"), mask, strict=True):
            pixels[field][end - len(mask[0]) : end] = values
    return {"voxel_mask" if "z" in axes else "pixel_mask": Ragged(pixels, ends)}


def _in_ophys(key: str, container: str | None, fields: Dictionary) -> Dictionaries:
    module = {f"{OPHYS}.description": "Regions of interest, and what was measured in them."}
    if container:
        module[f"{OPHYS}.{container}.neurodata_type"] = container
    return {OPHYS: module, key: fields}


def segmentation(name: str, rois: Table, description: str, movie: str | None) -> Dictionaries:
    """The ROIs lie in the imaging plane of the series `movie`, or else in one of their own."""
    key = f"{OPHYS}.ImageSegmentation.{name}"
    plane = movie or f"{name}_plane"
    fields = {key: rois, f"{key}.description": description}
    found = _in_ophys(
        key, "ImageSegmentation", {**fields, f"{key}.imaging_plane": Link(plane_of(plane))}
    )
    return found if movie else found | imaging_plane(plane, f"The plane of the ROIs in {key}.")


def roi_traces(
    name: str, rois: str, fields: Dictionary, container: str = "Fluorescence"
) -> Dictionaries:
    """`fields["data"]` is time by ROI, with a column for each row of the segmentation `rois`."""
    key = f"{OPHYS}.{container}.{name}"
    rows = Rows(f"{OPHYS}.ImageSegmentation.{rois}", np.arange(fields["data"].shape[1]))
    series = {"unit": "n.a.", **fields, "rois": rows, "rois.description": "The ROI of each column."}
    return _in_ophys(key, container, {key: series})


def summary_images(name: str, images: Mapping[str, tuple[np.ndarray, str]]) -> Dictionaries:
    """Each image comes as rows by columns with its description, and is stored as x by y."""
    key = f"{OPHYS}.{name}_images"
    fields: Dictionary = {"neurodata_type": "Images", "description": f"Summary images of {name}."}
    for label, (image, description) in images.items():
        fields[label] = np.asarray(image).T
        fields[f"{label}.neurodata_type"] = "GrayscaleImage"
        fields[f"{label}.description"] = description
    return _in_ophys(key, None, {key: fields}) if images else {}


def stated_times(session: Session, frames: int, source: Path) -> Dictionary | None:
    """The time fields that the option `timestamps` or `rate` gives, if either is set."""
    file = _options.text(session, "timestamps")
    if file is None:
        rate = _options.number(session, "rate")
        return {"rate": rate} if rate else None
    path = next((p for p in (session.root / file, Path(file)) if p.is_file()), session.root / file)
    sheet = read_table(path)
    session.claim(path)
    header = sheet.headers[0] if len(sheet.headers) == 1 else ""
    if not header or not _is_seconds(header):
        raise ConversionError(f"{path}: expected one column of seconds, found {sheet.headers}.")
    times = sheet.numbers(header).astype(np.float64)
    if len(times) != frames or not (np.diff(times, prepend=-np.inf) > 0).all():
        raise ConversionError(
            f"{path}: it has {len(times)} timestamps for the {frames} frames of {source.name}. "
            "Give one for each frame, and make sure that they rise."
        )
    return time_fields(times, tolerance=1e-6)


def _is_seconds(header: str) -> bool:
    from exp2nwb.extractors.table.headers import SECONDS, Header, time_unit

    return SECONDS.get(time_unit(Header.parse(header).unit or "s") or "") == 1
