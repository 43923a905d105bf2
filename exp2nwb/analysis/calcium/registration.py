"""Finding a frame's rigid shift from a reference, by band-passed cross-correlation.

scikit-image's phase_cross_correlation transforms the reference anew for each frame, at full size,
and its whitening favours photon noise. This takes a small part of the time.
"""

from collections.abc import Iterable, Iterator
from math import sqrt

import numpy as np
from scipy import fft, ndimage

from exp2nwb.analysis.calcium.shifting import Shifter, in_view
from exp2nwb.analysis.movies import in_order
from exp2nwb.analysis.signals import ratio

_FINEST, _COARSEST = 0.8, 6.0  # the band that counts, as Gaussian widths in binned pixels
_HIGHEST = 0.3  # cycles per binned pixel
_SMALLEST_BINNED = 160
_CLEAR_PEAK = 4.5  # standard deviations; the best of many chance matches is about 3.5


def bin_size(shape: tuple[int, ...]) -> int:
    size = 1
    while min(shape) // (2 * size) >= _SMALLEST_BINNED:
        size *= 2
    return size


def reduced(frames: Iterable[np.ndarray], line_shift: float) -> Iterator[np.ndarray]:
    """Each frame binned and less its mean, which is also what a pixel that is NaN becomes.

    A bin has as many odd lines as even ones, so the line shift then only blurs all frames alike.
    """
    for frame in frames:
        size = bin_size(frame.shape)
        if size == 1:
            frame = frame.astype(np.float32)
            frame[:, 1::2] = np.roll(frame[:, 1::2], -round(line_shift), axis=0)
        while size > 1:
            pairs = np.add(frame[:-1:2], frame[1::2], dtype=np.float32)
            frame, size = pairs[:, :-1:2] + pairs[:, 1::2], size // 2
        mean = frame.mean()
        if not np.isfinite(mean):
            known = np.isfinite(frame)
            frame[~known] = mean = frame[known].mean() if known.any() else 0
        frame -= mean
        if not (frame[::7] != frame.flat[0]).any() and frame.min() == frame.max():
            frame[...] = 0  # exactly, which the mean's rounding would spoil
        yield frame


