"""Moving a frame by a fraction of a pixel, by cubic convolution.

Linear interpolation would blur each frame by an amount that depends on its shift, and so put the
motion back into the traces. SciPy's splines do not, but take many times as long as the matrix
products here.
"""

from math import ceil, floor

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

Box = tuple[slice, slice]
_PAD = 2
_RUN = 16  # along y, one product with a banded matrix gives this many pixels of each row
_DIAGONALS = np.arange(4)[:, None] + np.arange(_RUN), np.arange(_RUN)


def _taps(fraction: float) -> np.ndarray:
    """The weights of Keys' kernel for the samples at -1, 0, 1 and 2."""
    f, g = fraction, 1 - fraction
    inner = 1 + f * f * (1.5 * f - 2.5), 1 + g * g * (1.5 * g - 2.5)
    return np.array([-f * g * g / 2, *inner, -g * f * f / 2], np.float32)


def in_view(size: int, shift: float) -> slice:
    """The places along an axis whose source, `shift` further on, lies within the frame."""
    start = min(size, max(0, ceil(-0.5 - shift)))
    return slice(start, max(start, min(size, ceil(size - 0.5 - shift))))


class Shifter:
    """For one thread. The odd lines, y = 1, 3 and so on, lie `line_shift` further along x."""

    def __init__(self, shape: tuple[int, ...], line_shift: float = 0) -> None:
        self._shape, self._line_shift = shape, line_shift
        width, height = shape
        self._source = np.zeros((width + 2 * _PAD, height), np.float32)
        self._fours = sliding_window_view(self._source, 4, 0).swapaxes(1, 2)
        self._between = np.zeros((width, height + 2 * _PAD + _RUN), np.float32)
        self._runs = sliding_window_view(self._between, _RUN + 3, 1).swapaxes(0, 1)
        self._spare = np.zeros((width, height + _RUN), np.float32)
        self._band = np.zeros((_RUN + 3, _RUN), np.float32)

    def moved(self, frame: np.ndarray, dx: float, dy: float) -> tuple[Box, np.ndarray]:
        """The part that is in view, and there the values of a finite frame[x + dx, y + dy]."""
        (width, height), source = self._shape, self._source
        even, odd = in_view(width, dx), in_view(width, dx + self._line_shift)
        first = max(even.start, odd.start)
        box = slice(first, max(first, min(even.stop, odd.stop))), in_view(height, dy)
        rows, columns = (own.stop - own.start for own in box)
        if not rows or not columns:
            return box, self._spare[:rows, :columns]
        source[_PAD:-_PAD] = frame
        source[:_PAD], source[-_PAD:] = source[_PAD], source[-_PAD - 1]
        between = self._between[:rows]
        lines = self._along_x(first, dx, between[:, _PAD : _PAD + height])
        if self._line_shift:
            late = self._along_x(first, dx + self._line_shift, self._spare[:rows, :height])
            lines[:, 1::2] = late[:, 1::2]
        y = box[1].start + floor(dy) + _PAD
        if not dy % 1:
            return box, between[:, y : y + columns]
        between[:, :_PAD], between[:, _PAD + height : 2 * _PAD + height] = (
            lines[:, :1],
            lines[:, -1:],
        )
        self._band[_DIAGONALS] = _taps(dy % 1)[:, None]
        count = -(-columns // _RUN)
        out = self._spare[:rows, : count * _RUN].reshape(rows, count, _RUN).swapaxes(0, 1)
        np.matmul(self._runs[y - 1 :: _RUN][:count, :rows], self._band, out=out)
        return box, self._spare[:rows, :columns]

    def _along_x(self, first: int, dx: float, out: np.ndarray) -> np.ndarray:
        x = first + floor(dx) + _PAD
        if dx % 1:
            return np.matmul(_taps(dx % 1), self._fours[x - 1 : x - 1 + len(out)], out=out)
        out[...] = self._source[x : x + len(out)]
        return out
