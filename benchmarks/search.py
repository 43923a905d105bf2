"""Search a folder of 1,000 catalogued files: python benchmarks/search.py [FOLDER]"""

import os
import shutil
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import h5py
import numpy as np
from measure import HERE, environment, measure, median, report

import exp2nwb
from exp2nwb.workflow.demo import make_demo

FILES, ROUNDS, TARGET = 1000, 5, 0.5
QUERIES = {
    "every file": [],
    "subject, date and units": ["subject = m7 AND date >= 2024-03 AND units > 2"],
    "device and type": ["device = imec* AND type = ElectricalSeries"],
    "a field of a type": ["ElectricalSeries.rate > 20000 AND location = MOs"],
    "a column of 300 trials": ["trials.reaction > 0.99"],
    "objects": ["rate > 1000 AND channels >= 32", "--type", "TimeSeries"],
}


def make_files(folder: Path) -> None:
    """The demo session with 300 trials, under 40 subjects and 1,000 dates."""
    session, rng = make_demo(folder / "demo"), np.random.default_rng(0)
    trials = "".join(f"{n * 10},{n * 10 + 5},0.5\n" for n in range(300))
    (session / "trials.csv").write_text(f"Start time (ms),Stop time (ms),reaction\n{trials}")
    # Samples are never read, so they are zeros, which take no room.
    recording = next(session.glob("*/*.bin"))
    recording.write_bytes(bytes(recording.stat().st_size))
    model = folder / "model.nwb"
    exp2nwb.convert(session, output=model, replace=True)
    for number in range(FILES):
        path = folder / "nwb" / f"m{number % 40}" / f"session{number}.nwb"
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(model, path)
        with h5py.File(path, "r+") as file:
            day = date(2023, 1, 1) + timedelta(number)
            file["general/subject/subject_id"][()] = path.parent.name
            file["session_start_time"][()] = f"{day}T10:00:00-05:00"
            file["intervals/trials/reaction"][:] = rng.random(300)


def main(folder: Path) -> None:
    if not (folder / "nwb").exists():
        make_files(folder)
    os.environ["EXP2NWB_CACHE"] = str(folder / "cache")
    python = environment(folder / "environment", str(HERE.parent))
    search = [python.with_name("exp2nwb"), "search", "nwb"]
    figures = {"bringing the catalog up to date": str(measure(search, folder))}
    size = sum(file.stat().st_size for file in (folder / "cache").glob("catalog-*"))
    figures["the catalog"] = f"{size / 1e6:.0f} MB"
    for name, arguments in QUERIES.items():
        run = median([measure([*search, *arguments], folder) for _ in range(ROUNDS)])
        figures[name] = f"{run}{'' if run.seconds < TARGET else f'; MISSES {TARGET} s'}"
    report({f"search, {FILES:,} files": figures}, folder / "search.json")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        main(Path(sys.argv[1]).absolute())
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
