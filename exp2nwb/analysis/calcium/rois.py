"""ROIs from ImageJ's files or from a segmentation in the file, as weights on the movie's pixels."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from exp2nwb.analysis import choosing, movies
from exp2nwb.analysis.calcium.traces import mask_matrix
from exp2nwb.analysis.events import cell_texts
from exp2nwb.analysis.movies import Movie
from exp2nwb.analysis.parameters import Parameters
from exp2nwb.analysis.registry import installed_extractor
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.exp2dict.session import Session
from exp2nwb.model.errors import listing
from exp2nwb.model.values import Rows, Table

Mask = tuple[np.ndarray, np.ndarray, np.ndarray]  # x, y and weight


@dataclass
class Rois:
    masks: sparse.csr_array
    names: list[str]
    origin: str
    columns: dict[str, tuple[Any, str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def areas(self) -> np.ndarray:
        return np.diff(self.masks.indptr)

    def named(self, chosen: np.ndarray) -> str:
        return listing((self.names[row] for row in np.flatnonzero(chosen)), 8)


def given_rois(
    session: AnalysisSession, parameters: Parameters, channels: list[Movie]
) -> Rois | None:
    """None if they are to be found automatically."""
    name, movie = parameters.text("rois"), channels[0]
    tables = choosing.of_type(session, "PlaneSegmentation")
    if name is None:
        table = _default_segmentation(session, tables, channels)
    elif name.lower() == "auto":
        return None
    elif choosing.called(tables, name) and not Path(name).is_file():
        table = choosing.named(session, "rois", name, tables, "segmentation")
    else:
        return _from_imagej(session, _roi_file(session, name, tables), movie)
    parameters.keep("rois", "auto" if table is None else table.path)
    return None if table is None else _from_table(session, table, movie)


def _default_segmentation(
    session: AnalysisSession, tables: list[Any], channels: list[Movie]
) -> Any:
    def plane_of(item: Any) -> str | None:
        return getattr(item.get("imaging_plane"), "path", None)

    tables = [table for table in choosing.not_made_by(session, "calcium", tables) if table.rows]
    planes = {plane_of(movie.series) for movie in channels}
    if own := [table for table in tables if plane_of(table) in planes]:
        return choosing.only(session, "rois", own, "segmentation")
    imaged = {plane_of(series) for series in movies.imaging_series(session)}
    if loose := [table for table in tables if plane_of(table) not in imaged]:
        raise session.fault(
            f"nothing says whether {listing(table.path for table in loose)} was drawn on "
            f"{channels[0].path}. Give --rois {loose[0].name} if so, or else --rois auto."
        )
    return None


def _roi_file(session: AnalysisSession, name: str, tables: list[Any]) -> Path:
    for path in (Path(name).expanduser(), session.root / name):
        if name and path.exists():
            return path
    known = f" The file has {listing(table.name for table in tables)}." if tables else ""
    raise session.fault(
        f"--rois {name}: there is no such file, and no segmentation of that name.{known} Give "
        "ImageJ's RoiSet.zip, a segmentation's name, or auto."
    )


def _from_imagej(session: AnalysisSession, path: Path, movie: Movie) -> Rois:
    own = Session(path, options={"movie": "none"})
    parts = installed_extractor("imagej").parts(own).values()
    tables = [value for part in parts for value in part().values() if isinstance(value, Table)]
    if len(tables) != 1:
        raise session.fault(
            f"--rois {path}: it holds {len(tables)} sets of ImageJ ROIs. Give one RoiSet.zip, one "
            ".roi file or a folder of .roi files."
        )
    session.claim(*own._findings.claimed)
    for warning in own._findings.problems.warnings:
        if "covers no pixel" not in warning:  # which is said below, with the frame's size
            session.warn(warning)
    columns = tables[0].columns
    masks = [(m["x"], m["y"], m["weight"]) for m in _rows_of(columns["pixel_mask"])]
    return _fitted(session, masks, list(columns["roi_name"]), path.name, movie)


def _rows_of(column: Any) -> list[np.ndarray]:
    return np.split(column.values[:], np.asarray(column.ends, np.int64)[:-1])


def _from_table(session: AnalysisSession, table: Any, movie: Movie) -> Rois:
    if not table.rows:
        raise session.fault(f"{table.path} has no ROIs. Name another, or give --rois auto.")
    masks: list[Mask]
    if "pixel_mask" in table.colnames:
        masks = [(m["x"], m["y"], m["weight"]) for m in _rows_of(table["pixel_mask"])]
    elif "voxel_mask" in table.colnames:
        voxels = _rows_of(table["voxel_mask"])
        planes = {z for mask in voxels for z in np.unique(mask["z"])}
        if movie.plane is None and len(planes) > 1:
            raise session.fault(f"{table.path} spans several planes, and {movie.path} has one.")
        voxels = voxels if movie.plane is None else [m[m["z"] == movie.plane] for m in voxels]
        masks = [(m["x"], m["y"], m["weight"]) for m in voxels]
    elif "image_mask" in table.colnames:
        masks = _image_masks(session, table, movie)
    else:
        raise session.fault(f"{table.path} has no masks. Name another, or give --rois auto.")
    column = next((name for name in ("roi_name", "name") if name in table.colnames), "id")
    rois = _fitted(session, masks, cell_texts(table, column), table.path, movie)
    # An earlier run's table may be about to be replaced, so nothing may lean on it.
    if choosing.not_made_by(session, "calcium", [table]):
        rows = Rows(table.path, np.arange(table.rows))
        rois.columns["source_roi"] = (rows, "The row that its mask comes from.")
    return rois


def _image_masks(session: AnalysisSession, table: Any, movie: Movie) -> list[Mask]:
    pictures, masks = table["image_mask"], []
    if pictures.shape[1:3] != movie.shape or (pictures.ndim == 4 and movie.plane is None):
        raise session.fault(
            f"the masks of {table.path} have the shape {pictures.shape[1:]}, and the frames of "
            f"{movie.path} {movie.shape}. Name the series that they were drawn on."
        )
    for row in range(table.rows):
        picture = pictures[row][..., movie.plane] if pictures.ndim == 4 else pictures[row]
        x, y = np.nonzero(picture)
        masks.append((x, y, picture[x, y]))
    return masks


def _fitted(
    session: AnalysisSession, masks: list[Mask], names: list[str], origin: str, movie: Movie
) -> Rois:
    pixels, weights, is_cut = [], [], []
    for x, y, weight in masks:
        inside, counts = (x < movie.shape[0]) & (y < movie.shape[1]), weight > 0
        pixels.append((x.astype(np.int64) * movie.shape[1] + y)[inside & counts])
        weights.append(weight[inside & counts])
        is_cut.append(not inside.all())
    rois = Rois(mask_matrix(pixels, weights, movie.shape), names, origin)
    frame = f"the {movie.shape[0]} x {movie.shape[1]} frames of {movie.path}"
    is_empty = rois.areas == 0
    if is_empty.all():
        raise session.fault(
            f"every ROI of {origin} lies outside {frame}, or is empty. Give the ROIs that were "
            "drawn on this movie."
        )
    if is_empty.any():
        session.warn(
            f"{origin}: the ROIs {rois.named(is_empty)} lie outside {frame}, or are empty, so "
            "their traces are NaN. Check that they were drawn on this movie."
        )
    if (partly := np.array(is_cut) & ~is_empty).any():
        session.warn(
            f"{origin}: the ROIs {rois.named(partly)} lie partly outside {frame}. Only their "
            "pixels inside count."
        )
    return rois
