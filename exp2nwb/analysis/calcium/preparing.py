"""What a sample of frames settles: frames to skip, the line shift and the background."""

from functools import cached_property
from math import prod

import numpy as np
from scipy import fft

from exp2nwb.analysis.calcium.registration import reduced
from exp2nwb.analysis.movies import Movie

_SAMPLE_PIXELS = 1 << 24
_FEWEST_SAMPLED, _MOST_SAMPLED = 16, 400
_BACKGROUND_PIXELS = 1 << 22
_MOST_DARK_FRAMES = 5
_LONGEST_CYCLE = 8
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


def cycle_length(movie: Movie, kept: range) -> int | None:
    """After how many frames the picture returns, if planes or channels seem to take turns."""
    frames = movie.frames(kept[: 3 * _LONGEST_CYCLE])
    small = np.array([frame.ravel() for frame in reduced(frames, 0)])
    lags = range(1, min(_LONGEST_CYCLE, len(small) // 3) + 1)
    small /= np.linalg.norm(small, axis=1, keepdims=True) + np.float32(1e-30)
    alike = small @ small.T
    unlike = [1 - np.diagonal(alike, lag) for lag in lags]
    for lag, own in zip(lags[1:], unlike[1:], strict=True):
        usual = np.median(unlike[0])
        if usual > 1e-3 and own.max() < 0.9 * usual and own.mean() < 0.7 * usual:
            return lag
    return None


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
        pieces = movie.sweep("Sampling", blocks, lambda block: movie.read(block.start, block.stop))
        frames = np.concatenate(list(pieces))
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
