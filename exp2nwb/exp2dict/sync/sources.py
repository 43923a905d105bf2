"""Putting each source that has `sync`, and those that follow it, on the session's clock."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from exp2nwb.exp2dict.clock import clock_zero, set_clock
from exp2nwb.exp2dict.folder import Folder, absolute
from exp2nwb.exp2dict.metadata import Metadata
from exp2nwb.exp2dict.source import Source
from exp2nwb.exp2dict.sync.frames import match_frames
from exp2nwb.exp2dict.sync.matching import Hint, Match, match
from exp2nwb.exp2dict.sync.moving import Move, moved
from exp2nwb.exp2dict.sync.report import Alignment, record
from exp2nwb.exp2dict.sync.request import Side, SyncRequest, parse_request
from exp2nwb.exp2dict.sync.series import Series, series_in, values_of
from exp2nwb.exp2dict.sync.sides import file_times, holds, path_times
from exp2nwb.model.errors import ConversionError, Problems, describe, listing
from exp2nwb.model.keys import Key, alias, did_you_mean, dotted, split_key
from exp2nwb.model.values import Table

_WALL_CLOCK_DOUBT = 0.9  # seconds; start times cannot settle a train that repeats faster
_SAFE_PERIOD = 4.0


def one_clock(
    sources: Sequence[Source], metadata: Metadata, folder: Folder, problems: Problems
) -> datetime | None:
    """Move every source's times to the session's clock, and return its zero."""
    synced = [source for source in sources if is_synced(source, sources)]
    clocks = _Clocks(sources, synced, metadata, folder, problems)
    # Pulses override a start time, which must therefore not shift the other sources either.
    clocks.start = set_clock([s for s in sources if s not in synced], metadata, problems)
    for source in synced:
        clocks.move(source)
    record([alignment for source in sources for alignment in source.alignments])
    return clocks.start or min((source.start for source in synced if source.start), default=None)


def is_synced(source: Source, sources: Sequence[Source]) -> bool:
    return any(one.sync is not None for one in (source, *_leaders(source, sources)))


def _leaders(source: Source, sources: Sequence[Source]) -> list[Source]:
    return [other for other in sources if other.session in source.session._findings.clocks]


class _Clocks:
    def __init__(
        self,
        sources: Sequence[Source],
        synced: list[Source],
        metadata: Metadata,
        folder: Folder,
        problems: Problems,
    ) -> None:
        self.sources, self.synced, self.metadata = sources, synced, metadata
        self.folder, self.problems = folder, problems
        self.start: datetime | None = None
        self._unmoved = {s: values_of(s.entries, metadata.entries) for s in sources if synced}
        self._moves: dict[Source, Move | None] = {}
        self._pending: list[Source] = []

    def move(self, source: Source) -> Move | None:
        """None if it failed, which has been reported."""
        if source in self._pending:
            circle = " and ".join(other.origin for other in self._pending)
            raise ConversionError(f"{circle} refer to each other. Leave one without `sync`.")
        if source not in self._moves:
            self._pending.append(source)
            move, own = None, Problems()
            with own.collect(f"{source.origin}: sync"):
                if not source.failed:
                    move = self._followed(source) if source.sync is None else self._matched(source)
                if move:
                    self._apply(source, move)
            self._pending.pop()
            self._moves[source] = move
            if source.session.stub_seconds and own.errors:
                self.problems.warn(f"{own.errors[0]} (This stub, of few pulses, is not synced.)")
            else:
                self.problems.include(own)
                source.failed = source.failed or move is None
        return self._moves[source]

    def _followed(self, source: Source) -> Move | None:
        leaders = _leaders(source, self.sources)
        if len(leaders) > 1:
            raise ConversionError(
                f"its times come from {' and '.join(s.origin for s in leaders)}, whose clocks "
                "differ. List each of its parts under `sources`, or give it a `sync` of its own."
            )
        if move := self.move(leaders[0]):
            source.session.note(f"its times move with those of {leaders[0].origin}")
        return move

    def _apply(self, source: Source, move: Move) -> None:
        values, stated = self._unmoved[source], self.metadata.entries
        series = {one.key for one in series_in(source.entries, values)}
        for key in [key for key in stated if alias(key)[:-1] in series]:
            if alias(key)[-1] == "rate":
                del stated[key]  # it counts on the source's own clock, and is in `values`
            elif alias(key)[-1] in ("starting_time", "timestamps"):
                raise ConversionError(f"the metadata sets {dotted(key)} too. Keep one of the two.")
        source.parts = {p: moved(e, values, move, self.problems) for p, e in source.parts.items()}

    def _matched(self, source: Source) -> Move | None:
        request = parse_request(source.sync)
        owner = self._owner(request.reference, source, "reference")
        if owner and (owner.failed or (owner in self.synced and not self.move(owner))):
            return None
        reference = self._times(request.reference, source, owner, is_own=False)
        movies = self._movies(source, request.own)
        if movies:
            if request.offset is not None:
                raise ConversionError("one pulse per frame needs no `offset`. Leave it out.")
            found = match_frames(movies, reference)
            move = Move(found.clock, per_frame=True, untimed=not movies[0].is_timed)
        else:
            found = self._match_pulses(source, request, owner, reference)
            move = Move(found.clock)
        if owner is None:
            self._check_file_clock(source, request.reference)
        alignment = Alignment(source, None, self._label(request.reference), found, move.untimed)
        alignment.tell(self.problems)
        source.alignments.append(alignment)
        return move

    def _match_pulses(
        self, source: Source, request: SyncRequest, owner: Source | None, reference: np.ndarray
    ) -> Match:
        assert request.own
        own = self._times(request.own, source, self._owner(request.own, source, "own"), is_own=True)
        zero, hint = clock_zero(source), None
        if request.offset is not None:
            hint = Hint(request.offset)
        elif zero and self.start and (owner is None or owner in self.synced or clock_zero(owner)):
            hint = Hint(zero.timestamp() - self.start.timestamp(), _WALL_CLOCK_DOUBT)
        own, reference = (np.unique(times[np.isfinite(times)]) for times in (own, reference))
        found = match(own, reference, hint)
        if found.period and hint and hint.doubt:
            chose = f"its pulses repeat every {found.period:.4g} s, so start times chose the match"
            if found.period < _SAFE_PERIOD:
                self.problems.warn(
                    f"{source.origin}: {chose}. If they may be {0.7 * found.period:.2g} s off, "
                    "give `offset` in `sync`."
                )
            else:
                source.session.note(chose)
        return found

    def _movies(self, source: Source, own: Side | None) -> list[Series]:
        """The series whose frames are the own pulses; none if `own` names real ones."""
        every = series_in(source.entries, self._unmoved[source])
        movies = [series for series in every if series.is_movie]
        if own:
            return [movie for movie in movies if movie.key == _key(own) and not own.selectors]
        if not (movies or (every and source.extractor.follows_recordings)):
            raise ConversionError("it has no frames, so `own` is needed. Name its own pulses.")
        return movies or every

    def _file(self, side: Side, source: Source) -> Path | None:
        name = side.path.replace("\\", "/")
        try:
            homes = (self.folder.root, source.session.path, Path.cwd())
            return next((absolute(home / name) for home in homes if (home / name).is_file()), None)
        except (OSError, ValueError):
            return None

    def _label(self, side: Side) -> str:
        path = Path(side.path)
        return path.name if path.is_absolute() and path.is_file() else str(side)

    def _owner(self, side: Side, source: Source, role: str) -> Source | None:
        """The source that holds an NWB path, or None for a file."""
        if self._file(side, source):
            return None
        key = _key(side)
        owners = [s for s in self.sources if key and holds(values_of(s.entries), key)]
        if role == "own" and source in owners:
            return source
        others = [owner for owner in owners if owner is not source]
        if len(others) == 1:
            if role == "own" and clock_zero(others[0]) not in (None, clock_zero(source)):
                raise ConversionError(
                    f"`own` is {side}, which is on the clock of {others[0].origin}. Name pulses "
                    "that this source recorded; `own` and `reference` may be swapped."
                )
            return others[0]
        if owners:
            raise ConversionError(
                f"`{role}` is {side}, which comes from {' and '.join(s.origin for s in owners)}. "
                "Name pulses that one other source gives."
            )
        paths = [
            dotted(key if isinstance(entry.value, Table) else key[:-1])
            for other in self.sources
            for key, entry in other.entries.items()
            if key[0] != "general" and (key[-1] == "data" or isinstance(entry.value, Table))
        ]
        known = [*paths, *map(self.folder.label, self.folder.paths)]
        raise ConversionError(
            f"`{role}` is {side.path}, which is neither a file in {self.folder.root} nor an NWB "
            f"path.{did_you_mean(side.path, known)} The session has: {listing(paths) or 'none'}."
        )

    def _times(self, side: Side, source: Source, owner: Source | None, is_own: bool) -> np.ndarray:
        try:
            if file := self._file(side, source):
                self.folder.claims.setdefault(file, "sync")
                source.files = [*source.files, file]
                return file_times(file, side)
            assert owner
            now = values_of(owner.entries, self.metadata.entries)
            return path_times(self._unmoved[owner] if is_own else now, _key(side), side.selectors)
        except (ConversionError, OSError) as error:
            raise ConversionError(f"{side.path}: {describe(error)}") from error

    def _check_file_clock(self, source: Source, side: Side) -> None:
        """A file does not say whose clock it is on, which matters once the clocks differ."""
        shifted = [
            other.origin
            for other in self.sources
            if other not in self.synced and other.start and other.start != self.start
        ]
        if shifted:
            self.problems.warn(
                f"{source.origin}: sync: the times in {side.path} are taken to count from "
                f"session_start_time, but {listing(shifted)} began at another moment. If they "
                "count from there, make `reference` the NWB path of its pulses."
            )


def _key(side: Side) -> Key:
    try:
        return split_key(side.path)
    except ConversionError:
        return ()
