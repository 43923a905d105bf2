"""The steps that read the movie, each of which is reused while what it depends on is unchanged."""

from typing import Any

import numpy as np
from scipy import sparse

from exp2nwb.analysis.calcium import motion
from exp2nwb.analysis.calcium.correcting import Corrected, Gatherer
from exp2nwb.analysis.calcium.detection import find_cells
from exp2nwb.analysis.calcium.normalising import Channel
from exp2nwb.analysis.calcium.preparing import Sample, cycle_length, dark_start
from exp2nwb.analysis.calcium.projections import Projector
from exp2nwb.analysis.calcium.rois import Rois
from exp2nwb.analysis.calcium.settings import Settings
from exp2nwb.analysis.calcium.traces import Tracer, mask_matrix, neuropil_masks
from exp2nwb.analysis.movies import Movie
from exp2nwb.analysis.parameters import Parameters
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.analysis.signals import ratio
from exp2nwb.analysis.steps import OnDisk, Step
from exp2nwb.model.errors import listing


class Pipeline:
    def __init__(
        self, session: AnalysisSession, parameters: Parameters, settings: Settings
    ) -> None:
        self.session, self.parameters, self.settings = session, parameters, settings
        self.kept = self._kept_frames()
        self._samples = {movie.path: Sample(movie, self.kept) for movie in settings.movies}
        self.line_shift = self._line_shift()
        self.motion = self._motion() if settings.motion else None
        self._glances = [self._glance(movie) for movie in settings.channels]
        self._samples.clear()
        self.corrected = [
            Corrected(movie, self.kept, self.line_shift, self.motion) for movie in settings.channels
        ]
        self._tracer: Tracer | None = None
        self._projector: Projector | None = None

    def _of(self, movie: Movie) -> tuple[Any, ...]:
        return movie.identity, self.kept.start, self.kept.stop

    def _kept_frames(self) -> range:
        movie, skip = self.settings.channels[0], self.settings.skip
        if skip is None and (skip := dark_start(movie)):
            self.session.note(f"the first {skip} frame(s) are partly dark, and are skipped")
        kept = range(self.parameters.keep("skip", skip), len(movie) - self.settings.skip_end)
        if len(kept) < 2:
            raise self.session.fault(
                f"{movie.path} has {len(movie)} frames, and `skip` and `skip_end` leave "
                f"{len(kept)}. Skip fewer."
            )
        if cycle := cycle_length(movie, kept):
            self.session.warn(
                f"{movie.path}: its picture repeats every {cycle} frames, as if planes or channels "
                "took turns. If so, convert it again with them apart, as with -O planes="
                f"{cycle}."
            )
        return kept

    def _line_shift(self) -> float:
        movie, shift = self.settings.guide, self.settings.line_shift
        if shift is None:
            sample = self._samples[movie.path]
            step = self.session.step(
                "line shift", self._of(movie), lambda: {"x": sample.line_shift()}
            )
            if shift := float(step["x"]):
                self.session.note(
                    f"the odd lines lay {shift:+g} pixels along x, and are moved back"
                )
        return self.parameters.keep("line_shift", shift)

    def _motion(self) -> motion.Motion | None:
        movie, settings = self.settings.guide, self.settings
        sample, reach = self._samples[movie.path], settings.max_shift
        step = self.session.step(
            "motion",
            [self._of(movie), self.line_shift, reach],
            lambda: motion.estimate(movie, self.kept, sample, self.line_shift, reach),
        )
        matches = step["matches"][:]
        return motion.judge(movie, self.kept, matches, settings.bad_below, settings.reference)

    def _glance(self, movie: Movie) -> Step:
        """The background, and a rough mean image."""
        sample, share = self._samples[movie.path], self.settings.background_percentile

        def compute() -> dict[str, Any]:
            frames = sample.frames
            known = ~np.isnan(frames) if movie.may_have_nan else np.True_
            counts = known.sum(axis=0) if movie.may_have_nan else len(frames)
            level = ratio(frames.sum(axis=0, dtype=np.float64, where=known), counts)
            return {"level": level, "background": 0 if share is None else sample.percentile(share)}

        return self.session.step("background", [self._of(movie), share], compute)

    def _project(self, with_bins: bool, also: list[Gatherer]) -> Projector:
        projector = Projector(self.corrected[0], self._glances[0]["level"][:], with_bins)
        self.corrected[0].gather("Making images", [projector, *also])
        projector.finish()
        return projector

    def images(self, rois: Rois | None, to_detect: bool) -> Step:
        """If the movie must be read for them, the next step's needs are met on the way."""
        corrected = self.corrected[0]

        def compute() -> dict[str, np.ndarray]:
            self._tracer = Tracer(corrected, self._all_masks(rois)) if rois else None
            self._projector = self._project(to_detect, [self._tracer] if self._tracer else [])
            return self._projector.images()

        step = self.session.step("images", [corrected.identity, corrected.bad], compute)
        if (blank := np.flatnonzero(np.isnan(step["brightness"][:])) + self.kept.start).size:
            self.session.warn(
                f"{corrected.movie.path}: {len(blank)} frames are NaN or blank, so they are "
                f"flagged as bad and the traces are NaN there: {listing(blank, 8)}."
            )
        return step

    def found_rois(self, images: Step) -> Rois:
        settings, shape = self.settings, self.corrected[0].movie.shape

        def compute() -> dict[str, np.ndarray]:
            bins = (self._projector or self._project(True, [])).bins
            self.session.progress.begin("Finding cells")
            pictures = {name: images[name][:] for name in ("mean", "noise")}
            cells = find_cells(
                bins, pictures, settings.diameter, settings.threshold, self.session.jobs
            )
            return {
                "pixels": np.concatenate([np.empty(0, int), *cells]),
                "ends": np.cumsum(list(map(len, cells)), dtype=int),
            }

        step = self.session.step("ROIs", [images, settings.diameter, settings.threshold], compute)
        self._projector = None
        cells = np.split(step["pixels"][:], step["ends"])[:-1]
        masks = mask_matrix(cells, [np.ones(len(cell)) for cell in cells], shape)
        return Rois(masks, list(map(str, range(len(cells)))), "the movie's activity")

    def _all_masks(self, rois: Rois) -> sparse.csr_array:
        if not self.settings.neuropil:
            return rois.masks
        around = neuropil_masks(rois.masks, self.corrected[0].movie.shape)
        return sparse.vstack([rois.masks, around], format="csr")

    def channels(self, rois: Rois) -> list[Channel]:
        found = []
        for corrected, glance in zip(self.corrected, self._glances, strict=True):
            traces = self._traces(corrected, rois)
            found.append(
                Channel(corrected, traces, self._background(corrected, glance, traces, rois))
            )
        return found

    def _traces(self, corrected: Corrected, rois: Rois) -> Step:
        def compute() -> dict[str, Any]:
            tracer = self._tracer if corrected is self.corrected[0] else None
            if tracer is None:
                tracer = Tracer(corrected, self._all_masks(rois))
                corrected.gather("Measuring ROIs", [tracer])
            return {"means": OnDisk(tracer.means, None)}

        masks = rois.masks
        depends = [
            corrected.identity,
            masks.indptr,
            masks.indices,
            masks.data,
            self.settings.neuropil,
        ]
        return self.session.step("traces", depends, compute)

    def _background(
        self, corrected: Corrected, glance: Step, traces: Step, rois: Rois
    ) -> np.ndarray:
        """In stored values."""
        movie, settings = corrected.movie, self.settings
        if name := settings.background_roi:
            if rois.names.count(name) != 1 or not rois.areas[rois.names.index(name)]:
                wanted = f"the name of one ROI in the frame: {listing(rois.names)}"
                raise self.parameters.wrong("background_roi", wanted)
            return traces["means"][:, rois.names.index(name)].astype(np.float64)
        if settings.background is None:
            return np.asarray(glance["background"], np.float64)
        return np.asarray((settings.background - movie.offset) / movie.scale)
