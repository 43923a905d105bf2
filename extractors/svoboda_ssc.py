"""Svoboda-lab imaging sessions in the layout of CRCNS ssc-1: an*_session.mat."""

import re
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, Parts
from exp2nwb.extractors._svoboda.fields import Field
from exp2nwb.extractors._svoboda.session import (
    COMMON_PSTRINGS,
    SvobodaSession,
    data_file,
    kind_of,
    stimulus,
)

from exp2nwb import LazyArray, Link, Session

TRIED_ON = "generated files only"
OPTIONS: dict[str, str] = {}
PSTRINGS = [
    *COMMON_PSTRINGS,
    "acquisition.images",
    "acquisition.timeseries",
    "general.optophysiology",
    "processing.Auditory.BehavioralEvents.reward_cue",
    "processing.Licks.BehavioralEvents.lick_left",
    "processing.Licks.BehavioralEvents.lick_right",
    "processing.Pole.BehavioralEvents.pole_accessible",
    "processing.Reward.BehavioralEvents.water_left_reward",
    "processing.Reward.BehavioralEvents.water_right_reward",
    "processing.ROIs",
    "processing.Whisker.BehavioralEvents.pole_touch_protract",
    "processing.Whisker.BehavioralEvents.pole_touch_retract",
    "processing.Whisker.BehavioralTimeSeries.whisker_angle",
    "processing.Whisker.BehavioralTimeSeries.whisker_curvature",
    "stimulus.presentation.auditory_cue",
    "stimulus.presentation.pole_accessible",
    "stimulus.presentation.water_left",
    "stimulus.presentation.water_right",
    "stimulus.presentation.zaber_motor_pos",
]

# The files do not say these; they hold for the whole dataset.
MICROSCOPE = {"scan_line_rate": 16_000.0, "field_of_view": [600e-6, 600e-6]}
PLANE = {
    "indicator": "GCaMP6s",
    "excitation_lambda": 1000.0,
    "location": "vibrissal S1",
    "reference_frame": "3.6 mm lateral and 1.6 mm posterior to bregma",
}
COLOURS = ("green", "red")


def detect(path: Path) -> bool:
    return kind_of(path) == "ophys"


def parts(session: Session) -> Parts:
    return SscSession(session, Field.of_file(data_file(session, "ophys"))).parts(PSTRINGS)


@dataclass
class Plane:
    name: str  # fov_VVPPP: its subvolume and plane
    volume: Field  # the traces and times that it shares with the other planes of its subvolume
    frames: Field  # its ROI ids and TIFF files
    picture: Field  # its master image and ROIs
    times: np.ndarray

    @property
    def images(self) -> dict[str, np.ndarray]:
        """Rows by columns, for each colour."""
        master = np.atleast_3d(self.picture["masterImage"].value).astype(np.float64)
        return dict(zip(COLOURS, np.moveaxis(master, 2, 0), strict=False))


