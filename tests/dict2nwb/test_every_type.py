"""The writer has no code for any neurodata type, so here it writes them all."""

import warnings

import h5py
import numpy as np
import pynwb
import pytest
from support import opened, write

from exp2nwb import Link, Rows, Table

ABSTRACT = {"NWBData", "NWBContainer", "NWBDataInterface", "BaseImage", "LabMetaData"}
ELECTRODES = "general.extracellular_ephys.electrodes"
ICEPHYS = "general.intracellular_ephys"
DEVICE, PLANE = Link("general.devices.rig"), Link("general.optophysiology.plane")
SEGMENTS = "processing.m.ImageSegmentation.cells"
TRACE, MOVIE = np.linspace(0, 1, 6), np.arange(72, dtype="u2").reshape(6, 4, 3)
PAIRS = np.arange(12.0).reshape(6, 2)


def timed(kind, data, **fields):
    return {"neurodata_type": kind, "data": data, "rate": 5.0, **fields}


def electrical(data=PAIRS, kind="ElectricalSeries"):
    return {
        "neurodata_type": kind,
        "data": data,
        "timestamps": TRACE,
        "electrodes": Rows(ELECTRODES, [1, 0]),
    }


def clamp(kind, **fields):
    return timed(kind, TRACE, electrode=Link(f"{ICEPHYS}.pipette"), gain=1.0, **fields)


def traces():
    return {"data": PAIRS, "rate": 5.0, "unit": "a.u.", "rois": Rows(SEGMENTS, [0, 1])}


def span(name):
    return [(0, 6, Link(f"acquisition.{name}"))]


EVERYTHING = {
    "general": {
        "subject": {"subject_id": "m7", "age": "P90D", "date_of_birth": "2024-02-06"},
        "devices": {
            "rig": {"model": Link("general.devices.models.mk1"), "serial_number": "1"},
            "models.mk1.manufacturer": "acme",
        },
        "extracellular_ephys": {
            "shank": {"device": DEVICE, "location": "CA1", "position": (1.0, 2.0, 3.0)},
            "electrodes": Table(
                {
                    "group": [Link("general.extracellular_ephys.shank")] * 2,
                    "group_name": ["shank"] * 2,
                }
            ),
        },
        "optogenetics.site": {"device": DEVICE, "excitation_lambda": 473},
        "optophysiology.plane": {
            "device": DEVICE,
            "green.emission_lambda": 520,
            "grid_spacing": [1e-6, 1e-6],
        },
        "intracellular_ephys": {
            "pipette.device": DEVICE,
            "intracellular_recordings": {
                "electrodes": Table({"electrode": [Link(f"{ICEPHYS}.pipette")]}),
                "stimuli": Table({"stimulus": span("VoltageClampStimulusSeries")}),
                "responses": Table({"response": span("VoltageClampSeries")}),
            },
            "simultaneous_recordings": Table(
                {"recordings": Rows(f"{ICEPHYS}.intracellular_recordings", [[0]])}
            ),
            "sequential_recordings": Table(
                {
                    "simultaneous_recordings": Rows(f"{ICEPHYS}.simultaneous_recordings", [[0]]),
                    "stimulus_type": ["step"],
                }
            ),
            "repetitions": Table(
                {"sequential_recordings": Rows(f"{ICEPHYS}.sequential_recordings", [[0]])}
            ),
            "experimental_conditions": Table(
                {"repetitions": Rows(f"{ICEPHYS}.repetitions", [[0]])}
            ),
        },
    },
    "acquisition": {
        "plain": {"data": TRACE, "timestamps": TRACE, "unit": "m"},
        "raw": electrical(),
        "snippets": electrical(np.ones((6, 2, 4)), "SpikeEventSeries"),
        **{
            kind: clamp(kind)
            for kind in (
                "CurrentClampSeries",
                "CurrentClampStimulusSeries",
                "IZeroClampSeries",
                "VoltageClampSeries",
                "VoltageClampStimulusSeries",
            )
        },
        "patch": clamp("PatchClampSeries", unit="volts"),
        "video": timed("ImageSeries", MOVIE, unit="n.a."),
        "linked": {"external_file": ["a.mp4"], "format": "external", "rate": 5.0, "num_samples": 9},
        "screen": timed(
            "OpticalSeries", MOVIE, distance=0.2, field_of_view=[1, 1], orientation="up"
        ),
        "one": timed("OnePhotonSeries", MOVIE, imaging_plane=PLANE),
        "two": timed("TwoPhotonSeries", MOVIE, imaging_plane=PLANE),
        "light": timed("OptogeneticSeries", TRACE, site=Link("general.optogenetics.site")),
        "features": timed(
            "AbstractFeatureSeries", PAIRS, features=["a", "b"], feature_units=["m", "m"]
        ),
        "shown": timed("IndexSeries", [0, 1], indexed_images=Link("acquisition.Images")),
        "Images": {
            "grey": MOVIE[0],
            "colour": MOVIE,
            "clear": np.zeros((2, 2, 4)),
            "any": MOVIE[1],
            "any.neurodata_type": "Image",
            "photo": "photo.png",
            "photo.attrs": {"neurodata_type": "ExternalImage", "image_format": "PNG"},
            "order_of_images": [
                Link(f"acquisition.Images.{n}") for n in ("grey", "colour", "clear", "any", "photo")
            ],
        },
    },
    "processing.m": {
        "BehavioralEpochs.run": {"data": [1, -1], "timestamps": [0.5, 0.75]},
        "BehavioralTimeSeries.speed": timed("TimeSeries", TRACE),
        "PupilTracking.area": timed("TimeSeries", TRACE),
        "EyeTracking.gaze": {"data": PAIRS, "rate": 5.0},
        "CompassDirection.heading": {"data": TRACE, "rate": 5.0, "unit": "radians"},
        "Position.head": {"data": PAIRS, "rate": 5.0, "reference_frame": "corner"},
        "LFP.low": electrical(),
        "FilteredEphys.theta": electrical(),
        "FeatureExtraction": {
            "description": ["pc1"],
            "features": np.ones((6, 2, 1)),
            "times": TRACE,
            "electrodes": Rows(ELECTRODES, [0, 1]),
        },
        "EventDetection": {
            "source_idx": [1, 3],
            "source_electricalseries": Link("acquisition.raw"),
        },
        "bands": timed(
            "DecompositionSeries",
            np.ones((6, 2, 1)),
            metric="power",
            bands=Table({"band_name": ["theta"], "band_limits": [[4, 8]]}),
        ),
        "ImageSegmentation.cells": Table(
            {"pixel_mask": [[(0, 1, 0.5), (1, 1, 1.0)], [(3, 2, 1.0)]]}
        ),
        "ImageSegmentation.cells.imaging_plane": PLANE,
        "DfOverF.cells": traces(),
        "Fluorescence.cells": traces(),
        "MotionCorrection.stack": {
            "corrected": {"data": MOVIE, "rate": 5.0},
            "xy_translation": {"data": PAIRS, "rate": 5.0},
            "original": Link("acquisition.two"),
        },
    },
    "intervals.trials": Table(
        {
            "start_time": [0, 1],
            "stop_time": [1, 2],
            "tags": [["a", "b"], []],
            "timeseries": [span("plain"), []],
        }
    ),
    "events.licks": Table({"timestamp": [0.1, 0.2], "duration": [0.01, None]}),
    "units": Table(
        {
            "spike_times": [[0.1, 0.2], []],
            "obs_intervals": [[[0, 1], [2, 3]], [[0, 3]]],
            "electrodes": Rows(ELECTRODES, [[0, 1], []]),
            "waveforms": [[np.ones((2, 3)), np.zeros((2, 3))], []],
            "waveform_mean": np.ones((2, 3)),
        }
    ),
    "scratch.note": [1, 2, 3],
}


