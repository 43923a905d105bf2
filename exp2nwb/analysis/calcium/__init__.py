"""A calcium movie to motion, ROIs, traces, ΔF/F, summary images and quality figures."""

from exp2nwb.analysis import movies
from exp2nwb.analysis.results import Parts
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.model.extras import require

OPTIONS = {
    **movies.OPTIONS,
    "ratio": "a second channel's series to divide by, for ΔR/R",
    "skip": "frames to drop at the start; by default those that the shutter darkens",
    "skip_end": "frames to drop at the end (default 0)",
    "line_shift": "how far the odd lines lie along x: auto (default), none or pixels",
    "motion": "whether to correct rigid motion (default true)",
    "motion_from": "another channel's series to measure the motion and line shift in",
    "max_shift": "the largest shift sought, in pixels (default: a tenth of the frame, at least 16)",
    "reference": "seconds whose position the frames are moved to (default: the whole movie's)",
    "bad_below": "the share of the usual contrast below which a frame is bad (default 0.7)",
    "bad_frames": "keep (default) or nan: what ΔF/F is in bad frames",
    "corrected": "whether to store the corrected movie (default false)",
    "background": "auto (default: a percentile of all pixels), none, or a value",
    "background_percentile": "that percentile (default 1)",
    "background_roi": "instead: the name of an ROI whose trace is the background",
    "rois": "ImageJ's file, a segmentation, auto or none; by default the file's own, or else auto",
    "diameter": "of a cell, in pixels, for finding ROIs (default 12)",
    "threshold": "below 1 (the default), fainter cells are found, and more noise",
    "neuropil": "whether to measure the neuropil (default true)",
    "neuropil_factor": "how much of the neuropil is subtracted before ΔF/F (default 0)",
    "f0": "percentile (default), mean or polynomial",
    "f0_percentile": "default 12",
    "f0_degree": "of the polynomial (default 2)",
    "f0_window": "seconds of a sliding window for the percentile or mean (default: no window)",
    "f0_period": "the seconds that F0 is taken from (default: all)",
    "name": "what the results are called (default calcium)",
}


def parts(session: AnalysisSession) -> Parts:
    require("scipy", "analysis", "calcium")
    from exp2nwb.analysis.calcium.analysing import analyse

    return analyse(session)
