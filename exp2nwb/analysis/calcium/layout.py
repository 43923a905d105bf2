"""Where the results of `calcium` go, and what they say of themselves."""

from typing import Any

import numpy as np

from exp2nwb.analysis.calcium.correcting import Corrected
from exp2nwb.analysis.calcium.normalising import QUALITY, Normalised
from exp2nwb.analysis.calcium.rois import Rois
from exp2nwb.analysis.events import described_table
from exp2nwb.analysis.results import images
from exp2nwb.analysis.steps import Step
from exp2nwb.model.values import Link, Ragged, Rows

OPHYS = "processing.ophys"
Fields = dict[str, Any]

_PIXEL = np.dtype([("x", "u4"), ("y", "u4"), ("weight", "f4")])
_TRACES = {
    "raw": "F: each ROI's weighted mean in {movie}, less the background.",
    "neuropil": "The mean around each ROI in {movie}, less the background.",
    "dff": "ΔF/F = (F - F0) / F0 of {movie}, as a fraction: 1 is a doubling.",
    "drr": "ΔR/R = (R - R0) / R0, as a fraction, where R is F of {movie} over F of {second}.",
}


class Layout:
    """Each method gives the dictionaries of some parts, by p-string."""

    def __init__(self, name: str, channels: list[Corrected]) -> None:
        self.name, self.channels, self.movie = name, channels, channels[0].movie
        self.home = f"{OPHYS}.{name}"
        self.segmentation = f"{OPHYS}.ImageSegmentation.{name}"
        self.unit = self.movie.series.unit or "n.a."

    def _series(self, data: Any, unit: str, description: str) -> Fields:
        rate, times = self.movie.series.rate, self.channels[0].times
        timing = {"rate": rate, "starting_time": times[0]} if rate else {"timestamps": times}
        comments = f"Calculated from {self.movie.path}, as {self.home}_parameters says."
        return {
            "data": data,
            "unit": unit,
            "description": description,
            "comments": comments,
            **timing,
        }

    def frames(self, bad: np.ndarray) -> dict[str, Fields]:
        about = "1 for a frame that is NaN, blank, unlike the rest or moved too far; or else 0."
        fields = {f"{self.home}_bad_frames": self._series(bad.astype(np.uint8), "n.a.", about)}
        if motion := self.channels[0].motion:
            fields[f"{self.home}_motion"] = self._shifts()
            fields[f"{self.home}_frame_correlation"] = self._series(
                motion.correlation.astype(np.float32),
                "n.a.",
                "Pearson's correlation of each aligned frame with the reference image.",
            )
        return {f"{self.home}_frames": fields}

    def _shifts(self) -> Fields:
        motion, count = self.channels[0].motion, len(self.channels[0])
        return self._series(
            (motion.shifts if motion else np.zeros((count, 2))).astype(np.float32),
            "pixels",
            "How far each frame lay from the reference in x and y. The correction is the opposite.",
        )

    def corrected(self) -> dict[str, Fields]:
        found = {}
        for corrected, suffix in zip(self.channels, ("", "_channel2"), strict=False):
            movie, key = corrected.movie, f"{OPHYS}.MotionCorrection.{self.name}{suffix}"
            about = f"{movie.path}, aligned. It is NaN where the tissue had moved out of view."
            frames = self._series(corrected, movie.series.unit or "n.a.", about)
            frames |= {
                "conversion": movie.scale,
                "offset": movie.offset,
                "dimension": list(movie.shape),
            }
            found[key] = {
                f"{OPHYS}.MotionCorrection.neurodata_type": "MotionCorrection",
                f"{key}.corrected": frames,
                f"{key}.xy_translation": self._shifts(),
                f"{key}.original": Link(movie.path),
            }
        return found

    def images(self, step: Step) -> dict[str, Fields]:
        scale, offset, good = self.movie.scale, self.movie.offset, "over the good, aligned frames"
        pictures = {
            "mean": (step["mean"][:] * scale + offset, f"The mean {good}, in {self.unit}."),
            "maximum": (
                step["maximum"][:] * scale + offset,
                f"The maximum {good}, in {self.unit}.",
            ),
            "correlation": (
                step["correlation"][:],
                f"Each pixel's mean correlation with its four neighbours, {good}.",
            ),
        }
        key = f"{self.home}_images"
        return {key: images(key, f"Summary images of {self.movie.path}.", pictures)}

    def rois(self, rois: Rois, quality: dict[str, np.ndarray]) -> dict[str, Fields]:
        pixels, key = np.empty(rois.masks.nnz, _PIXEL), self.segmentation
        pixels["x"], pixels["y"] = np.unravel_index(rois.masks.indices, self.movie.shape)
        pixels["weight"] = rois.masks.data
        table = described_table(
            {
                "pixel_mask": (Ragged(pixels, rois.masks.indptr[1:]), "In the aligned frames."),
                "roi_name": (rois.names, "The ROI's name in its source, or its number."),
                **rois.columns,
                "area": (rois.areas, "The number of its pixels."),
                **{name: (quality[name], about) for name, about in QUALITY.items()},
            }
        )
        fields = {
            f"{OPHYS}.ImageSegmentation.neurodata_type": "ImageSegmentation",
            key: table,
            f"{key}.description": f"The ROIs measured in {self.movie.path}, from {rois.origin}.",
            f"/{key.replace('.', '/')}/reference_images/{self.movie.series.name}": Link(
                self.movie.path
            ),
        }
        return {key: fields | self._plane()}

    def _plane(self) -> Fields:
        """NWB puts ROIs in an imaging plane, which a camera's series does not have."""
        link = f"{self.segmentation}.imaging_plane"
        if (known := self.movie.series.get("imaging_plane")) is not None:
            return {link: Link(known.path)}
        plane, device = f"general.optophysiology.{self.name}", self.movie.series.get("device")
        own_device = f"general.devices.{self.name}_camera"
        return {
            link: Link(plane),
            f"{plane}.description": f"The plane imaged in {self.movie.path}.",
            f"{plane}.channel.neurodata_type": "OpticalChannel",
            f"{plane}.device": Link(own_device if device is None else device.path),
            f"{own_device}.neurodata_type": "Device" if device is None else None,
        }

    def traces(self, normalised: Normalised) -> dict[str, Fields]:
        found = {}
        for name, data in normalised.series.items():
            kind = name.removesuffix("_channel2")
            movie, is_relative = self.channels[kind != name].movie, kind in ("dff", "drr")
            holder = "DfOverF" if is_relative else "Fluorescence"
            about = _TRACES[kind].format(movie=movie.path, second=self.channels[-1].movie.path)
            unit = "fraction" if is_relative else movie.series.unit or "n.a."
            key = f"{OPHYS}.{holder}.{self.name}_{name}"
            found[key] = {
                f"{OPHYS}.{holder}.neurodata_type": holder,
                key: self._series(data, unit, about),
                f"{key}.rois": Rows(self.segmentation, np.arange(data.shape[1])),
                f"{key}.rois.description": "The ROI of each column.",
            }
        return found

    def summary(self, figures: dict[str, tuple[Any, str]], parameters: Fields) -> dict[str, Fields]:
        key = f"{self.home}_quality"
        fields = {
            f"{OPHYS}.description": "Regions of interest, and what was measured in them.",
            key: described_table({name: ([one], about) for name, (one, about) in figures.items()}),
            f"{key}.description": f"Quality figures of {self.movie.path} as a whole.",
        }
        return {key: fields | parameters}
