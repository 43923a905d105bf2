"""When each stream of a session has data."""

from dataclasses import dataclass, field

import numpy as np

from exp2nwb.model.errors import describe
from exp2nwb.viewer.content.clocks import clock_of
from exp2nwb.viewer.content.events import Events
from exp2nwb.viewer.content.kinds import SERIES, kind_of, objects
from exp2nwb.viewer.content.nodes import Content, Node
from exp2nwb.viewer.content.spikes import Units

TIMED = (*SERIES, "units", "intervals", "events")

_MOST_PIECES = 500
_MOST_SPIKES = 3_000_000


@dataclass
class Stream:
    """`pieces` has the start and stop of each stretch of data, or of each event or interval.

    If `merged`, there were too many, and those closest together are drawn as one. If `sampled`,
    only some of the times were read. A stream with an `error`, or with no data, has no pieces.
    """

    path: str
    kind: str
    type: str | None = None
    count: int = 0  # samples, spikes or rows
    rate: float | None = None
    gaps: int = 0
    pieces: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    merged: bool = False
    sampled: bool = False
    warning: str | None = None
    error: str | None = None


def streams(content: Content) -> list[Stream]:
    return [stream_of(node) for node in objects(content, *TIMED)]


def stream_of(node: Node) -> Stream:
    return node.content.remember(("stream", node.path), lambda: _stream(node))


def _stream(node: Node) -> Stream:
    stream = Stream(node.path, kind_of(node), node.type)
    try:
        if stream.kind in ("trace", "movie"):
            _add_samples(stream, node)
        elif stream.kind == "units":
            _add_spikes(stream, Units(node))
        else:
            events = Events(node)
            known = np.isfinite(events.starts)
            stream.count = len(known)
            stream.pieces = np.column_stack([events.starts[known], events.stops[known]])
    except Exception as error:
        stream.error = describe(error)
    if len(stream.pieces) > _MOST_PIECES:
        stream.pieces, stream.merged = _merged(stream.pieces), True
    return stream


def _add_samples(stream: Stream, node: Node) -> None:
    clock = clock_of(node)
    stream.count, stream.rate, stream.error = clock.count, clock.rate, clock.problem
    stream.gaps, stream.sampled, stream.warning = len(clock.gap_rows), clock.sampled, clock.warning
    if clock.span and not clock.problem:
        stream.pieces = np.r_[clock.span[0], clock.gaps.ravel(), clock.span[1]].reshape(-1, 2)


def _add_spikes(stream: Stream, units: Units) -> None:
    stream.count, stream.sampled = units.spikes, units.spikes > _MOST_SPIKES
    count = max(1, units.count * _MOST_SPIKES // units.spikes) if stream.sampled else None
    if span := units.span_of(0, count):
        stream.pieces = np.array([span])


def _merged(pieces: np.ndarray) -> np.ndarray:
    """Keep the widest breaks."""
    pieces = pieces[np.argsort(pieces[:, 0], kind="stable")]
    starts, reach = pieces[:, 0], np.maximum.accumulate(pieces[:, 1])
    breaks = starts[1:] - reach[:-1]
    # Equal breaks are all kept or all closed: keeping some would show a pattern that is not there.
    least = max(np.partition(breaks, -_MOST_PIECES)[-_MOST_PIECES], 0) * 1.001
    kept = np.flatnonzero(breaks > max(least, (reach[-1] - starts[0]) / (4 * _MOST_PIECES)))
    return np.column_stack([starts[np.r_[0, kept + 1]], reach[np.r_[kept, -1]]])
