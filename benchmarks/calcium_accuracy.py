"""The accuracy of `calcium` and `peri-event` on generated movies whose truth is known.

    python benchmarks/calcium_accuracy.py [--first-seed N] [--seeds N]

Seeds below 7000 were used while the methods were written, so the default begins there. Every
option of the analyses is at its default. It exits 1 if a figure misses its target.
"""

import argparse
import os
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, signal, stats

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
from calcium_session import RATE, Tissue

import exp2nwb
from exp2nwb.analysis.api import analyze

OPHYS = "processing.ophys"
SCENES: dict[str, dict[str, Any]] = {
    "128 px": {},
    "128 px, dim": {"photons": 6},
    "128 px, small cells": {"diameter": 8, "cells": 35},
    "192 px, large cells": {"size": 192, "diameter": 18, "cells": 18},
    "512 px": {"size": 512, "cells": 250},
}
NOISES = ("white", "slow", "transients", "sparse spikes")
ALPHA = 0.05


def write_file(path: Path, content: dict[str, Any]) -> Path:
    project = path.with_suffix(".parts")
    start = {"session_start_time": "2024-05-31T14:30:00-04:00"}
    exp2nwb.write_part("everything", start | content, project)
    exp2nwb.assemble(project, output=path, replace=True, check=False)
    return path


def movie_keys(frames: Any, name: str = "movie", **fields: Any) -> dict[str, Any]:
    plane = f"general.optophysiology.{name}"
    series = {"data": frames, "unit": "n.a.", "rate": RATE, "imaging_plane": exp2nwb.Link(plane)}
    return {
        "general.devices.microscope.neurodata_type": "Device",
        f"{plane}.device": exp2nwb.Link("general.devices.microscope"),
        f"{plane}.channel.neurodata_type": "OpticalChannel",
        f"acquisition.{name}": {"neurodata_type": "TwoPhotonSeries", **series, **fields},
    }


def analysed(name: str, file: Path, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore"):
        output = file.with_name("analysed.nwb")
        return exp2nwb.read(analyze(name, file, output, options=options, replace=True, check=False))


def f1_score(found: list[set[Any]], true: list[set[Any]]) -> float:
    """A cell is found if one ROI, used for no other, shares half of their joint pixels with it."""
    if not found:
        return 0.0
    overlaps = np.array([[len(a & b) / len(a | b) for b in true] for a in found])
    pairs = optimize.linear_sum_assignment(overlaps, maximize=True)
    return 2 * int((overlaps[pairs] >= 0.5).sum()) / (len(found) + len(true))


@dataclass
class Accuracy:
    motion_error: float  # RMS of the distance, in pixels
    correlation: float  # the median over cells
    amplitude: float  # the median slope of ΔF/F on the truth
    f1: float

    def passes(self) -> bool:
        is_true = self.correlation > 0.95 and abs(self.amplitude - 1) < 0.1
        return self.motion_error < 0.2 and is_true and self.f1 > 0.9


def calcium_accuracy(tissue: Tissue, frames: int, folder: Path) -> Accuracy:
    truth, shifts = tissue.activity(tissue.spontaneous(frames)), tissue.wander(frames, 10)
    file = write_file(folder / "movie.nwb", movie_keys(np.array([*tissue.frames(truth, shifts)])))
    tissue.write_rois(folder / "RoiSet.zip")
    with analysed("calcium", file, rois=folder / "RoiSet.zip") as nwb:
        errors = nwb[f"{OPHYS}.calcium_motion"].data[:] - shifts
        pairs = zip(truth.T, nwb[f"{OPHYS}.DfOverF.calcium_dff"].data[:].T, strict=True)
        fits = [stats.linregress(a, b, nan_policy="omit") for a, b in pairs]
    with analysed("calcium", file, rois="auto") as nwb:
        masks = nwb.get(f"{OPHYS}.ImageSegmentation.calcium.pixel_mask", [])
        found = [set(mask[["x", "y"]].tolist()) for mask in masks]
    true = [set(zip(x.tolist(), y.tolist(), strict=True)) for x, y in tissue.masks]
    return Accuracy(
        float(np.sqrt((errors**2).sum(axis=1).mean())),
        float(np.median([fit.rvalue for fit in fits])),
        float(np.median([fit.slope for fit in fits])),
        f1_score(found, true),
    )


def noise_p_values(kind: str, seed: int, cells: int, folder: Path) -> np.ndarray:
    """Cells that ignore 30 trials. The baseline is short, which skews the differences."""
    random, shape = np.random.default_rng(seed), (int(190 * RATE), cells)
    starts = 3 + 6 * np.arange(30) + random.uniform(0, 1, 30)
    content: dict[str, Any] = {
        "intervals.trials": exp2nwb.Table({"start_time": starts, "stop_time": starts + 3})
    }
    if kind == "sparse spikes":
        trains = [np.sort(random.uniform(0, 190, random.poisson(95))) for _ in range(cells)]
        content["units"] = exp2nwb.Table({"spike_times": trains})
    else:
        values = random.normal(size=shape)
        if kind != "white":
            drive = values if kind == "slow" else 8.0 * (random.random(shape) < 0.1 / RATE)
            values = 0.3 * values + signal.lfilter([1], [1, -0.93], drive, axis=0)
        content["acquisition.traces"] = {"data": values, "unit": "n.a.", "rate": RATE}
    with analysed("peri-event", write_file(folder / "noise.nwb", content), window="-0.5,3") as nwb:
        return nwb["processing.peri_event.responses.p_value"][:]


def false_findings(p_values: np.ndarray, cells: int = 20) -> tuple[float, float]:
    """The share of cells below ALPHA uncorrected, and of sessions with any after correction."""
    sessions = stats.false_discovery_control(p_values.reshape(-1, cells), axis=1)
    return float(np.mean(p_values <= ALPHA)), float((sessions <= ALPHA).any(axis=1).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=7000)
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    seeds, passed = range(given.first_seed, given.first_seed + given.seeds), True
    with tempfile.TemporaryDirectory() as name:
        folder, os.environ["EXP2NWB_CACHE"] = Path(name), name
        print(f"The worst of the seeds {seeds[0]} to {seeds[-1]}, with 600 frames each:")
        for label, scene in SCENES.items():
            runs = [calcium_accuracy(Tissue(seed, **scene), 600, folder) for seed in seeds]
            amplitude = max((run.amplitude for run in runs), key=lambda slope: abs(slope - 1))
            passed &= all(run.passes() for run in runs)
            print(
                f"  {label:<22}motion {max(run.motion_error for run in runs):.3f} px, correlation "
                f"{min(run.correlation for run in runs):.3f}, amplitude {amplitude:.3f}, F1 "
                f"{min(run.f1 for run in runs):.3f}",
                flush=True,
            )
        print(f"Pure noise, {2000 * len(seeds)} cells in sessions of 20, at alpha {ALPHA}:")
        for kind in NOISES:
            p_values = np.concatenate([noise_p_values(kind, seed, 2000, folder) for seed in seeds])
            cells, sessions = false_findings(p_values)
            passed &= sessions <= ALPHA
            print(
                f"  {kind:<22}{sessions:.1%} of sessions have any; {cells:.1%} of cells uncorrected"
            )
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