class SscSession(SvobodaSession):
    description = "Two-photon imaging of vibrissal somatosensory cortex during pole localisation."
    publication = "doi:10.1016/j.neuron.2015.03.027"

    def __init__(self, session: Session, data: Field) -> None:
        super().__init__(session, data, data["metaDataHash"].hash())
        self._check_animal()
        self.events = data["eventSeriesArrayHash"].hash()
        series = data["timeSeriesArrayHash"]
        values, details = series.hash(), series.hash("descrHash")
        self.whiskers = values["whiskerVars"]
        self.whisker_times = self.seconds(
            self.whiskers["time"].numbers(), self.whiskers["timeUnit"]
        )
        self.valid_whiskers = np.isin(self.trial_ids, details["whiskerVars"]["value"].numbers())
        self.valid_calcium = np.zeros(len(self.trial_ids), bool)
        self.planes: list[Plane] = []
        for key in (key for key in values.names if key != "whiskerVars"):
            pictures, valid_trials = details[key]["value"].entries(2)
            self.valid_calcium |= np.isin(self.trial_ids, valid_trials.numbers())
            self.planes += self._planes_of(values[key], pictures)

    def _check_animal(self) -> None:
        named, stated = re.match(r"an\d+", self.data.file.name), self.meta["animalID"]
        if named and stated and named[0] != stated.text().lower():
            raise stated.error(
                f"is {stated.text()}, another animal than the file's name. Mend either."
            )

    def _planes_of(self, volume: Field, pictures: Field) -> list[Plane]:
        times = self.seconds(volume["time"].numbers(), volume["timeUnit"])
        listed, planes = list(volume["imagingPlane"]), []
        for frames, picture in zip(listed, pictures.entries(len(listed)), strict=True):
            name = re.search(r"fov_\d{5}", frames["sourceFileList"].text())
            if name is None:
                raise frames["sourceFileList"].error(
                    "names no fov_VVPPP, so the plane is unknown. Mend it."
                )
            planes.append(Plane(name[0], volume, frames, picture, times))
        return planes

    # Trials

    def epochs(self) -> Dictionary:
        def tags(row: int) -> list[str]:
            valid = {"whisker": self.valid_whiskers[row], "calcium": self.valid_calcium[row]}
            return [
                f"{'valid' if is_valid else 'invalid'} {kind} data"
                for kind, is_valid in valid.items()
            ]

        covered = {
            plane.name: set(plane.volume["trial"].numbers().tolist()) for plane in self.planes
        }
        imaged = [
            [p for p in self.planes if trial in covered[p.name]]
            for trial in self.trial_ids.tolist()
        ]
        columns: Dictionary = {
            "valid_whisker_data": (self.valid_whiskers, "Whether the whiskers were tracked."),
            "valid_calcium_data": (self.valid_calcium, "Whether a subvolume has valid traces."),
        }
        for name in self.properties.names:
            columns[name] = (
                self.trial_property(name),
                f"The trial property {name}, as it is stored.",
            )
        if any(imaged):
            rois = [
                np.concatenate([p.frames["ids"].integers() for p in own] or [np.empty(0, int)])
                for own in imaged
            ]
            columns["ROIs"] = (rois, "The ids of the ROIs imaged.")
            columns["ROI_planes"] = (
                [[plane.name for plane in own] for own in imaged],
                "The planes imaged.",
            )
        last = max(
            np.nanmax(t, initial=-np.inf)
            for t in (self.whisker_times, *(p.times for p in self.planes))
        )
        return self.trials(last, self.valid_whiskers & self.valid_calcium, tags, **columns)

    def analysis(self) -> Dictionary:
        return self.trial_summary(self.valid_whiskers & self.valid_calcium)

    # Imaging

    def general_devices(self) -> Dictionary:
        return {
            "general.devices.microscope.description": "A resonant-scanning two-photon microscope."
        }

    def general_optophysiology(self) -> Dictionary:
        return {
            f"general.optophysiology.{plane.name}": {
                **PLANE,
                "description": f"Plane {plane.name[6:]} of subvolume {plane.name[4:6]}.",
                "device": Link("general.devices.microscope"),
                "imaging_rate": 1 / np.nanmedian(np.diff(plane.times))
                if len(plane.times) > 1
                else None,
                **{
                    f"channel_{colour}.description": f"The {colour} channel."
                    for colour in plane.images
                },
            }
            for plane in self.planes
        }

    def acquisition_images(self) -> Dictionary:
        images = {
            f"{p.name}_{colour}": image for p in self.planes for colour, image in p.images.items()
        }
        return (
            {"acquisition.images": {"description": "Each plane's master image.", **images}}
            if images
            else {}
        )

    def acquisition_timeseries(self) -> Dictionary:
        """The frames lie in TIFF files that are published apart, so these series name them."""
        fields = {}
        for plane in self.planes:
            index, files = (
                plane.frames["sourceFileFrameIdx"],
                plane.frames["sourceFileList"].texts(),
            )
            file_numbers, frame_numbers = index.matrix(2, len(plane.times))
            known = np.isfinite(file_numbers + frame_numbers + plane.times)
            numbers = file_numbers[known].astype(int)
            if not known.any():
                continue
            if numbers.min() < 1 or numbers.max() > len(files):
                raise index.error(
                    f"names a file beyond the {len(files)} of sourceFileList. Mend it."
                )
            firsts = np.flatnonzero(np.diff(numbers, prepend=0))
            in_file = np.arange(len(numbers)) - np.repeat(
                firsts, np.diff(firsts, append=len(numbers))
            )
            fields[f"acquisition.timeseries.{plane.name}"] = {
                **MICROSCOPE,
                "description": f"The frames of {plane.name}.",
                "external_file": [
                    PureWindowsPath(files[n - 1]).as_posix() for n in numbers[firsts]
                ],
                "external_file.attrs": {"starting_frame": firsts},
                "format": "external",
                "unit": "n.a.",
                "dimension": plane.images["green"].shape[::-1],
                "imaging_plane": plane.name,
                "timestamps": plane.times[known],
                # NWB takes a file's frames in order; where some are skipped, say which are meant.
                "frame_in_file": None
                if (in_file + 1 == frame_numbers[known]).all()
                else frame_numbers[known] - 1,
            }
        return fields

    def processing_ROIs(self) -> Dictionary:
        fields: Dictionary = {}
        for plane in self.planes:
            ids = plane.frames["ids"].integers().tolist()
            if not ids:
                continue
            fields["processing.ROIs.description"] = "The ROIs of each plane, and their dF/F."
            fields[f"processing.ROIs.ImageSegmentation.{plane.name}"] = self._segmentation(
                plane, ids
            )
            every = plane.volume["ids"].integers().tolist()
            if missing := set(ids) - set(every):
                raise plane.frames["ids"].error(
                    f"has ROI {min(missing)}, which has no trace. Mend the file."
                )
            traces = plane.volume["valueMatrix"].matrix(len(every), len(plane.times))
            rows = {roi: row for row, roi in enumerate(every)}
            fields[f"processing.ROIs.DfOverF.{plane.name}"] = {
                "data": SomeRows(traces, [rows[roi] for roi in ids]),
                "data.attrs": {"unit": "dF/F"},
                "description": "Change in fluorescence, as a fraction of its baseline.",
                "timestamps": plane.times,
                "roi_names": ids,
            }
        return fields

    def _segmentation(self, plane: Plane, ids: list[int]) -> Dictionary:
        height = len(plane.images["green"])
        drawn = {int(roi["id"].integers(1)[0]): roi for roi in plane.picture["rois"]}
        fields: Dictionary = {
            "description": f"The ROIs of {plane.name}.",
            "imaging_plane_name": plane.name,
        }
        fields |= {f"ref_image_{colour}": image for colour, image in plane.images.items()}
        for roi_id in [*ids, *(drawn.keys() - set(ids))]:
            roi = drawn.get(roi_id)
            if roi is None:
                self.session.warn(
                    f"{self.data.file}: ROI {roi_id} of {plane.name} has a trace but no mask."
                )
            # MATLAB counts pixels from 1, down each column in turn.
            pixels = roi["indicesWithinImage"].integers() - 1 if roi else np.empty(0, int)
            corners = roi.get("cornersXY") if roi else None
            fields[str(roi_id)] = {
                "pixmap": np.column_stack([pixels % height, pixels // height]),
                "cornersXY": outline(corners) if corners else None,
            }
        return fields

    # Behaviour

    def marked(self, key: str, which: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """An event's times, marked +1 for an instant or a start and -1 for a stop."""
        event = self.events.get(key)
        if not event:
            return np.empty(0), np.empty(0, np.int8)
        field = event["eventTimes"] if which is None else event["eventTimes"].entries(2)[which]
        unit = event.get("timeUnit") or self.data["trialTimeUnit"]
        unit = (
            list(unit)[-1]
            if isinstance(unit.value, list)
            else Field(unit.numbers()[:1], unit.file, unit.name)
        )
        times = self.seconds(field.numbers(), unit)
        if key.endswith("Licks"):
            return times[np.isfinite(times)], np.ones(np.isfinite(times).sum(), np.int8)
        if len(times) % 2:
            raise field.error(
                f"has {len(times)} times, which are not pairs of start and stop. Mend it."
            )
        return times, np.tile(np.array([1, -1], np.int8), len(times) // 2)

    def behaviour(
        self, path: str, key: str, description: str, which: int | None = None, **columns: np.ndarray
    ) -> Dictionary:
        times, marks = self.marked(key, which)
        module, name = path.split(".")
        series = {"data": marks, "timestamps": times, "description": description, **columns}
        return {f"processing.{module}.BehavioralEvents.{name}": series} if len(times) else {}

    def processing_Auditory_BehavioralEvents_reward_cue(self) -> Dictionary:
        return self.behaviour("Auditory.reward_cue", "rewardCue", "The cue to answer.")

    def processing_Licks_BehavioralEvents_lick_left(self) -> Dictionary:
        return self.behaviour("Licks.lick_left", "leftLicks", "Licks of the left port.")

    def processing_Licks_BehavioralEvents_lick_right(self) -> Dictionary:
        return self.behaviour("Licks.lick_right", "rightLicks", "Licks of the right port.")

    def processing_Pole_BehavioralEvents_pole_accessible(self) -> Dictionary:
        return self.behaviour("Pole.pole_accessible", "poleInReach", "The pole is within reach.")

    def processing_Reward_BehavioralEvents_water_left_reward(self) -> Dictionary:
        return self.behaviour("Reward.water_left_reward", "leftReward", "The left valve is open.")

    def processing_Reward_BehavioralEvents_water_right_reward(self) -> Dictionary:
        return self.behaviour(
            "Reward.water_right_reward", "rightReward", "The right valve is open."
        )

    def touches(self, which: int, name: str, description: str) -> Dictionary:
        count = len(self.marked("touches", which)[0])
        hashes = self.events.get("touches").get("eventPropertiesHash")
        properties = hashes.entries(2)[which].hash() if hashes and count else hashes.get("")
        columns = {key: properties[key].numbers() for key in properties.names}
        for key, values in columns.items():
            if len(values) not in (count, count // 2):
                raise properties[key].error(
                    f"has {len(values)} values for {count // 2} touches. Mend it."
                )
        return self.behaviour(f"Whisker.{name}", "touches", description, which, **columns)

    def processing_Whisker_BehavioralEvents_pole_touch_protract(self) -> Dictionary:
        return self.touches(0, "pole_touch_protract", "Touches of the pole during protraction.")

    def processing_Whisker_BehavioralEvents_pole_touch_retract(self) -> Dictionary:
        return self.touches(1, "pole_touch_retract", "Touches of the pole during retraction.")

    def whisker(self, row: int, name: str, unit: str, description: str) -> Dictionary:
        if not len(self.whisker_times):
            return {}
        values = self.whiskers["valueMatrix"].matrix(2, len(self.whisker_times))
        series = {
            "data": values[row],
            "timestamps": self.whisker_times,
            "unit": unit,
            "description": description,
        }
        return {
            f"processing.Whisker.BehavioralTimeSeries.{name}": series,
            "processing.Whisker.description": "The whisker's movement.",
        }

    def processing_Whisker_BehavioralTimeSeries_whisker_angle(self) -> Dictionary:
        return self.whisker(0, "whisker_angle", "degrees", "The whisker's angle.")

    def processing_Whisker_BehavioralTimeSeries_whisker_curvature(self) -> Dictionary:
        return self.whisker(
            1, "whisker_curvature", "unknown", "The change in the whisker's curvature."
        )

    # Stimuli

    def intervals(self, name: str, key: str, description: str) -> Dictionary:
        times, marks = self.marked(key)
        return stimulus(name, description, marks, times, neurodata_type="IntervalSeries")

    def stimulus_presentation_auditory_cue(self) -> Dictionary:
        return self.intervals("auditory_cue", "rewardCue", "The cue to answer.")

    def stimulus_presentation_pole_accessible(self) -> Dictionary:
        return self.intervals("pole_accessible", "poleInReach", "The pole is within reach.")

    def stimulus_presentation_water_left(self) -> Dictionary:
        return self.intervals("water_left", "leftReward", "The left valve is open.")

    def stimulus_presentation_water_right(self) -> Dictionary:
        return self.intervals("water_right", "rightReward", "The right valve is open.")

    def stimulus_presentation_zaber_motor_pos(self) -> Dictionary:
        if not self.properties.get("StimulusPosition"):
            return {}
        positions = self.trial_property("StimulusPosition")
        about = "The position of the pole's motor in each trial."
        return stimulus("zaber_motor_pos", about, positions, self.trial_starts, unit="unknown")


class SomeRows(LazyArray):
    """One plane's rows of its subvolume's traces, picked as they are written rather than copied."""

    parallel = True

    def __init__(self, matrix: np.ndarray, rows: list[int]) -> None:
        self.matrix, self.rows = matrix, np.array(rows)
        self.shape, self.dtype = (len(rows), matrix.shape[1]), matrix.dtype
        self.identity = (matrix, self.rows)

    def __getitem__(self, index: Any) -> Any:
        rows, *columns = index if isinstance(index, tuple) else (index,)
        return self.matrix[:, *columns][self.rows[rows]]


def outline(corners: Field) -> np.ndarray:
    """An ROI's corners as rows of x and y, in MATLAB's pixel coordinates."""
    points = np.atleast_2d(corners.value).astype(np.float64)
    return points.T if len(points) == 2 else points
