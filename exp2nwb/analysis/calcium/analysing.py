"""The steps of `calcium` in order, and the figures of the session."""

from typing import Any

import numpy as np

from exp2nwb.analysis.calcium.layout import Layout
from exp2nwb.analysis.calcium.normalising import Channel, normalise
from exp2nwb.analysis.calcium.pipeline import Pipeline
from exp2nwb.analysis.calcium.rois import Rois, given_rois
from exp2nwb.analysis.calcium.settings import Settings
from exp2nwb.analysis.parameters import Parameters
from exp2nwb.analysis.results import Parts
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.analysis.signals import ratio
from exp2nwb.model.arrays import blocks_of

Figures = dict[str, tuple[Any, str]]


def analyse(session: AnalysisSession) -> Parts:
    parameters = Parameters(session, "calcium")
    settings = Settings(session, parameters)
    is_wanted = parameters.text("rois", "").lower() not in ("none", "false")
    rois = given_rois(session, parameters, settings.movies) if is_wanted else None
    if is_wanted and rois is None:
        settings.read_detection()
    pipeline = Pipeline(session, parameters, settings)
    images = pipeline.images(rois, to_detect=is_wanted and rois is None)
    if is_wanted and rois is None:
        rois = _found(session, pipeline, images)
    layout, brightness = Layout(settings.name, pipeline.corrected), images["brightness"][:]
    bad = pipeline.corrected[0].bad | np.isnan(brightness)
    parts = layout.frames(bad) | layout.images(images)
    parts |= layout.corrected() if settings.corrected else {}
    figures = _movie_figures(pipeline, bad, brightness)
    if rois:
        channels = pipeline.channels(rois)
        _report_unseen(channels, rois, np.isnan(brightness))
        result = normalise(
            channels, rois, settings.baseline, settings.neuropil_factor, settings.keep_bad
        )
        parts |= layout.rois(rois, result.quality) | layout.traces(result)
        figures |= _roi_figures(session, channels, rois, result.quality["snr"])
    parts |= layout.summary(figures, parameters.table(f"{layout.home}_parameters"))
    return {pstring: fields.copy for pstring, fields in parts.items()}


def _found(session: AnalysisSession, pipeline: Pipeline, images: Any) -> Rois:
    rois = pipeline.found_rois(images)
    if not rois:
        session.warn(
            f"no active cell was found in {pipeline.corrected[0].movie.path}, so there are images "
            "but no traces. Set `diameter` in pixels, lower `threshold`, or give --rois."
        )
    return rois


def _report_unseen(channels: list[Channel], rois: Rois, blank: np.ndarray) -> None:
    for channel in channels:
        movie, start = channel.corrected.movie, 0
        gaps = np.zeros(channel.traces["means"].shape[1], bool)
        for block in blocks_of(channel.traces["means"]):
            gaps |= np.isnan(block[~blank[start : start + len(block)]]).any(axis=0)
            start += len(block)
        own, *around = gaps.reshape(-1, len(rois)) & (rois.areas > 0)
        if own.any():
            movie.session.warn(
                f"{movie.path}: in some frames, most of the ROIs {rois.named(own)} is out of view "
                "or NaN, so their traces are NaN there."
            )
        if around and (around[0] & ~own).any():
            movie.session.warn(
                f"{movie.path}: in some or all frames, the ROIs {rois.named(around[0] & ~own)} "
                "have too little neuropil in view, so its trace is NaN there."
            )


def _movie_figures(pipeline: Pipeline, bad: np.ndarray, brightness: np.ndarray) -> Figures:
    movie, motion = pipeline.corrected[0].movie, pipeline.motion
    light = brightness[~bad] * movie.scale + movie.offset
    tenth = max(1, len(light) // 10)
    figures: Figures = {
        "frames": (len(bad), "How many frames were analysed."),
        "bad_frames": (int(bad.sum()), "How many of them are flagged."),
        "bleaching": (
            1 - float(ratio(light[-tenth:].mean(), light[:tenth].mean())),
            "The fraction of the first tenth's brightness that the last tenth has lost.",
        ),
        "line_shift": (pipeline.line_shift, "How far the odd lines lay along x, in pixels."),
    }
    if motion:
        moved = np.hypot(*motion.shifts[~bad].T)
        figures |= {
            "motion_rms": (np.sqrt(np.mean(moved**2)), "Of the good frames' shifts, in pixels."),
            "motion_max": (moved.max(), "The largest of those shifts, in pixels."),
            "frame_correlation": (
                np.median(motion.correlation[~bad]),
                "The median correlation of a good frame with the reference image.",
            ),
        }
        movie.session.note(
            f"the motion was {figures['motion_rms'][0]:.2f} pixels RMS and {moved.max():.2f} at "
            f"most; {bad.sum()} of {len(bad)} frames are bad"
        )
    return figures


def _roi_figures(
    session: AnalysisSession, channels: list[Channel], rois: Rois, snr: np.ndarray
) -> Figures:
    figures: Figures = {}
    for channel, name in zip(channels, ("background", "background_channel2"), strict=False):
        movie, stored = channel.corrected.movie, np.ravel(channel.background)
        level = np.nanmean(stored) * movie.scale + movie.offset
        figures[name] = (level, f"What was subtracted from the traces of {movie.path}, on average.")
    known = snr[np.isfinite(snr)]
    session.note(
        f"{len(rois)} ROIs, from {rois.origin}; a background of {figures['background'][0]:.6g} is "
        "subtracted"
    )
    return figures | {
        "rois": (len(rois), "The number of ROIs."),
        "median_snr": (np.median(known) if len(known) else np.nan, "The median of the ROIs' snr."),
    }
