"""Aligning the streams of one source by the sync line that they share, unasked."""

from collections import defaultdict
from contextlib import suppress
from itertools import product

import numpy as np

from exp2nwb.exp2dict.session import SyncLine
from exp2nwb.exp2dict.source import Source
from exp2nwb.exp2dict.sync.matching import Hint, Match, match
from exp2nwb.exp2dict.sync.moving import Move, moved
from exp2nwb.exp2dict.sync.pairing import FEWEST
from exp2nwb.exp2dict.sync.report import Alignment
from exp2nwb.exp2dict.sync.series import values_of
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import Key, alias, split_key, starts_with
from exp2nwb.model.values import Entries

_TIMING = ("rate", "starting_time", "timestamps")


def align_streams(source: Source, stated: Entries, problems: Problems) -> list[Alignment]:
    """It runs before the sorters' extractors do, so their spikes take the aligned times."""
    groups: dict[object, list[SyncLine]] = defaultdict(list)
    for line in source.session._findings.sync_lines:
        groups[line.group].append(line)
    pinned = {key[:-1] for key in map(alias, stated) if key[-1] in _TIMING}
    done: list[Alignment] = []
    for lines in groups.values():
        free = [line for line in lines if pinned.isdisjoint(map(split_key, line.objects))]
        if len(free) > 1:  # with one clock, no pulse is looked for
            with problems.collect(source.origin):
                done += _align(source, free, problems)
    return done


def _align(source: Source, lines: list[SyncLine], problems: Problems) -> list[Alignment]:
    trains = {
        line: [np.unique(times) for times in line.pulses() if len(times) >= FEWEST]
        for line in lines
    }
    main = next((line for line in lines if trains[line]), lines[0])
    done = []
    for line in lines:
        if line is main:
            continue
        if not trains[line]:
            source.session.note(f"{line.name} has too few sync pulses, and keeps its own clock")
        elif found := _best(trains[line], trains[main]):
            _move(source, list(map(split_key, line.objects)), Move(found.clock), problems)
            done.append(Alignment(source, line.name, main.name, found))
            done[-1].tell(problems)
            if found.period and abs(found.offset) > found.period / 4:
                problems.warn(
                    f"{source.origin}: {line.name} was {found.offset:+.3f} s from {main.name}, and "
                    f"their pulses repeat every {found.period:.4g} s, so it may now be a whole "
                    "period off. Check an event that both recorded."
                )
        else:
            problems.warn(
                f"{source.origin}: the pulses of {line.name} do not match those of {main.name}, so "
                "each keeps its own clock. If they share a line, list them apart under `sources`, "
                "with `sync`."
            )
    return done


def _best(own: list[np.ndarray], reference: list[np.ndarray]) -> Match | None:
    """Of several lines, the pair that is one signal: nearly all its pulses have a partner."""
    found = []
    for ours, theirs in product(own, reference):
        with suppress(ConversionError):
            found.append(match(ours, theirs, Hint(0.0)))  # the streams were started together
    whole = [one for one in found if len(one.own) > 0.6 * max(one.overlap)]
    most = max((len(one.own) for one in whole), default=0)
    # A fast regular line, such as a camera's, can match a whole period off.
    return min(
        whole,
        key=lambda one: (
            one.period is not None and one.period < 0.4,
            len(one.own) < most / 2,
            abs(one.offset),
        ),
        default=None,
    )


def _move(source: Source, objects: list[Key], move: Move, problems: Problems) -> None:
    values = values_of(source.entries)
    for entries in source.parts.values():
        own = {k: e for k, e in entries.items() if any(starts_with(k, key) for key in objects)}
        new = moved(own, values, move, problems)
        for key in own.keys() - new.keys():
            del entries[key]
        entries.update(new)
