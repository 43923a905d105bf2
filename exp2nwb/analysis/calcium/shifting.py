"""Moving a frame by a fraction of a pixel, by cubic convolution.

Linear interpolation would blur each frame by an amount that depends on its shift, and so put the
motion back into the traces. SciPy's splines do not, but take ten times as long.
"""

from math import ceil, floor

import numpy as np

Box = tuple[slice, slice]
_PAD = 2


def _taps(fraction: float) -> np.ndarray:
    """The weights of Keys' kernel for the samples at -1, 0, 1 and 2."""
    f, g = fraction, 1 - fraction
    weights = (
        -f * g * g / 2,
        1 + f * f * (1.5 * f - 2.5),
        1 + g * g * (1.5 * g - 2.5),
        -g * f * f / 2,
    )
    return np.array(weights, np.float32)


def in_view(size: int, shift: float) -> slice:
    """The places along an axis whose source, `shift` further on, lies within the frame."""
    start = min(size, max(0, ceil(-0.5 - shift)))
    return slice(start, max(start, min(size, ceil(size - 0.5 - shift))))


class Shifter:
    """For one thread: `frame` is to be filled, and is then read at an offset."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._padded = np.zeros((shape[0] + 2 * _PAD, shape[1] + 2 * _PAD), np.float32)
        self._fours = np.lib.stride_tricks.sliding_window_view(self._padded, 4, 0).swapaxes(1, 2)
        self._between = np.zeros((shape[0] + 1, shape[1] + 2 * _PAD), np.float32)
        self.frame = self._padded[_PAD:-_PAD, _PAD:-_PAD]

    def moved(self, dx: float, dy: float) -> tuple[Box, np.ndarray]:
        """The part that is in view, and there the values of frame[x + dx, y + dy]."""
        box = in_view(self.frame.shape[0], dx), in_view(self.frame.shape[1], dy)
        padded, rows, width = self._padded, box[0].stop - box[0].start, self._padded.shape[1]
        padded[:_PAD], padded[-_PAD:] = padded[_PAD], padded[-_PAD - 1]
        padded[:, :_PAD], padded[:, -_PAD:] = padded[:, _PAD, None], padded[:, -_PAD - 1, None]
        x, y = box[0].start + floor(dx) + _PAD, box[1].start + floor(dy) + _PAD
        values = padded[x : x + rows]
        if dx % 1 and rows:
            fours = self._fours[x - 1 : x - 1 + rows]
            values = np.matmul(_taps(dx % 1), fours, out=self._between[:rows])
        if dy % 1 and rows:
            # As one long line; what runs over from one row into the next is cut off below.
            values = np.correlate(values.ravel(), _taps(dy % 1), "same").reshape(rows, width)
            y += 1
        return box, values[:, y : y + box[1].stop - box[1].start]
