"""The speed and memory of `analyze calcium` on 512 x 512 frames, against scikit-image.

    python benchmarks/calcium.py FOLDER [--frames N] [--long N] [--rounds N]

Our time is the whole command's with an empty cache: start-up, every step, the copy of the movie
and the validator. The loop's is that of phase_cross_correlation alone, to a tenth of a pixel, on
frames that are in memory already. The movie repeats 300 generated frames with 250 cells.
"""

import argparse
import os
import shutil
import sys
import time
from pathlib import Path

import numpy as np
from calcium_accuracy import movie_keys, write_file
from calcium_session import Tissue
from measure import Run, measure_afresh, median, report
from skimage.registration import phase_cross_correlation

import exp2nwb

_DISTINCT = 300
_ROIS = {"ROIs given": "RoiSet.zip", "ROIs found": "auto"}


class Repeated(exp2nwb.LazyArray):
    parallel = True

    def __init__(self, frames: np.ndarray, count: int) -> None:
        self._frames, self.identity = frames, (count,)
        self.shape, self.dtype = (count, *frames.shape[1:]), frames.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._frames[np.arange(start, stop) % len(self._frames)]


def distinct_frames(folder: Path) -> np.ndarray:
    file = folder / "frames.npy"
    if not file.exists():
        tissue = Tissue(seed=0, size=512, cells=250)
        activity = tissue.activity(tissue.spontaneous(_DISTINCT))
        tissue.write_rois(folder / "RoiSet.zip")
        np.save(file, np.array([*tissue.frames(activity, tissue.wander(_DISTINCT), 1.5)]))
    return np.load(file)


def movie_file(folder: Path, frames: np.ndarray, count: int) -> Path:
    file = folder / f"movie{count}.nwb"
    return file if file.exists() else write_file(file, movie_keys(Repeated(frames, count)))


def analyse(movie: Path, rois: str, *more: str, reuse: bool = False) -> Run:
    if not reuse:
        shutil.rmtree(movie.parent / "cache/steps-1", ignore_errors=True)
    output = movie.with_name("analysed.nwb")
    command = [sys.executable, "-m", "exp2nwb", "analyze", "calcium", movie, "--rois", rois]
    return measure_afresh([*command, "-o", output, *more], output)


def loop_rate(frames: np.ndarray) -> float:
    """In float32, which is quicker for it than the stored integers."""
    frames = frames[:100].astype(np.float32)
    reference, began = frames.mean(axis=0), time.perf_counter()
    for frame in frames:
        phase_cross_correlation(reference, frame, upsample_factor=10)
    return len(frames) / (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", type=int, default=3000)
    parser.add_argument("--long", type=int, default=18000, help="frames for the memory test, or 0")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    folder = given.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    os.environ["EXP2NWB_CACHE"] = str(folder / "cache")
    frames = distinct_frames(folder)
    movie, results = movie_file(folder, frames, given.frames), {}
    for label, rois in _ROIS.items() if given.rounds else ():
        turns = [(analyse(movie, rois), loop_rate(frames)) for _ in range(given.rounds)]
        run, loop = median([run for run, _ in turns]), np.median([rate for _, rate in turns])
        results[f"{given.frames} frames, {label}"] = {
            "exp2nwb": f"{run}, {given.frames / run.seconds:.0f} frames/s",
            "phase_cross_correlation": f"{loop:.0f} frames/s",
            "speed": f"{given.frames / run.seconds / loop:.1f}x",
            "again with another F0": str(analyse(movie, rois, "-O", "f0=mean", reuse=True)),
        }
    if given.long:
        run = analyse(movie_file(folder, frames, given.long), "auto")
        results[f"{given.long} frames, ROIs found"] = {
            "exp2nwb": f"{run}, {given.long / run.seconds:.0f} frames/s"
        }
    report(results, folder / "calcium.json")


if __name__ == "__main__":
    main()