def concrete_core_types():
    catalog = pynwb.get_type_map().namespace_catalog
    sources = catalog.get_namespace("core").get_source_files()
    specs = {name: catalog.get_spec("core", name) for s in sources for name in catalog.get_types(s)}
    return {name for name, spec in specs.items() if "DEPRECATED" not in spec.doc[:20]} - ABSTRACT


def test_every_concrete_core_type_is_written_and_read_back():
    file = write(EVERYTHING)
    assert pynwb.validate(path=file) == []
    with opened(file) as nwb:
        read = {type(item).__name__ for item in nwb.all_children()}
        stored = {
            item.neurodata_type for item in nwb.all_children() if hasattr(item, "neurodata_type")
        }
        assert len(concrete_core_types()) > 60
        assert concrete_core_types() - read - stored == set()
        assert nwb.devices["rig"].model.manufacturer == "acme"
        assert nwb.acquisition["raw"].electrodes.data[:].tolist() == [1, 0]
        assert nwb.electrodes["group"][0].position["z"] == 3.0
        assert nwb.acquisition["IZeroClampSeries"].bias_current == 0
        assert nwb.acquisition["linked"].starting_frame[0] == 0
        assert nwb.acquisition["Images"].order_of_images[1].name == "colour"
        np.testing.assert_array_equal(nwb.acquisition["two"].data[:], MOVIE)
        module = nwb.processing["m"]
        assert module["ImageSegmentation"]["cells"]["pixel_mask"][0].tolist() == [
            (0, 1, 0.5),
            (1, 1, 1.0),
        ]
        assert module["DfOverF"]["cells"].rois.table.imaging_plane.name == "plane"
        assert module["MotionCorrection"]["stack"].original is nwb.acquisition["two"]
        assert module["bands"].bands["band_limits"][0].tolist() == [4, 8]
        assert nwb.trials["timeseries"][0][0].timeseries is nwb.acquisition["plain"]
        assert [list(tags) for tags in nwb.trials["tags"][:]] == [["a", "b"], []]
        assert nwb.units["obs_intervals"][0].tolist() == [[0, 1], [2, 3]]
        assert np.array(nwb.units["waveforms"][0]).shape == (2, 2, 3)
        response = nwb.intracellular_recordings["responses"]["response"][0]
        assert response.timeseries.name == "VoltageClampSeries"
        assert nwb.subject.date_of_birth.isoformat() == "2024-02-06T00:00:00-04:00"


@pytest.mark.parametrize("extensions", [["ndx-pose"], []])
def test_an_extension_needs_no_code(extensions):
    pose = {
        "neurodata_type": "PoseEstimation",
        "scorer": "net",
        "nose": {
            "data": PAIRS,
            "timestamps": TRACE,
            "confidence": TRACE,
            "reference_frame": "top left",
        },
    }
    file = write({"processing.behavior.pose": pose}, extensions=extensions)
    with h5py.File(file) as plain:
        assert "ndx-pose" in plain["specifications"]
    with warnings.catch_warnings(action="ignore"):
        import ndx_pose
    with opened(file) as nwb:
        nose = nwb.processing["behavior"]["pose"].pose_estimation_series["nose"]
        assert isinstance(nose, ndx_pose.PoseEstimationSeries)
        assert nose.unit == "pixels"
        np.testing.assert_array_equal(nose.data[:], PAIRS)
