"""The edges of an analog or digital channel, found block by block."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from exp2nwb.exp2dict.sync.request import is_number
from exp2nwb.exp2dict.sync.series import Series
from exp2nwb.model.arrays import blocks_of, load
from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.model.keys import did_you_mean

_SELECTORS = ("channel", "bit", "threshold", "edge")
_HYSTERESIS = 0.2  # of the swing, so that noise on a slow edge makes no second pulse

Blocks = Callable[[], Iterator[np.ndarray]]


def edge_times(series: Series, selectors: dict[str, Any]) -> np.ndarray:
    for name in selectors:
        if name not in _SELECTORS:
            raise ConversionError(
                f"a series takes {listing(_SELECTORS)}, not {name}.{did_you_mean(name, _SELECTORS)}"
            )
    edge, threshold = selectors.get("edge", "rising"), selectors.get("threshold")
    if edge not in ("rising", "falling"):
        raise ConversionError(f"its edge is {edge!r}. Give rising or falling.")
    if threshold is not None and not is_number(threshold):
        raise ConversionError(f"its threshold is {threshold!r}. Give a number in the series' unit.")
    counts, bit = _channel(series, selectors.get("channel")), selectors.get("bit")
    sign = 1.0 if edge == "rising" else -1.0
    if bit is not None:
        if threshold is not None:
            raise ConversionError("it has both `bit` and `threshold`. Keep one.")
        bits = (sign * _bit(block, bit) for block in counts())
        return series.times(_crossings(bits, sign / 2, sign / 2))
    gain, offset = _scale(series, selectors.get("channel") or 0)
    low, high, changing = _survey(counts)
    is_word = series.get("unit") == "n/a" and gain == 1
    if is_word and threshold is None and changing.bit_count() > 1:
        bits_seen = listing(n for n in range(64) if changing >> n & 1)
        raise ConversionError(f"its bits {bits_seen} all change. Choose one with `bit`.")
    if not low < high:
        return np.empty(0)
    levels = sorted(sign * (level * gain + offset) for level in (low, high))
    rise = sum(levels) / 2 if threshold is None else sign * threshold
    # A stated threshold may be there because artefacts stretch the swing.
    fall = rise - (2 * _HYSTERESIS * (rise - levels[0]) if threshold is None else 0.1 * abs(rise))
    fall = max(fall, (rise + levels[0]) / 2)
    physical = (sign * (block.astype(np.float64) * gain + offset) for block in counts())
    return series.times(_crossings(physical, rise, fall))


def _channel(series: Series, channel: Any) -> Blocks:
    data = series.get("data")
    data = load(data) if isinstance(data, list | tuple) else data

    def blocks() -> Iterator[np.ndarray]:
        for block in filter(len, blocks_of(data)):
            if block.ndim > 2 or block.dtype.kind not in "biuf":
                raise ConversionError("it is not an analog or digital channel. Name one that is.")
            columns = block.reshape(len(block), -1)
            width = columns.shape[1]
            column = 0 if channel is None and width == 1 else channel
            if type(column) is not int or not 0 <= column < width:
                raise ConversionError(
                    f"it has {width} channel(s). Choose one with `channel`, from 0 to {width - 1}."
                )
            yield columns[:, column]

    return blocks


def _scale(series: Series, channel: Any) -> tuple[float, float]:
    conversion, offset, each = map(series.get, ("conversion", "offset", "channel_conversion"))
    gain = 1.0 if conversion is None else float(conversion)
    if each is not None and type(channel) is int and 0 <= channel < len(each):
        gain *= float(each[channel])
    return gain, 0.0 if offset is None else float(offset)


def _bit(block: np.ndarray, bit: Any) -> np.ndarray:
    size = 8 * block.dtype.itemsize
    if block.dtype.kind not in "iu":
        raise ConversionError(f"its values are {block.dtype}, which have no bits. Leave out `bit`.")
    if type(bit) is not int or not 0 <= bit < size:
        raise ConversionError(f"its bit is {bit!r}. Give a whole number from 0 to {size - 1}.")
    return block >> bit & 1


def _survey(counts: Blocks) -> tuple[float, float, int]:
    """The lowest and highest value, and the bits that ever change."""
    low, high, ever, always = np.inf, -np.inf, 0, -1
    for block in counts():
        finite = block[np.isfinite(block)] if block.dtype.kind == "f" else block
        if finite.size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
        if block.dtype.kind in "iu":
            ever |= int(np.bitwise_or.reduce(block))
            always &= int(np.bitwise_and.reduce(block))
    return low, high, ever & ~always


def _crossings(blocks: Iterator[np.ndarray], rise: float, fall: float) -> np.ndarray:
    """Each first sample at or above `rise` since one below `fall`."""
    found, first, was_high = [np.empty(0, np.int64)], 0, True  # high at the start is no edge
    for block in blocks:
        decided = np.flatnonzero((block >= rise) | (block < fall))
        states = np.r_[was_high, block[decided] >= rise]
        found.append(first + decided[states[1:] & ~states[:-1]])
        first, was_high = first + len(block), bool(states[-1])
    return np.concatenate(found)
