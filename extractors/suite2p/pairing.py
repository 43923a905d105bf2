"""Finding the movie that a plane was made from."""

from dataclasses import dataclass

from exp2nwb.extractors._movies import Announced, chosen, end_to_end, movies, nearest
from exp2nwb.extractors.suite2p.folder import Plane

from exp2nwb import ConversionError, Session


@dataclass(frozen=True)
class Pair:
    movie: Announced  # it gives the frame times
    shares_plane: bool


def find_movie(session: Session, plane: Plane) -> Pair | None:
    """By the option, or else by the file names in its settings, or else by a unique size."""
    every = movies(session)
    stated = chosen(session, "movie", every)
    if stated == [] or not every:
        return None
    names = plane.movie_files
    if stated:
        candidates = stated
    elif names:
        candidates = [movie for movie in every if movie.files[0].name in names]
        candidates.sort(key=lambda movie: names.index(movie.files[0].name))
    else:
        candidates = [movie for movie in every if _has_size(plane, movie)]
    if not stated or len(stated) > 1:
        channel = (plane.number_of("functional_chan") or 1) - 1
        number = None if plane.is_strip else plane.number
        candidates = [m for m in candidates if m.plane in (None, number)]
        candidates = [m for m in candidates if m.channel in (None, channel)]
    if pair := _fitting(plane, candidates, is_named=bool(stated or names)):
        return pair
    sizes = ", ".join(f"{m.name} has {m.shape[0]}" for m in (stated or candidates or every)[:6])
    if stated:
        raise ConversionError(
            f"{plane.folder}: it has {plane.frames} frames, but {sizes}. Set the option `movie` to "
            "the series that it was made from, or to none."
        )
    session.warn(
        f"{plane.folder}: no movie is certainly the one that its {plane.frames} frames came from "
        f"({sizes}), so it has its own plane and is timed from 0 s. Set the option `movie` to a "
        "series, or to none."
    )
    return None


def _fitting(plane: Plane, candidates: list[Announced], is_named: bool) -> Pair | None:
    near = nearest(candidates, plane.folder)
    if len(near) == 1 and _has_frames(plane, near[0], is_named):
        movie = near[0]
        return Pair(movie, len(movie.shape) == 3 and _has_size(plane, movie))
    if not is_named:
        alike = [movie for movie in near if _has_frames(plane, movie, is_named)]
        return _fitting(plane, alike, is_named) if len(alike) == 1 else None
    for pieces in (near, candidates):
        joined = end_to_end(pieces) if len(pieces) > 1 else None
        if joined and joined.shape[0] == plane.frames:
            return Pair(joined, False)
    return None


def _has_frames(plane: Plane, movie: Announced, is_named: bool) -> bool:
    frames = movie.shape[0]
    if plane.frames in (None, frames):
        return True
    # Suite2p may drop an unfinished last volume, or be told to stop early.
    is_shortened = plane.frames == plane.number_of("frames_include") or (
        movie.plane is not None and plane.frames == frames - 1
    )
    return is_named and is_shortened and (plane.frames or 0) < frames


def _has_size(plane: Plane, movie: Announced) -> bool:
    if plane.size:
        return plane.size == movie.shape[1:3]
    _, width, height, *_ = movie.shape
    return all(
        max(roi["xpix"], default=0) < width and max(roi["ypix"], default=0) < height
        for roi in plane.rois
    )
