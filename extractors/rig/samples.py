"""Blocks of regular samples, read from the log when they are wanted."""

from math import prod
from typing import Any

import numpy as np
from exp2nwb.extractors._block_times import block_timing
from exp2nwb.extractors._parts import Dictionary
from exp2nwb.extractors._records import blocks_between
from exp2nwb.extractors.rig.log import Block, Log

from exp2nwb import ConversionError, LazyArray, Session


class LoggedSamples(LazyArray):
    parallel = True

    def __init__(self, log: Log, name: str, blocks: list[Block], row_shape: list[int]) -> None:
        self._path, self._blocks = log.path, blocks
        self._firsts = np.r_[0, np.cumsum([block.length for block in blocks])]
        self.shape = (int(self._firsts[-1]), *row_shape)
        self.dtype = np.result_type(*{block.dtype for block in blocks})
        self.identity = ("rig", log.start, name, log.checksum)  # not the file, which may grow

    def read(self, start: int, stop: int) -> np.ndarray:
        pieces, width = [np.empty((0, *self.shape[1:]), self.dtype)], prod(self.shape[1:])
        with self._path.open("rb") as file:
            for index in range(*blocks_between(self._firsts, start, stop)):
                block, first = self._blocks[index], int(self._firsts[index])
                low, high = max(start - first, 0), min(stop - first, block.length)
                row_bytes = width * np.dtype(block.dtype).itemsize
                file.seek(block.offset + low * row_bytes)
                piece = np.frombuffer(file.read((high - low) * row_bytes), block.dtype)
                pieces.append(piece.reshape(-1, *self.shape[1:]))
        return np.concatenate(pieces)


def regular_series(session: Session, log: Log, name: str, channel: dict[str, Any]) -> Dictionary:
    blocks, rate, place = log.blocks[name], channel["rate"], f"{log.path}: {name}"
    data = LoggedSamples(log, name, blocks, channel["row_shape"])
    if data.dtype.kind == "f" and any(block.dtype in ("<i8", "<u8") for block in blocks):
        _check_exact(
            LoggedSamples(
                log, name, [b for b in blocks if "f" not in b.dtype], channel["row_shape"]
            ),
            place,
        )
    starts = np.array([block.start for block in blocks])
    counts = np.array([block.length for block in blocks])
    _check_pace(session, place, blocks, rate)
    return {"data": data, **block_timing(session, place, starts, counts, rate)}


def _check_exact(integers: LoggedSamples, place: str) -> None:
    for start in range(0, len(integers), 1 << 16):
        if np.abs(integers[start : start + (1 << 16)].astype(float)).max() >= 2**53:
            raise ConversionError(
                f"{place}: its blocks are of several types, and no one type holds all their "
                "values exactly. Log blocks of one type."
            )


def _check_pace(session: Session, place: str, blocks: list[Block], rate: float) -> None:
    """Blocks that had no time of their own should have come as fast as their rate says."""
    lags = [b.arrived - b.start - b.length / rate for b in blocks if b.arrived is not None]
    if lags and abs(lags[-1]) > 0.5 + max(block.length for block in blocks) / rate:
        session.warn(
            f"{place}: its blocks were logged without times, and at {rate:g} Hz the last one ends "
            f"{abs(lags[-1]):.2f} s {'before' if lags[-1] > 0 else 'after'} it was logged. Check "
            "the rate; if samples can be lost or paused, give each block its `time`."
        )
