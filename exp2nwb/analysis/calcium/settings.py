"""The options of `calcium`, all checked before any frame is read."""

import numpy as np

from exp2nwb.analysis import movies
from exp2nwb.analysis.calcium.normalising import Baseline
from exp2nwb.analysis.movies import Movie
from exp2nwb.analysis.outlines import DEFAULT_DIAMETER
from exp2nwb.analysis.parameters import Parameters
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.analysis.signals import period_of

_LEAST_REACH = _SMALLEST_FRAME = 16  # pixels


class Settings:
    """An option that its step does not use is not read, so that the summary says so."""

    def __init__(self, session: AnalysisSession, parameters: Parameters) -> None:
        self._session, self._parameters = session, parameters
        movie = movies.chosen_movie(session, parameters)
        self.channels = [movie, *filter(None, [self._sibling(movie, "ratio")])]
        if self.channels[1:] and self.channels[1].path == movie.path:
            raise parameters.wrong("ratio", "the other channel")
        self.guide = self._sibling(movie, "motion_from") or movie
        self.movies = [*self.channels, self.guide]
        is_one_of_several = movies.candidates(session) != [movie.series]
        plane = f"_plane{movie.plane}" if movie.plane is not None else ""
        self.name = parameters.name("calcium" + f"_{movie.series.name}" * is_one_of_several + plane)
        is_automatic = parameters.text("skip", "auto").lower() == "auto"
        self.skip: int | None = None if is_automatic else parameters.count("skip", 0)
        self.skip_end: int = parameters.count("skip_end", 0)
        self._read_corrections(movie)
        self._read_background()
        self.neuropil = parameters.flag("neuropil", True)
        self.neuropil_factor = parameters.number("neuropil_factor", 0, 0, 2 * self.neuropil)
        self.baseline = self._baseline(movie)
        self.corrected = parameters.flag("corrected", False)

    def _sibling(self, movie: Movie, option: str) -> Movie | None:
        """Another channel of the same scan."""
        if option not in self._session.options:
            return None
        other = movies.named_movie(self._session, self._parameters, option)
        is_alike = (len(other), other.shape) == (len(movie), movie.shape)
        if not is_alike or np.abs(other.times - movie.times).max() > period_of(movie.times):
            raise self._parameters.wrong(
                option,
                f"a series with the frames and times of {movie.path}, {movie.series.data.shape}; "
                f"this has {other.series.data.shape} from {other.times[0]:g} s",
            )
        return other

    def _read_corrections(self, movie: Movie) -> None:
        parameters, shape = self._parameters, np.array(movie.shape)
        is_scanned = movie.series.is_a("TwoPhotonSeries") or "line_shift" in self._session.options
        self.line_shift = parameters.automatic("line_shift") if is_scanned else 0.0
        if abs(self.line_shift or 0) >= shape[0] / 2:
            raise parameters.wrong("line_shift", "less than half a line")
        self.motion, self.keep_bad = parameters.flag("motion", True), True
        if self.motion and shape.min() < _SMALLEST_FRAME:
            self.motion = parameters.keep("motion", False)
            self._session.warn(
                f"{movie.path}: frames under {_SMALLEST_FRAME} pixels across cannot be aligned, so "
                "motion is not corrected. Give -O motion=false."
            )
        if self.motion:
            reach = parameters.positive("max_shift", max(_LEAST_REACH, int(shape.min()) // 10))
            self.max_shift = np.minimum(reach, shape / 3)
            self.reference = parameters.span("reference", None)
            self.bad_below = parameters.number("bad_below", 0.7, 0, 1)
            self.keep_bad = parameters.choice("bad_frames", ("keep", "nan")) == "keep"

    def _read_background(self) -> None:
        parameters = self._parameters
        self.background_roi = parameters.text("background_roi")
        self.background = 0.0 if self.background_roi else parameters.automatic("background")
        self.background_percentile = None
        if self.background is None:
            self.background_percentile = parameters.number("background_percentile", 1, 0, 100)

    def _baseline(self, movie: Movie) -> Baseline:
        parameters = self._parameters
        method = parameters.choice("f0", ("percentile", "mean", "polynomial"))
        is_fit = method == "polynomial"
        baseline = Baseline(
            method,
            parameters.number("f0_percentile", 12, 0, 100) if method == "percentile" else None,
            parameters.count("f0_degree", 2, 0, 10) if is_fit else None,
            None if is_fit else parameters.number("f0_window", None, 3 * period_of(movie.times)),
            parameters.span("f0_period", None),
        )
        if baseline.period:
            first, end = np.searchsorted(movie.times, baseline.period)
            span = f"{movie.path}, {movie.times[0]:g} to {movie.times[-1]:g} s"
            if first == end:
                raise parameters.wrong("f0_period", f"seconds within the recording of {span}")
            slack = 1.5 * period_of(movie.times)
            if (
                baseline.period[0] < movie.times[0] - slack
                or baseline.period[1] > movie.times[-1] + slack
            ):
                self._session.warn(f"f0_period reaches beyond the recording of {span}.")
        return baseline

    def read_detection(self) -> None:
        largest = max(DEFAULT_DIAMETER, *self.channels[0].shape)
        self.diameter = self._parameters.number("diameter", DEFAULT_DIAMETER, 3, largest)
        self.threshold = self._parameters.number("threshold", 1, 0.3)
