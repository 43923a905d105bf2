"""Log entries, packed or loose, as arrays for each source."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from exp2nwb.extractors._parts import Faults
from exp2nwb.extractors.ataraxis.packed import Block, archive_blocks, as_block, field

from exp2nwb import ConversionError, Session

LOG_NAME = re.compile(r"(?i)(\d{1,3})_(?:(?:data_)?log\.npz|\d{19,20}\.npy)")
HEAD = 14  # bytes: enough for a module's message with any single value
_PREFIX = 9  # the source and the time come before the payload
_NPY_START = np.frombuffer(b"\x93NUMPY\x01\x00", "<u8")[0]
_BYTE_TYPE = np.frombuffer(b"': '|u1'", "<u8")[0]  # the end of {'descr': '|u1'
_YEARS = range(946_684_800 * 10**6, 7_258_118_400 * 10**6)  # 2000 to 2200


@dataclass
class Source:
    """All but the onset, in order of time."""

    number: int
    file: Path  # for messages
    onset: int  # microseconds of UTC since 1970
    elapsed: np.ndarray  # microseconds since the onset
    sizes: np.ndarray
    heads: np.ndarray  # the first HEAD bytes of each payload, padded with zeros
    long: dict[int, bytes]  # the longer payloads, by their time
    zero: int = 0  # the session's first onset

    def seconds(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        return (self.elapsed[rows] + (self.onset - self.zero)) / 1e6

    def payload(self, row: int | np.integer) -> bytes:
        return self.long.get(int(self.elapsed[row])) or self.heads[row, : self.sizes[row]].tobytes()


def read_sources(session: Session, files: list[Path]) -> list[Source]:
    grouped: dict[int, list[Path]] = defaultdict(list)
    for file in files:
        grouped[int(file.name.partition("_")[0])].append(file)
    faults, sources = Faults(), []
    for number, own in sorted(grouped.items()):
        with faults.collect():
            sources.append(_read_source(session, number, own))
    faults.raise_all()
    zero = min(source.onset for source in sources)
    for source in sources:
        source.zero = zero
    return sources


def _blocks(files: list[Path]) -> Iterator[tuple[Path, Block]]:
    loose = [file for file in files if file.suffix.lower() == ".npy"]
    for file in files:
        if file.suffix.lower() == ".npz":
            yield from ((file, block) for block in archive_blocks(file))
    for start in range(0, len(loose), 30_000):
        yield loose[0], as_block([file.read_bytes() for file in loose[start : start + 30_000]])


def _read_source(session: Session, number: int, files: list[Path]) -> Source:
    pieces, long, broken = [], {}, 0
    for file, (buffer, sizes) in _blocks(files):
        buffer = np.r_[buffer, np.zeros(256, np.uint8)]  # so that no field reads past the end
        bodies, lengths = _locate(buffer, sizes)
        if len(bodies) < len(sizes) and file.suffix.lower() == ".npz":
            raise ConversionError(
                f"{file}: it holds arrays that are not ataraxis log entries. List it under "
                "`ignore`."
            )
        if (buffer[bodies] != number).any():
            raise ConversionError(
                f"{file}: it holds entries of a source other than {number}. Restore its own name."
            )
        broken += len(sizes) - len(bodies)
        elapsed = field(buffer, bodies + 1, "i8")
        heads = np.lib.stride_tricks.sliding_window_view(buffer, HEAD)[bodies + _PREFIX]
        heads *= np.arange(HEAD) < lengths[:, None]
        for row in np.flatnonzero(lengths > HEAD):
            long[int(elapsed[row])] = buffer[bodies[row] + _PREFIX :][: lengths[row]].tobytes()
        pieces.append((elapsed, lengths.astype(np.int32), heads))
    if broken:
        session.warn(
            f"{files[0].parent}: {broken} entries of source {number} are empty or cut off, as a "
            "crash leaves them, and are left out."
        )
    empty = (np.empty(0, np.int64), np.empty(0, np.int32), np.empty((0, HEAD), np.uint8))
    elapsed, lengths, heads = map(np.concatenate, zip(empty, *pieces, strict=True))
    pieces.clear()
    if (np.diff(elapsed) <= 0).any():
        rows = _distinct(files, number, elapsed, heads)
        elapsed, lengths, heads = elapsed[rows], lengths[rows], heads[rows]
    has_onset = len(elapsed) and elapsed[0] == 0 and lengths[0] == 8
    onset = int.from_bytes(heads[0, :8].tobytes(), "little") if has_onset else 0
    if onset not in _YEARS:
        raise ConversionError(
            f"{files[0]}: source {number} has no onset entry, so its times cannot be placed. Copy "
            "the whole log, or list this source's files under `ignore`."
        )
    return Source(number, files[0], onset, elapsed[1:], lengths[1:], heads[1:], long)


def _locate(buffer: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each whole .npy file of bytes has its data, and the size of its payload."""
    starts = np.cumsum(sizes) - sizes
    header = 10 + field(buffer, starts + 8, "u2").astype(np.int64)
    is_whole = (field(buffer, starts, "u8") == _NPY_START) & (sizes >= header + _PREFIX)
    is_whole &= field(buffer, starts + 17, "u8") == _BYTE_TYPE
    stated, is_digit = np.zeros_like(sizes), np.ones(len(sizes), bool)
    for place in range(61, 70):  # the digits of 'shape': (12,)
        digit = buffer[starts + place] - np.uint8(ord("0"))
        is_digit &= digit < 10
        if not is_digit.any():
            break
        stated = np.where(is_digit, stated * 10 + digit, stated)
    is_whole &= stated == sizes - header
    return (starts + header)[is_whole], (stated - _PREFIX)[is_whole]


def _distinct(files: list[Path], number: int, elapsed: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Rows in order, each once: packing that is interrupted leaves entries in both forms."""
    order = np.argsort(elapsed, kind="stable")
    repeats = np.flatnonzero(np.diff(elapsed[order]) == 0) + 1
    if (heads[order[repeats]] != heads[order[repeats - 1]]).any():
        folders = " and ".join(dict.fromkeys(str(file.parent) for file in files))
        raise ConversionError(
            f"{folders}: source {number} has entries of more than one session. Convert each "
            "session's folder on its own."
        )
    return np.delete(order, repeats)
