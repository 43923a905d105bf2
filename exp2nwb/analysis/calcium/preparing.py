"""What a sample of frames settles: frames to skip, the line shift and the background."""

from collections.abc import Callable
from functools import cached_property
from math import prod

import numpy as np
from scipy import fft

from exp2nwb.analysis.calcium.shifting import Shifter
from exp2nwb.analysis.movies import Movie

_SAMPLE_PIXELS = 1 << 24
_FEWEST_SAMPLED, _MOST_SAMPLED = 16, 400
_BACKGROUND_PIXELS = 1 << 22
_MOST_DARK_FRAMES = 5
_LARGEST_LINE_SHIFT, _SMALLEST_LINE_SHIFT = 12, 0.2  # pixels


def dark_start(movie: Movie) -> int:
    """How many frames at the start are partly black, as the shutter had not yet opened."""
    count = min(_MOST_DARK_FRAMES, len(movie) // 4)
    frames = movie.read(0, min(len(movie), count + 8)).astype(np.float32)
    frames = frames[: np.isfinite(frames).all(axis=(1, 2)).argmin() or None]
    if len(frames) < count + 3 or not np.isfinite(frames).all():
        return 0
    bands = np.array_split(frames, min(8, movie.shape[1]), axis=2)
    light = np.transpose([band.mean(axis=(1, 2)) for band in bands]) - np.percentile(frames, 1)
    usual, spread = np.median(light[count:], axis=0), light[count:].std(axis=0)
    # The first lines are scanned first, so they are dark if any are.
    is_dark = light[:count, 0] < min(0.4 * usual[0], usual[0] - 8 * spread[0])
    return int(np.r_[is_dark, False].argmin())


class Sample:
    """Frames from all over the movie, or all of a short one. They are read when first wanted."""

    def __init__(self, movie: Movie, kept: range) -> None:
        self._movie, self._kept = movie, kept

    @cached_property
    def frames(self) -> np.ndarray:
        movie, kept = self._movie, self._kept
        wanted = int(np.clip(_SAMPLE_PIXELS // prod(movie.shape), _FEWEST_SAMPLED, _MOST_SAMPLED))
        run = min(movie.frames_per_chunk, max(1, wanted // 16))
        starts = np.linspace(kept.start, kept.stop - run, wanted // run).astype(int)
        runs = [range(start, start + run) for start in starts]
        blocks = movie.blocks(kept) if len(kept) <= wanted else runs
        frames = np.concatenate(list(movie.sweep("Sampling", blocks, lambda _, block: block)))
        if movie.may_have_nan:
            frames[~np.isfinite(frames)] = np.nan
            frames = frames[~np.isnan(frames).all(axis=(1, 2))]
        if not len(frames):
            raise movie.session.fault(f"the frames of {movie.path} are NaN. Choose another series.")
        return frames

    def percentile(self, share: float) -> float:
        pixels, lines = self.frames.ravel(), self.frames.shape[2]
        step = -(-len(pixels) // _BACKGROUND_PIXELS)
        while np.gcd(step, lines * self.frames.shape[1]) > 1:  # or some lines would never count
            step += 1
        return float(np.nanpercentile(pixels[::step], share))

    def line_shift(self) -> float:
        """How far along x the odd lines lie from the even ones; 0 unless that is clear."""
        width, lines = self.frames.shape[1:]
        most = min(_LARGEST_LINE_SHIFT, width // 4)
        if most < 3 or lines < 8 or len(self.frames) < 4:
            return 0.0
        picked = self.frames[:: -(-len(self.frames) * width * lines // (1 << 23))]
        spectra = np.array(list(map(_line_spectrum, picked)))
        quarters = np.array([spectra[start::4].sum(axis=0) for start in range(4)])
        if not quarters.any(axis=1).all():
            return 0.0
        lags = np.arange(-most * 20, most * 20 + 1) / 20
        frequencies = fft.rfftfreq(width - 1)
        smoothing = np.exp(-((2 * np.pi * frequencies) ** 2))
        curves = (quarters * smoothing @ np.exp(2j * np.pi * np.outer(frequencies, lags))).real
        each, shift = lags[curves.argmax(axis=1)], float(lags[curves.sum(axis=0).argmax()])
        is_clear = np.ptp(each) <= min(1, abs(shift)) and abs(shift) < most
        return shift if is_clear and abs(shift) >= _SMALLEST_LINE_SHIFT else 0.0


def _line_spectrum(frame: np.ndarray) -> np.ndarray:
    """Each line is set against both its neighbours, so that slanted structure cancels."""
    slopes = np.nan_to_num(np.diff(frame.T.astype(np.float32, order="C"), axis=1))
    spectra = fft.rfft(slopes * np.hanning(slopes.shape[1]).astype(np.float32) ** 0.25)
    odd, even = spectra[1:-1:2], spectra[:-2:2] + spectra[2::2]
    return (odd * even.conj()).sum(axis=0).astype(complex)


def loader(shape: tuple[int, int], line_shift: float) -> Callable[[np.ndarray, np.ndarray], None]:
    """For one thread: a function that copies a frame into a float array, with its lines aligned."""
    odd = Shifter((shape[0], shape[1] // 2)) if line_shift else None

    def load(frame: np.ndarray, out: np.ndarray) -> None:
        out[...] = frame
        if odd:
            odd.frame[...] = frame[:, 1::2]
            (seen, _), values = odd.moved(line_shift, 0)
            out[seen, 1::2] = values
            # What an odd line did not reach is taken from the line before.
            for unseen in (slice(seen.start), slice(seen.stop, None)):
                out[unseen, 1::2] = frame[unseen, : shape[1] // 2 * 2 : 2]

    return load
