"""When each file begins.

Within a run, firstSample counts exactly from the start of acquisition. Between runs there is only
the wall clock, to the second.
"""

from datetime import datetime, timedelta

from exp2nwb.extractors import _options
from exp2nwb.extractors.spikeglx.header import Header

from exp2nwb import ConversionError, Session

_WALL_CLOCK_SLACK = 5.0  # seconds


def place_in_time(
    session: Session, headers: list[Header]
) -> tuple[datetime | None, dict[Header, float]]:
    """The instant of time 0, and each file's first sample in seconds from it."""
    counted = {h: h.number("firstSample", 0, least=0) / h.rate for h in headers}
    created = {header: _created(session, header) for header in headers}
    clocks: list[list[Header]] = []
    for header in sorted(headers, key=counted.__getitem__):
        same = (c for c in clocks if _share_a_clock(c[0], header, counted, created))
        if clock := next(same, None):
            clock.append(header)
        else:
            clocks.append([header])
    walls = [created[clock[0]] for clock in clocks]
    if len(clocks) > 1 and None in walls:
        raise clocks[walls.index(None)][0].fault("fileCreateTime", "is needed to order the runs")
    zero = min(filter(None, walls), default=None)
    lead = 0.0
    if _options.choice(session, "zero", ("recording", "acquisition")) == "acquisition":
        lead = counted[clocks[walls.index(zero)][0]]
    starts: dict[Header, float] = {}
    for clock, wall in zip(clocks, walls, strict=True):
        offset = (wall - zero).total_seconds() if wall and zero else 0.0
        starts |= {
            header: counted[header] + (lead + offset - counted[clock[0]]) for header in clock
        }
    if len(clocks) > 1:
        session.note(f"{len(clocks)} runs are placed by the computer's clock, to about a second")
    return zero and zero - timedelta(seconds=lead), starts


def _created(session: Session, header: Header) -> datetime | None:
    # CatGT moves the recording's time aside and writes its own.
    stated = header.fields.get("fileCreateTime_original") or header.fields.get("fileCreateTime")
    try:
        return session.localize(stated, header.path) if stated else None
    except ConversionError as error:
        raise header.fault("fileCreateTime", f"is {stated!r}, which is not a time") from error


def _share_a_clock(
    a: Header, b: Header, counted: dict[Header, float], created: dict[Header, datetime | None]
) -> bool:
    if any("firstSample" not in header.fields for header in (a, b)):
        return False
    if (a.run, a.gate, a.original_run) == (b.run, b.gate, b.original_run):
        return True
    first, second = created[a], created[b]
    if a.original_run != b.original_run or first is None or second is None:
        return False
    elapsed = counted[b] - counted[a]
    return abs((second - first).total_seconds() - elapsed) < _WALL_CLOCK_SLACK + 1e-4 * elapsed
