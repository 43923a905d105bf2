"""What the summary and the file say of each match."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

from exp2nwb.exp2dict.source import Source
from exp2nwb.exp2dict.sync.matching import Match
from exp2nwb.model.errors import Problems
from exp2nwb.model.values import Entry, Table

_PART = "processing.sync"
_ROUGH = 5e-3  # seconds
_FEW = 5  # pairs; fewer can be luck if the intervals are round numbers
_COLUMNS = {
    "clock": "The source or stream whose times were moved.",
    "reference": "The pulses that it was moved onto.",
    "matched": "How many pulses were paired.",
    "own_pulses": "How many pulses or frames it had.",
    "reference_pulses": "How many pulses the reference had.",
    "offset": "Reference time minus own time at the first paired pulse, in seconds.",
    "drift_ppm": "How much faster the reference's clock ran, in parts per million.",
    "residual": "The root mean square distance between paired pulses afterwards, in seconds.",
}


@dataclass(frozen=True)
class Alignment:
    source: Source
    stream: str | None
    reference: str
    match: Match
    untimed: bool = False  # its frames had no clock that could drift

    def tell(self, problems: Problems) -> None:
        found, origin = self.match, self.source.origin
        drift = "" if self.untimed else f", drift {found.drift_ppm:+.2f} ppm"
        self.source.session.note(
            f"{f'{self.stream} is ' if self.stream else ''}synced to {self.reference}: "
            f"{len(found.own)} pulses matched (of {found.counts[0]} own and {found.counts[1]} "
            f"reference), offset {found.offset:+.6f} s{drift}, "
            f"residual {found.residual * 1e3:.3f} ms"
        )
        place = f"{origin}: {self.stream or 'sync'}"
        if found.unpaired:
            problems.warn(
                f"{place}: from {found.unpaired[0]:.3f} to {found.unpaired[1]:.3f} s of its own "
                "clock both sides have pulses, but none match, so its times there may be wrong. "
                "Check whether a clock jumped or samples were lost."
            )
        if found.period is None and len(found.own) < min(_FEW, *found.counts):
            problems.warn(
                f"{place}: the match rests on only {len(found.own)} pulses, and each side has "
                "others that do not match. Check the offset against an event that both recorded."
            )
        if found.residual > _ROUGH:
            problems.warn(
                f"{place}: matched pulses still differ by {found.residual * 1e3:.1f} ms, and its "
                "times may too. Check that both sides are the same line and the same edge."
            )

    def row(self) -> tuple[object, ...]:
        found, origin = self.match, self.source.origin
        clock = f"{origin}: {self.stream}" if self.stream else origin
        drift = nan if self.untimed else found.drift_ppm
        counts = (len(found.own), *found.counts)
        return (clock, self.reference, *counts, found.offset, drift, found.residual)


def record(alignments: Sequence[Alignment]) -> None:
    """One table for the session, which the first of the sources gives."""
    if not alignments:
        return
    source, home = alignments[0].source, tuple(_PART.split("."))
    columns = map(list, zip(*(alignment.row() for alignment in alignments), strict=True))
    values = {
        (*home, "description"): "How the sources were put on one clock.",
        (*home, "clocks"): Table(dict(zip(_COLUMNS, columns, strict=True)), _COLUMNS, times=[]),
        (*home, "clocks", "description"): "Each clock that was matched to another by its pulses.",
    }
    entries = {key: Entry(value, source.origin, _PART) for key, value in values.items()}
    source.parts[f"{_PART}.clocks" if _PART in source.parts else _PART] = entries