def ceiling_of(frames: np.ndarray) -> np.float32:
    """Frames are clipped here, or one very active cell would match any other cell."""
    ceiling = np.median(np.percentile(frames[:: -(-len(frames) // 16)], 99.5, axis=(1, 2)))
    return np.float32(ceiling if ceiling > 0 else np.inf)


def _taper(size: int, margin: float) -> np.ndarray:
    """It fades where a shifted frame may have no pixels."""
    inwards = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5 - min(0.7 * margin, size / 4)
    return np.sin(np.pi / 2 * np.clip(inwards / max(3, size / 12), 0, 1)) ** 2


class Template:
    """`reach` is the largest shift sought along each axis, and `margin` the largest expected."""

    def __init__(self, reference: np.ndarray, reach: np.ndarray, margin: np.ndarray) -> None:
        self.reference = reference.astype(np.float32)
        self._shape = tuple(fft.next_fast_len(size, real=True) for size in reference.shape)
        detail = band_passed(reference) * np.outer(*map(_taper, reference.shape, margin))
        # Filtering after the taper too keeps uneven lighting from pulling at the taper's edge.
        detail = detail - ndimage.gaussian_filter(detail, _COARSEST)
        # Only the lower frequencies hold much of a filtered image, so the rest are never computed.
        across, along = fft.fftfreq(self._shape[0]), fft.rfftfreq(self._shape[1])
        self._rows = np.flatnonzero(np.abs(across) < _HIGHEST)
        self._columns = int(np.sum(along < _HIGHEST))
        spectrum = self._transform(detail).conj() / (self._shape[0] * self._shape[1])
        spectrum[:, 1:] *= 2  # for the half that rfft leaves out
        self._spectrum = spectrum.astype(np.complex64)
        self.norm = float(np.linalg.norm(detail))
        limits = np.minimum(np.ceil(reach) + 1, (np.array(self._shape) - 1) // 2).astype(int)
        self._lags = [np.arange(-limit, limit + 1) for limit in limits]
        self._turns = 2j * np.pi * across[self._rows], 2j * np.pi * along[: self._columns]
        self._powers = [np.array([turns**order for order in range(3)]) for turns in self._turns]
        self._waves = [
            np.exp(np.outer(lags, turns)).astype(np.complex64)
            for lags, turns in zip(self._lags, self._turns, strict=True)
        ]

    def _transform(self, image: np.ndarray) -> np.ndarray:
        half = fft.rfft(image, self._shape[1])[:, : self._columns]
        return fft.fft(half, self._shape[0], axis=0)[self._rows]

    def match(self, frame: np.ndarray) -> tuple[float, float, float, bool]:
        """Its displacement in x and y, the peak's height, and whether that lay at the limit."""
        product = self._transform(frame) * self._spectrum
        surface = (self._waves[0] @ product @ self._waves[1].T).real
        i, j = divmod(int(surface.argmax()), surface.shape[1])
        x, y, peak = float(self._lags[0][i]), float(self._lags[1][j]), float(surface[i, j])
        if not (0 < i < surface.shape[0] - 1 and 0 < j < surface.shape[1] - 1):
            return x, y, peak, True
        x += _vertex(*surface[i - 1 : i + 2, j].tolist())
        y += _vertex(*surface[i, j - 1 : j + 2].tolist())
        return *self._refined(product, x, y, peak), False

    def _refined(
        self, product: np.ndarray, x: float, y: float, peak: float
    ) -> tuple[float, float, float]:
        """One Newton step on the correlation as its spectrum interpolates it."""
        along_x, along_y = (
            (powers * np.exp(turns * at)).astype(np.complex64)
            for powers, turns, at in zip(self._powers, self._turns, (x, y), strict=True)
        )
        derivatives = (along_x @ product @ along_y.T).real.tolist()
        (height, gy, yy), (gx, xy, _), (xx, _, _) = derivatives
        determinant = xx * yy - xy * xy
        if determinant <= 0 or xx >= 0:
            return x, y, peak
        dx, dy = (xy * gy - yy * gx) / determinant, (xy * gx - xx * gy) / determinant
        if max(abs(dx), abs(dy)) > 1:
            return x, y, peak
        return x + dx, y + dy, height


def correlation(fixed: np.ndarray, moved: np.ndarray, x: float, y: float) -> float:
    """Pearson's, where two images overlap once the second's displacement is undone."""
    whole = round(x), round(y)
    one = moved[*(in_view(n, -d) for n, d in zip(moved.shape, whole, strict=True))].ravel()
    other = fixed[*map(in_view, fixed.shape, whole)].ravel()
    count = max(1, len(one))
    a, b = float(np.einsum("i->", one)), float(np.einsum("i->", other))
    spreads = (float(one @ one) - a * a / count) * (float(other @ other) - b * b / count)
    return (float(one @ other) - a * b / count) / sqrt(spreads) if spreads > 0 else 0.0


def band_passed(image: np.ndarray) -> np.ndarray:
    detail = ndimage.gaussian_filter(image, _FINEST)
    return detail - ndimage.gaussian_filter(detail, _COARSEST)


def _vertex(before: float, at: float, after: float) -> float:
    bend = before - 2 * at + after
    return (before - after) / (2 * bend) if bend < 0 else 0.0


def _aligned_mean(frames: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    total, counts = np.zeros((2, *frames.shape[1:]), np.float32)
    shifter = Shifter(frames.shape[1:])
    for frame, (dx, dy) in zip(frames, shifts.tolist(), strict=True):
        box, values = shifter.moved(frame, dx, dy)
        total[box] += values
        counts[box] += 1
    return np.nan_to_num(ratio(total, counts))


def _most_alike(frames: np.ndarray) -> np.ndarray:
    """The few frames that lie most nearly at one place, to begin with."""
    few = frames[:: -(-len(frames) // 64)]
    details = few - ndimage.uniform_filter(few, (1, 9, 9))
    details = ndimage.uniform_filter(details, (1, 3, 3)).reshape(len(few), -1)
    details /= np.linalg.norm(details, axis=1, keepdims=True) + np.float32(1e-30)
    alike, count = details @ details.T, max(1, len(few) // 16)
    middle = np.sort(alike, axis=1)[:, -count - 1 :].sum(axis=1).argmax()
    ranks = np.argsort(-alike[middle])[:count]
    return few[ranks[alike[middle, ranks] >= 0.7 * alike[middle, ranks[:2][-1]]]].mean(axis=0)


def build_template(frames: np.ndarray, reach: np.ndarray, jobs: int) -> Template | None:
    """From binned frames, aligned to their own mean. None if they show too little to align."""
    frames = frames[frames.any(axis=(1, 2))]
    if len(frames) < 2:
        return None

    def matches(template: Template, chosen: np.ndarray) -> np.ndarray:
        return np.array(list(in_order(template.match, chosen, jobs)))

    def improved(found: np.ndarray, chosen: np.ndarray) -> Template:
        good = (found[:, 2] >= 0.5 * np.median(found[:, 2])) & (found[:, 3] == 0)
        good |= not good.any()
        shifts = found[good, :2] - np.median(found[good, :2], axis=0)
        margin = np.percentile(np.abs(shifts), 98, axis=0) + 1
        return Template(_aligned_mean(chosen[good], shifts), reach, margin)

    # A frame matches any mean that it is part of, so half of them are kept back as a test.
    first, second = frames[::2], frames[1::2]
    template = Template(_most_alike(first), 2 * reach, reach / 2)
    for _ in range(2):
        template = improved(matches(template, first), first)
    found = matches(template, second)
    noise = np.array([np.diff(frame, axis=0).std() for frame in second]) / np.sqrt(2)
    if not np.mean(found[:, 2] > _CLEAR_PEAK * template.norm * noise) >= 0.5:
        return None
    return improved(np.r_[matches(template, first), found], np.concatenate([first, second]))
