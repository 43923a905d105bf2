"""The movies of a session, as the extractors of ROIs, traces and poses see them.

`session.recordings` lists only electrical series. So a movie's extractor announces it here, and
those that follow it set FOLLOWS_RECORDINGS in order to run last.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary, ref

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors._timing import time_fields

from exp2nwb import ConversionError, Session

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Announced:
    """The series `acquisition.<name>`."""

    name: str
    files: Sequence[Path]
    shape: tuple[int, ...]  # time, x, y and perhaps z
    timing: Dictionary  # its rate and starting_time, or its timestamps
    start: datetime | None = None  # the zero of its source's clock
    is_video: bool = False
    plane: int | None = None  # counted from 0, where its files hold several
    channel: int | None = None  # likewise
    sessions: tuple[ref[Session], ...] = ()  # of the sources that gave it

    def times(self) -> np.ndarray | None:
        if self.timing.get("timestamps") is not None:
            return np.asarray(self.timing["timestamps"], np.float64)
        rate, start = self.timing.get("rate"), self.timing.get("starting_time", 0.0)
        return np.arange(self.shape[0]) / rate + start if rate else None

    def timing_of(self, frames: np.ndarray) -> Dictionary:
        """The time fields of a series that has a sample for each of these frames."""
        if self.timing.get("timestamps") is None and frames[-1] == len(frames) - 1:
            return dict(self.timing)
        times = self.times()
        return {"rate": None} if times is None else {"timestamps": times[frames]}


_movies: WeakKeyDictionary[Session, list[Announced]] = WeakKeyDictionary()
_taken: WeakKeyDictionary[Session, list[Path]] = WeakKeyDictionary()


def _of_conversion(board: WeakKeyDictionary[Session, list[T]], session: Session) -> Iterator[T]:
    # The sources of one conversion, and only they, are handed the very same root.
    for other, items in list(board.items()):
        if other.root is session.root:
            yield from items


def announce(session: Session, movie: Announced) -> None:
    _movies.setdefault(session, []).append(replace(movie, sessions=(ref(session),)))


def untaken(session: Session, paths: Sequence[Path]) -> list[Path]:
    """Take those paths that no earlier source took.

    A source that runs last claims its files after detection, which therefore offers them again.
    """
    taken = set(_of_conversion(_taken, session))
    _taken[session] = [path for path in dict.fromkeys(paths) if path not in taken]
    return list(_taken[session])


def movies(session: Session, videos: bool = False) -> list[Announced]:
    found = _of_conversion(_movies, session)
    return [_as_stated(session, movie) for movie in found if movie.is_video == videos]


def _as_stated(session: Session, movie: Announced) -> Announced:
    """The metadata wins over a movie's own times, so it does so for what follows the movie."""
    key = f"acquisition.{movie.name}"
    if (stamps := session.metadata.get(f"{key}.timestamps")) is not None:
        is_whole = np.shape(stamps) == movie.shape[:1]
        return replace(movie, timing={"timestamps": stamps}, start=None) if is_whole else movie
    rate = session.metadata.get(f"{key}.rate", session.metadata.get(f"{key}.starting_time.rate"))
    if isinstance(rate, int | float) and rate > 0:
        movie = replace(movie, timing={**movie.timing, "rate": float(rate)})
    if isinstance(start := session.metadata.get(f"{key}.starting_time"), int | float):
        movie = replace(movie, timing={**movie.timing, "starting_time": float(start)}, start=None)
    return movie


def chosen(session: Session, option: str, among: Sequence[Announced]) -> list[Announced] | None:
    """What an option names by series or by file: nothing for `none`, and None if it is not set."""
    name = _options.text(session, option)
    if name is None or name.lower() == "none":
        return None if name is None else []
    found = [movie for movie in among if movie.name == name.removeprefix("acquisition.")] or [
        movie for movie in among if any(file.match(name) for file in movie.files if name)
    ]
    if not found:
        raise ConversionError(
            f"{session.path}: the option {option} is {name!r}, but the session has no such series. "
            f"Give one of: {', '.join([*(movie.name for movie in among), 'none'])}."
        )
    return found


def nearest(among: Sequence[Announced], path: Path) -> list[Announced]:
    """Those whose folders share the most with the path."""
    above = {path, *path.parents}
    shared = [len(above.intersection(movie.files[0].parents)) for movie in among]
    return [movie for movie, depth in zip(among, shared, strict=True) if depth == max(shared)]


def end_to_end(pieces: Sequence[Announced]) -> Announced | None:
    """Several movies as one, if their clocks say how they follow each other."""
    first, times = pieces[0], []
    for piece in pieces:
        own = piece.times()
        if own is None or piece.start is None or first.start is None:
            return None
        times.append(own + (piece.start - first.start).total_seconds())
    joined = np.concatenate(times)
    if not (np.diff(joined) > 0).all():
        return None
    shape, sessions = (len(joined), *first.shape[1:]), tuple(s for p in pieces for s in p.sessions)
    return replace(first, shape=shape, timing=time_fields(joined, 1e-6), sessions=sessions)


def follow(session: Session, movie: Announced | None) -> None:
    """Times that are copied from a movie move with its `sync`. Without one they are our own."""
    for leader in [weak() for weak in movie.sessions] if movie else [None]:
        session.follow(leader or session)


def on_one_clock(session: Session, followed: Sequence[Announced]) -> Dictionary:
    """The `top_datasets` that make a source's times move as those of the movies it follows."""
    starts = {movie.start for movie in followed}
    if len(starts) > 1:
        raise ConversionError(
            f"{session.path}: its parts follow movies on different clocks. List each part under "
            "`sources`."
        )
    return {"session_start_time": starts.pop()} if any(starts) else {}
