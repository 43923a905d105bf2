"""Which recording was sorted, and so what time a sample number has."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors.phy.folder import SorterFolder

from exp2nwb import ConversionError, Recording, Session

_RATE_TOLERANCE = 0.01
_PROBE_TAG = re.compile(r"(?<![a-z])(imec\d+|Probe[A-Z])(?![a-z])")


@dataclass
class SpikeClock:
    """The recordings that were sorted, in the order they were joined; none if they are absent."""

    rate: float
    recordings: Sequence[Recording] = ()

    @property
    def identity(self) -> Any:
        return (
            self.rate,
            [(recording.identity, recording.samples) for recording in self.recordings],
        )

    def times(self, samples: np.ndarray) -> np.ndarray:
        if not self.recordings:
            return samples / self.rate
        if len(self.recordings) == 1:
            return self.recordings[0].times(samples)
        firsts = np.cumsum([0, *(recording.samples for recording in self.recordings[:-1])])
        which = np.searchsorted(firsts[1:], samples, side="right")
        times = np.empty(len(samples))
        for index, recording in enumerate(self.recordings):
            times[which == index] = recording.times(samples[which == index] - firsts[index])
        return times


def find_clock(session: Session, folder: SorterFolder, last_sample: int) -> SpikeClock:
    rate = folder.params.get("sample_rate")
    rate = float(rate) if isinstance(rate, int | float) and 0 < rate < np.inf else None
    stated = session.options.get("recording")
    if stated is not None and str(stated).lower() in ("none", "false"):
        recordings = []
    elif stated:
        recordings = [_named(session, str(name)) for name in np.atleast_1d(stated)]
    else:
        recordings = _guess(session, folder, rate)
    if not recordings:
        rate = rate or _options.number(session, "rate")
        if rate is None:
            raise ConversionError(
                f"{folder.path / 'params.py'}: sample_rate is missing or not a plain number, and "
                "sample numbers are not seconds. Set the option `rate` (-O phy.rate=30000)."
            )
        return SpikeClock(rate)
    for recording in recordings:
        session.follow(recording)
    names = " + ".join(recording.name for recording in recordings)
    session.note(f"its spikes take the clock of {names}")
    if rate and abs(recordings[0].rate / rate - 1) > _RATE_TOLERANCE:
        raise ConversionError(
            f"{folder.path / 'params.py'}: sample_rate is {rate:g} Hz, but {names} has "
            f"{recordings[0].rate:g} Hz. Set the option `recording` to the one that was sorted."
        )
    length = sum(recording.samples for recording in recordings)
    if last_sample >= length + 0.01 * recordings[0].rate:
        session.warn(
            f"{folder.path}: its last spike is at sample {last_sample:,}, but {names} has only "
            f"{length:,}. Later spikes continue at the same rate. If more or other files were "
            "sorted, set the option `recording`."
        )
    return SpikeClock(recordings[0].rate, recordings)


def _named(session: Session, name: str) -> Recording:
    for recording in session.recordings:
        if name in (recording.name, recording.name.partition(".")[2]):
            return recording
    found = [
        r
        for r in session.recordings
        if r.file and _shared_end(r.file, name) == len(PurePosixPath(name).parts)
    ]
    if len(found) != 1:
        names = ", ".join(recording.name for recording in session.recordings) or "none"
        raise ConversionError(
            f"{session.path}: the option recording is {name!r}, but this session's recordings are: "
            f"{names}. Give one of them."
        )
    return found[0]


def _shared_end(file: Path | None, written: str) -> int:
    """How many names at the end of the two paths agree."""
    ours = [name.lower() for name in reversed(file.parts if file else ())]
    theirs = [name.lower() for name in reversed(PurePosixPath(written).parts)]
    return _shared_start(ours, theirs)


def _shared_start(a: Sequence[str], b: Sequence[str]) -> int:
    pairs = enumerate(zip(a, b, strict=False))
    return next((index for index, (x, y) in pairs if x != y), min(len(a), len(b)))


def _best(candidates: list[Recording], scores: list[int]) -> list[Recording]:
    return [c for c, score in zip(candidates, scores, strict=True) if score == max(scores)]


def _nearest(candidates: list[Recording], folder: Path) -> list[Recording]:
    shared = [_shared_start((c.file or Path()).parent.parts, folder.parts) for c in candidates]
    return _best(candidates, shared)


def _guess(session: Session, folder: SorterFolder, rate: float | None) -> list[Recording]:
    """By the file that params.py names; failing that, by the probe's name and by nearness."""
    every = list(session.recordings)
    written: list[str] = folder.params.get("dat_path") or []
    alike = [r for r in every if rate is None or abs(r.rate / rate - 1) <= _RATE_TOLERANCE]
    if rate is None and every:
        alike = [r for r in every if r.rate >= (1 - _RATE_TOLERANCE) * max(o.rate for o in every)]
    tags = set(_PROBE_TAG.findall(" ".join([*written, os.path.relpath(folder.path, session.root)])))
    if len(tags) == 1:
        alike = [r for r in alike if tags >= set(_PROBE_TAG.findall(r.name))]
    by_name = []
    for path in written:
        scores = [_shared_end(recording.file, path) for recording in alike]
        by_name.append(_nearest(_best(alike, scores), folder.path) if any(scores) else [])
    if by_name and all(len(found) == 1 for found in by_name):
        return [found[0] for found in by_name]
    candidates = _nearest(alike, folder.path)
    if len(candidates) > 1 or (candidates and len(written) > 1):
        raise ConversionError(
            f"{folder.path}: it is unclear which recording was sorted (params.py names "
            f"{', '.join(written) or 'none'}). Set the option `recording` to one of "
            f"{', '.join(r.name for r in alike)}; to a list of them, if they were joined end to "
            "end; or to `none`."
        )
    if every and not candidates:
        session.warn(
            f"{folder.path}: none of this session's recordings is the one that was sorted, so "
            "spike times count from the session's start. If one is, set the option `recording`."
        )
    return candidates
