"""Generated Svoboda-lab sessions with a known truth: python svoboda_sessions.py FOLDER.

A struct is a dict here, a cell is a list, and a struct array is a tuple of dicts.
"""

import sys
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.io import savemat

Struct = dict[str, Any]
EMPTY = np.empty(0)
ALM_NAME, SSC_NAME = "ANM210861_20130703", "an229717_2013_12_01_session"


def _hash(values: Struct) -> Struct:
    return {
        "keyNames": list(values),
        "descr": [f"About {key}" for key in values],
        "value": list(values.values()),
    }


def _trials(rng: np.random.Generator, count: int, types: list[str], unit: int) -> Struct:
    starts = np.round(5 + np.cumsum(rng.uniform(11, 13, count)), 3)
    return {
        "timeUnitIds": np.arange(1, 6, dtype=np.uint8),
        "timeUnitNames": ["millisecond", "second", "minute", "hour", "day"],
        "trialTimeUnit": unit,
        "trialIds": np.arange(1.0, count + 1),
        "trialStartTimes": starts * (1000 if unit == 1 else 1),
        "trialTypeStr": types,
        "trialTypeMat": np.eye(len(types), dtype=np.uint8)[:, rng.integers(6, size=count)],
    }


def alm(
    trials: int = 12, samples: int = 50, units: int = 11, spikes: int = 40, stimulation: bool = True
) -> tuple[Struct, Struct]:
    """The data and the metadata of an ephys session, with `samples` in each trial."""
    rng = np.random.default_rng(1)
    types = ["HitR", "HitL", "ErrR", "ErrL", "NoLickR", "NoLickL", "LickEarly", "StimTrials"]
    data = _trials(rng, trials, types, unit=2)
    starts = data["trialStartTimes"]
    kinds = np.resize([0, 1, 2, 0, np.nan] if stimulation else [0.0], trials)
    cue = np.where(np.arange(trials) == 3, np.nan, 3.2)
    data["trialPropertiesHash"] = _hash(
        {
            "PoleInTime": cue - 2.6,
            "PoleOutTime": cue - 1.3,
            "CueTime": cue,
            "GoodTrials": (np.arange(trials) % 6 != 5).astype(np.uint8),
            "PhotostimulationType": kinds,
        }
    )
    values = np.empty((trials * samples, 3), order="F")
    for column, step in enumerate((3e-4, 3e-4, 1e-2)):  # steps of a 16-bit converter
        values[:, column] = (rng.integers(-20, 20, len(values)) + 100) * step
    traces = {
        "idStr": ["lick_trace", "aom_input_trace", "laser_power"],
        "idStrDetailed": ["lick port signal", "AOM input (V)", "laser power (mW)"],
        "timeUnit": 2,
        "time": (starts[:, None] + np.arange(samples) / 10_000).ravel(),
        "trial": np.repeat(data["trialIds"], samples),
        "valueMatrix": values,
    }
    data["timeSeriesArrayHash"] = _hash({"EphusVars": traces})
    sorted_units = {}
    for number in range(3, 3 + units):  # the keys do not count from 1
        own = np.sort(rng.integers(trials, size=spikes))
        sorted_units[f"unit{number}"] = {
            "timeUnit": 2,
            "eventTimes": np.sort(starts[own] + rng.uniform(0, 5, spikes)),
            "eventTrials": own + 1.0,
            "waveforms": rng.normal(0, 1e-3, (spikes, 29)),
            "channel": np.r_[32.0, np.full(spikes - 1, number % 32 + 1.0)],
            "cellType": [["pyramidal", "PT"], ["FS"], EMPTY][number % 3],
            "depth": 100.5 * number,
        }
    data["eventSeriesHash"] = _hash(sorted_units)
    data["descrHash"] = {"value": [f"raw_trace_{trial}.mat" for trial in range(1, trials + 1)]}
    meta = {
        "animalID": ["ANM210861", "ANM210861"],
        "species": "Mus musculus",
        "sex": "M",
        "dateOfBirth": "20130425",
        "weightBefore": 24.5,
        "weightAfter": 23.1,
        "animalStrain": ["C57BL/6", "Sim1"],
        "animalGeneModification": ["Sim1_KJ18-Cre", "Ai32"],
        "dateOfExperiment": "20130703",
        "timeOfExperiment": "143005",
        "experimenters": ["generated"],
        "referenceAtlas": "Allen Reference Atlas",
        "behavior": {"task_keyword": ["pole localisation", "delay"]},
        "extracellular": {
            "siteLocations": [
                np.array([2.5, 1.5 + 0.2 * (s // 8), 0.1 * (s % 8)]) for s in range(32)
            ],
            "recordingLocation": "left ALM",
            "probeType": "A4x8",
            "probeSource": "NeuroNexus",
            "ADunit": "V",
            "identificationMethod": ["waveform shape", "antidromic spikes"],
            "spikeSorting": "manual",
        },
        "virus": {"virusID": "AAV2/5", "infectionLocation": "ALM"},
    }
    if stimulation:
        meta["photostim"] = {
            "photostimLocation": ["ALM", "PONS"],
            "photostimCoordinates": [np.array([2.5, -1.5, 0.0]), np.array([-3.5, 1.0, 5.0])],
            "stimulationMethod": ["laser", "fibre"],
            "photostimWavelength": 473,
        }
    return data, meta


def ssc(
    trials: int = 12,
    planes: tuple[int, ...] = (3, 1),
    rois: int = 4,
    frames: int = 6,
    shape: tuple[int, int] = (16, 24),
) -> Struct:
    """An imaging session. `planes` counts each subvolume's; `frames` are those of each trial."""
    rng = np.random.default_rng(2)
    data = _trials(rng, trials, ["HitL", "HitR", "ErrL", "ErrR", "NoLickL", "NoLickR"], unit=1)
    starts, ids = data["trialStartTimes"], data["trialIds"]
    about = {
        "species": "Mus musculus",
        "animalID": "an229717",
        "sex": "m",
        "animalStrain1": "C57BL/6",
        "dateOfExperiment": "20131201",
        "timeOfExperiment": "091500",
        "experimenters": "generated",
    }
    data["metaDataHash"] = {"keyNames": list(about), "value": list(about.values())}
    data["trialPropertiesHash"] = _hash(
        {
            "LWaterValveTime": np.full(trials, 0.05),
            "RWaterValveTime": np.full(trials, 0.06),
            "StimulusPosition": rng.integers(180_000, size=trials).astype(float),
        }
    )

    def events(*offsets: float) -> Struct:
        times = (starts[:, None] + offsets).ravel()
        return {
            "timeUnit": 1,
            "type": len(offsets),
            "eventTimes": times,
            "eventTrials": np.repeat(ids, len(offsets)),
        }

    both = [events(1200, 1230), events(1400, 1450)]
    touches = {name: [own[name] for own in both] for name in ("eventTimes", "eventTrials")}
    touches["eventPropertiesHash"] = [
        _hash(
            {
                "thetaAtTouch": rng.random(2 * trials),
                "kappaMaxAbsOverTouch": np.repeat(rng.random(trials), 2),
            }
        )
        for _ in both
    ]
    data["eventSeriesArrayHash"] = _hash(
        {
            "poleInReach": events(1000, 2500),
            "touches": {"timeUnit": 1, "type": 2, **touches},
            "leftLicks": events(3100),
            "rightLicks": events(3300),
            "leftReward": events(3150, 3200),
            "rightReward": events(3350, 3410),
            "rewardCue": events(3000, 3100),
        }
    )
    whisker_times = (starts[:, None] + 2.0 * np.arange(10 * frames)).ravel()
    whiskers = rng.normal(size=(2, len(whisker_times)))
    whiskers[:, 5] = np.nan
    series = {
        "whiskerVars": {
            "timeUnit": 1,
            "time": whisker_times,
            "trial": np.repeat(ids, 10 * frames),
            "valueMatrix": whiskers,
        }
    }
    details = [{"keyNames": ["validTrials"], "value": ids[1:]}]
    for number, (count, own) in enumerate(
        zip(planes, np.array_split(np.arange(trials), len(planes) or 1), strict=False), 1
    ):
        volume, pictures = _subvolume(
            rng, number, count, rois, shape, starts[own], ids[own], frames
        )
        series[f"dffTSA {number}"] = volume
        details.append({"keyNames": ["planes", "validTrials"], "value": [pictures, ids[own][:-1]]})
    data["timeSeriesArrayHash"] = {**_hash(series), "descrHash": details}
    return data


def _subvolume(
    rng: np.random.Generator,
    number: int,
    planes: int,
    rois: int,
    shape: tuple[int, int],
    starts: np.ndarray,
    trials: np.ndarray,
    frames: int,
) -> tuple[Struct, list[Struct]]:
    times = (starts[:, None] + np.arange(frames) * 1000 / 7).ravel()
    ids = rng.permutation(planes * rois) + 10_000.0 * number
    index = (
        np.array(
            [np.repeat(np.arange(len(trials)), frames), np.tile(np.arange(frames), len(trials))]
        )
        + 1.0
    )
    index[:, -1] = np.nan
    listed, pictures = [], []
    for plane, own in enumerate(np.sort(ids).reshape(planes, rois), 2):
        name = f"fov_{number:02}{plane:03}"
        files = [f"imaging_data/{name}/fluo_batch_out/trial_{int(trial)}.tif" for trial in trials]
        listed.append({"ids": own, "sourceFileList": files, "sourceFileFrameIdx": index})
        # Each mask takes in the last row, where a miscounted pixel would wrap around.
        drawn = tuple(
            {
                "id": roi,
                "cornersXY": rng.uniform(1, 10, (2, 5)),
                "indicesWithinImage": shape[0] * (1.0 + position % shape[1])
                - np.arange(min(shape[0] // 4, 80)),
            }
            for position, roi in enumerate(own[::-1])
        )
        pictures.append(
            {"roiIds": own, "masterImage": rng.uniform(0, 3000, (*shape, 2)), "rois": drawn}
        )
    traces = rng.normal(0, 0.3, (len(ids), len(times)))
    volume = {
        "ids": ids,
        "timeUnit": 1,
        "time": times,
        "trial": np.repeat(trials, frames),
        "valueMatrix": traces,
    }
    return {**volume, "imagingPlane": listed}, pictures


def _as_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_matlab(item) for name, item in value.items()}
    if isinstance(value, list):
        cell = np.empty((1, len(value)), object)
        for index, item in enumerate(value):
            cell[0, index] = _as_matlab(item)
        return cell
    if isinstance(value, tuple):
        array = np.empty((1, len(value)), [(name, object) for name in value[0]])
        for index, item in enumerate(value):
            array[0, index] = tuple(_as_matlab(field) for field in item.values())
        return array
    return value if isinstance(value, str | np.ndarray) else np.float64(value)


def _as_mat2h5(group: h5py.Group, name: str, value: Any) -> None:
    if isinstance(value, list | tuple) and len(value) == 1:
        _as_mat2h5(group, name, value[0])
    elif isinstance(value, dict):
        for field, item in value.items():
            _as_mat2h5(group.create_group(field), field, item)
    elif isinstance(value, str) or (
        isinstance(value, list) and value and isinstance(value[0], str)
    ):
        group.create_dataset(
            name, data=np.atleast_1d(np.array(value, object)), dtype=h5py.string_dtype()
        )
    elif isinstance(value, list | tuple) and value:
        for index, item in enumerate(value):
            # After a struct, mat2h5 names an array by its position from 0.
            leaf = (
                index
                if isinstance(value[0], dict) or (isinstance(value[0], list) and len(value[0]) == 1)
                else index + 1
            )
            _as_mat2h5(group.create_group(str(index + 1)), str(leaf), item)
    else:
        group[name] = np.atleast_1d(np.squeeze(value))


def save(stem: Path, variable: str, struct: Struct, form: str = "v5") -> Path:
    """Write a struct as `v5`, `v7.3` or `mat2h5`, and return the file."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    path = stem.with_suffix(".h5" if form == "mat2h5" else ".mat")
    if form == "v5":
        savemat(path, {variable: _as_matlab(struct)}, do_compression=True, long_field_names=True)
    elif form == "v7.3":
        import hdf5storage

        hdf5storage.savemat(
            str(path),
            {variable: _as_matlab(struct)},
            store_python_metadata=False,
            truncate_existing=True,
        )
    else:
        with h5py.File(path, "w") as file:
            _as_mat2h5(file, "", struct)
    return path


def save_alm(folder: Path, data: Struct, meta: Struct, form: str = "v5") -> Path:
    save(folder / f"meta_data_{ALM_NAME}", "meta_data", meta, form)
    return save(folder / f"data_structure_{ALM_NAME}", "obj", data, form)


def save_ssc(folder: Path, data: Struct, form: str = "v5") -> Path:
    return save(folder / SSC_NAME, "s", data, form)


if __name__ == "__main__":
    print(save_alm(Path(sys.argv[1]), *alm()))
    print(save_ssc(Path(sys.argv[1]), ssc()))
