"""One timeline of every stream, with its gaps."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from exp2nwb.viewer.content import Stream
from exp2nwb.viewer.report.blocks import Block, Section, clipped, duration_text
from exp2nwb.viewer.report.figures import ALARM, COLOURS, SECONDS, as_svg, label, new_figure

_MOST_ROWS = 70
_MOST_VECTOR_PIECES = 1500
_FAMILIES = {"samples": COLOURS[0], "intervals": COLOURS[1], "events": COLOURS[2]}
_FAMILIES["spikes"] = COLOURS[3]
_FAMILY_OF = {"trace": "samples", "movie": "samples", "units": "spikes", "snippets": "spikes"}
_FAMILY_OF |= {"intervals": "intervals", "epochs": "intervals"}
# Ever coarser names for rows, as a patch-clamp file has a series for each of its sweeps.
_ROW_NAMES: tuple[Callable[[Stream], str], ...] = (
    lambda stream: stream.path[1:],
    lambda stream: re.sub(r"\d+", "#", stream.path[1:]),
    lambda stream: f"{stream.path[1:].rpartition('/')[0]}/* {stream.kind}",
    lambda stream: stream.kind,
)


def span_of(streams: list[Stream]) -> tuple[float, float] | None:
    pieces = np.concatenate([np.empty((0, 2)), *(stream.pieces for stream in streams)])
    return (float(pieces.min()), float(pieces.max())) if len(pieces) else None


def timeline_section(streams: list[Stream]) -> Section:
    section = Section("Timeline", 700_000)
    if span := span_of(streams):
        section.add(_picture(streams, span))
    if streams:
        header = ("Stream", "Type", "Count", "Rate (Hz)", "From (s)", "To (s)", "Gaps", "Remarks")
        worst_first = sorted(streams, key=lambda s: not (s.error or s.warning or s.gaps))
        section.add(Block(header=header, rows=list(map(_row, worst_first)), style="scrolls"))
    else:
        section.notes.append("Nothing in this file has times.")
    return section


def _picture(streams: list[Stream], span: tuple[float, float]) -> Block:
    for name_of in _ROW_NAMES:
        rows = defaultdict(list)
        for stream in streams:
            rows[name_of(stream)].append(stream)
        if len(rows) <= _MOST_ROWS:
            break
    figure = new_figure(0.9 + 0.22 * len(rows))
    axes, shown = figure.subplots(), {}
    is_dense = sum(len(stream.pieces) for stream in streams) > _MOST_VECTOR_PIECES
    for place, own in enumerate(rows.values()):
        family = _FAMILY_OF.get(own[0].kind, "events")
        pieces = np.concatenate([stream.pieces for stream in own])
        if not len(pieces):
            reason = "cannot be timed; see below" if own[0].error else "empty"
            axes.text(0.01, place, reason, va="center", transform=axes.get_yaxis_transform())
            continue
        shown[family] = _FAMILIES[family]
        _bars(axes, pieces, place, 0.62, _FAMILIES[family], is_dense)
        gaps = [np.c_[s.pieces[:-1, 1], s.pieces[1:, 0]] for s in own if s.gaps]
        if gaps:
            shown["gap"] = ALARM
            _bars(axes, np.concatenate(gaps), place, 0.26, ALARM, is_dense)
    names = [label(name) + f" ({len(own)})" * (len(own) > 1) for name, own in rows.items()]
    margin = 0.01 * (span[1] - span[0] or 1)
    axes.set(xlim=(span[0] - margin, span[1] + margin), ylim=(len(rows) - 0.4, -0.6))
    axes.set(xlabel=SECONDS, yticks=range(len(rows)), yticklabels=names, axisbelow=True)
    axes.grid(axis="x")
    keys = [Line2D([], [], color=colour, linewidth=6) for colour in shown.values()]
    figure.legend(keys, list(shown), loc="outside upper right", ncols=len(keys))
    caption = f"{len(streams)} streams over {duration_text(span[1] - span[0])}."
    if any(stream.merged for stream in streams):
        caption += " Marks too close to tell apart are drawn as one."
    return Block(caption=caption, svg=as_svg(figure, dpi=170))


def _bars(axes: Any, pieces: np.ndarray, at: int, height: float, colour: str, dense: bool) -> None:
    """The edge keeps a moment, or a gap of one sample, in sight."""
    spans = np.c_[pieces[:, 0], pieces[:, 1] - pieces[:, 0]]
    axes.broken_barh(spans, (at - height / 2, height), color=colour, lw=0.6, rasterized=dense)


def _row(stream: Stream) -> list[str]:
    ends = [f"{time:.3f}" for time in span_of([stream]) or ()] or ["", ""]
    sampled = "Only some of its times were read." if stream.sampled else None
    return [
        clipped(stream.path, 200),
        clipped(stream.type or "", 60),
        f"{stream.count:,}",
        f"{stream.rate:.7g}" if stream.rate else "",
        *ends,
        f"{stream.gaps:,}" if stream.gaps else "",
        clipped(" ".join(filter(None, (stream.error, stream.warning, sampled))), 400),
    ]
