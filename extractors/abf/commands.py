"""Command waveforms. A file holds only their recipe, which is followed as Axon's library does."""

from typing import NamedTuple

import numpy as np
from exp2nwb.extractors.abf.header import Fields
from exp2nwb.extractors.abf.recording import EPISODIC, AbfFile

from exp2nwb import LazyArray

STEP, RAMP, PULSES, TRIANGLES, COSINE, BIPHASIC = 1, 2, 3, 4, 5, 7
_DIGITAL_TRAIN = -1
_FROM_EPOCHS = 1
_HOLDING_FRACTION = 64


class Piece(NamedTuple):
    kind: int
    length: int
    before: float
    level: float
    period: int = 0
    width: int = 0

    def values(self, at: np.ndarray) -> np.ndarray:
        rise = self.level - self.before
        if self.kind == STEP:
            return np.full(len(at), self.level)
        if self.kind == RAMP:
            return self.before + rise * (at + 1) / self.length
        phase, left = at % self.period, self.length % self.period
        if self.kind == COSINE:
            shape = (1 - np.cos(2 * np.pi * phase / self.period)) / 2
        elif self.kind == TRIANGLES:
            falling = (self.period - phase) / max(1, self.period - self.width)
            shape = np.where(phase < self.width, phase / max(1, self.width), falling)
        else:
            is_negative = (phase >= self.width // 2) & (self.kind == BIPHASIC)
            shape = np.where(is_negative, -1.0, 1.0) * (phase < self.width)
            # A last pulse is given if it fits, though its period does not.
            left *= left < self.width and self.kind != _DIGITAL_TRAIN
        return self.before + rise * shape * (at < self.length - left)


class Waveform(LazyArray):
    """Pieces one after another; the last goes on to the end."""

    parallel = True

    def __init__(self, pieces: list[Piece], count: int, dtype: str) -> None:
        self.pieces, self.shape, self.dtype = pieces, (count,), np.dtype(dtype)
        self.identity = tuple(map(tuple, pieces))

    def read(self, start: int, stop: int) -> np.ndarray:
        block, first = np.full(stop - start, self.pieces[-1].level, self.dtype), 0
        for piece in self.pieces:
            low, high = max(start, first), min(stop, first + piece.length)
            if low < high:
                block[low - start : high - start] = piece.values(np.arange(low, high) - first)
            first += piece.length
        return block


def is_driven(file: AbfFile, output: Fields) -> bool:
    """Whether the output did more than hold its level."""
    source = output.get("nWaveformEnable") and output["nWaveformSource"]
    return file.mode == EPISODIC and bool(_epochs(output) if source == _FROM_EPOCHS else source)


def obstacle(file: AbfFile, output: Fields) -> str | None:
    """Why the waveform of a driven output cannot be known from this file."""
    if output["nWaveformSource"] != _FROM_EPOCHS:
        return "it was played from a stimulus file"
    if file.header.has_user_list:
        return "a user list changes the protocol from sweep to sweep"
    for epoch in _epochs(output):
        kind = epoch["nEpochType"]
        if kind not in (STEP, RAMP, PULSES, TRIANGLES, COSINE, BIPHASIC):
            return f"it has an epoch of the unknown type {kind}"
        if kind not in (STEP, RAMP) and epoch.get("lEpochPulsePeriod", 0) <= 0:
            return "it has a train with no period"
    return None


def command(file: AbfFile, output: Fields, sweep: int) -> Waveform:
    """In the output's own unit."""
    epochs, keeps_last = _epochs(output), output["nInterEpisodeLevel"]
    level = output["fDACHoldingLevel"]
    if output.get("nConditEnable"):
        level = output["fPostTrainLevel"] if output["fPostTrainPeriod"] > 0 else level
    elif keeps_last and sweep:
        level = _level(epochs[-1], sweep - 1)
    pieces, holding = [Piece(STEP, _lead(file), level, level)], level
    alternates = file.header.protocol.get("nAlternateDACOutputState") and output["nDACNum"] < 2
    rests = alternates and sweep % 2 != output["nDACNum"]
    for epoch in epochs:
        if (length := _length(epoch, sweep)) > 0:
            before, level = level, _level(epoch, sweep)
            piece = Piece(epoch["nEpochType"], length, before, level, *_train(epoch))
            pieces.append(Piece(STEP, length, holding, holding) if rests else piece)
    last = level if keeps_last else output["fDACHoldingLevel"]
    return Waveform([*pieces, Piece(STEP, 0, last, last)], file.sweeps[sweep].count, "f4")


def digital_epochs(file: AbfFile) -> list[Fields]:
    """The epochs that time the digital outputs, if any of those changes."""
    protocol = file.header.protocol
    active = [o for o in file.header.outputs if o["nDACNum"] == protocol["nActiveDACChannel"]]
    if file.mode != EPISODIC or not protocol["nDigitalEnable"] or not active:
        return []
    epochs, idle = _epochs(active[0]), (protocol["nDigitalHolding"], 0)
    changes = any(file.header.digital.get(epoch["nEpochNum"], (0, 0)) != idle for epoch in epochs)
    return epochs if changes else []


def digital_obstacle(file: AbfFile) -> str | None:
    protocol, words = file.header.protocol, file.header.digital
    if file.header.has_user_list or protocol.get("nAlternateDigitalOutputState"):
        return "a user list or alternation changes it from sweep to sweep"
    trains = [e for e in digital_epochs(file) if words.get(e["nEpochNum"], (0, 0))[1]]
    return "it has a train with no period" if any(_train(e)[0] <= 0 for e in trains) else None


def digital_words(file: AbfFile, sweep: int) -> Waveform:
    protocol, epochs = file.header.protocol, digital_epochs(file)
    words = [file.header.digital.get(epoch["nEpochNum"], (0, 0)) for epoch in epochs]
    last = words[-1][0] if protocol["nDigitalInterEpisode"] else protocol["nDigitalHolding"]
    holding = last if sweep else protocol["nDigitalHolding"]
    pieces = [Piece(STEP, _lead(file), holding, holding)]
    for epoch, (steady, pulsed) in zip(epochs, words, strict=True):
        length, low, high = max(0, _length(epoch, sweep)), steady | holding, steady | pulsed
        if not pulsed:
            pieces.append(Piece(STEP, length, steady, steady))
            continue
        levels = (low, high) if protocol["nDigitalTrainActiveLogic"] else (high, low)
        pieces.append(Piece(_DIGITAL_TRAIN, length, *levels, *_train(epoch)))
    return Waveform([*pieces, Piece(STEP, 0, last, last)], file.sweeps[sweep].count, "i2")


def _epochs(output: Fields) -> list[Fields]:
    return [epoch for epoch in output["epochs"] if epoch["nEpochType"]]


def _lead(file: AbfFile) -> int:
    """The samples at the holding level before the first epoch."""
    return max(1, file.header.protocol["lNumSamplesPerEpisode"] // _HOLDING_FRACTION // file.width)


def _level(epoch: Fields, sweep: int) -> float:
    return epoch["fEpochInitLevel"] + sweep * epoch["fEpochLevelInc"]


def _length(epoch: Fields, sweep: int) -> int:
    return epoch["lEpochInitDuration"] + sweep * epoch["lEpochDurationInc"]


def _train(epoch: Fields) -> tuple[int, int]:
    return epoch.get("lEpochPulsePeriod", 0), epoch.get("lEpochPulseWidth", 0)
