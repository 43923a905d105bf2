"""scan, and batch beside a NeuroConv loop: python benchmarks/lab.py [scan] [small] [tiny]."""

import argparse
import io
import os
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import inputs
import numpy as np
import tifffile
from measure import HERE, PEER, Run, environment, measure, median, report

PATTERN = ["--pattern", "{subject_id}/{session_id}"]
SETTINGS = ["--set", "timezone=UTC", "--set", "session_start_time=2024-05-06T10:00:00"]
# A third of the sessions are of each kind. Tiny ones, of 1 to 2 MB, show the fixed costs alone.
SESSIONS: dict[str, dict[str, Callable[[Path], None]]] = {
    "small": {
        "spikeglx": lambda folder: inputs.spikeglx(folder, 1),
        "tiff": lambda folder: inputs.tiff(folder, 30),
        "phy": lambda folder: inputs.phy(folder, 50, 100_000),
    },
    "tiny": {
        "spikeglx": lambda folder: inputs.spikeglx(folder, 0.1),
        "tiff": lambda folder: inputs.tiff(folder, 4),
        "phy": lambda folder: inputs.phy(folder, 10, 5000),
    },
}


def many_files(root: Path, scale: int) -> None:
    """For each unit of scale, 10,000 files in 540 folders: 500 sessions of 40 subjects."""
    picture = io.BytesIO()
    tifffile.imwrite(picture, np.zeros((2, 8, 8), np.uint16))
    for index in range(500 * scale):
        session = root / f"m{index % (40 * scale)}" / f"day{index}"
        session.mkdir(parents=True)
        for trial in range(17):
            (session / f"trial_{trial:03}.tif").write_bytes(picture.getvalue())
        (session / "trials.csv").write_text("start_time,stop_time\n0,1\n")
        (session / "notes.txt").write_text("quiet\n")
        (session / "settings.json").write_text("{}")


def many_sessions(root: Path, size: str, count: int) -> None:
    kinds = list(SESSIONS[size])
    for index in range(count):
        kind = kinds[index % len(kinds)]
        session = root / f"m{index // 10}" / f"{kind}-{index}"
        if index < len(kinds):
            SESSIONS[size][kind](session)
        else:
            shutil.copytree(next(root.glob(f"m0/{kind}-*")), session, copy_function=os.link)


def prepared(root: Path, make: Callable[[Path], None]) -> Path:
    if not root.exists():
        making = root.with_name("making")
        shutil.rmtree(making, ignore_errors=True)
        make(making)
        making.rename(root)
    return root


def time_scan(work: Path, ours: Path) -> dict[str, str]:
    runs: list[Run] = []
    for scale in (1, 10):
        root = prepared(work / f"files-{scale}", partial(many_files, scale=scale))
        command = [ours, "-m", "exp2nwb", "scan", root, *PATTERN]
        runs.append(median([measure(command, work) for _ in range(3)]))
    return {
        "10,000 files in 540 folders": str(runs[0]),
        "100,000 files in 5,400 folders": f"{runs[1]}: {runs[1].seconds / runs[0].seconds:.1f}x",
    }


def time_batch(work: Path, ours: Path, peer: Path, size: str, count: int) -> dict[str, str]:
    root = prepared(work / f"{size}-{count}", partial(many_sessions, size=size, count=count))
    mine, theirs = work / "batch-ours", work / "batch-peer"
    command = [ours, "-m", "exp2nwb", "batch", root, *PATTERN, "-o", mine, *SETTINGS]
    command += ["-O", "tiff.rate=30"]

    def afresh(command: Sequence[object], output: Path) -> Run:
        shutil.rmtree(output, ignore_errors=True)
        run = measure(command, work)
        assert len(list(output.glob("*.nwb"))) == count
        return run

    own_runs = [afresh(command, mine)]
    other = afresh([peer, HERE / "lab_peer.py", root, theirs], theirs)
    own = median([*own_runs, afresh(command, mine), afresh(command, mine)])
    return {
        "NeuroConv": str(other),
        "exp2nwb": str(own),
        "speed": f"{other.seconds / own.seconds:.1f}x",
        "again, nothing changed": str(median([measure(command, work) for _ in range(3)])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", default=["scan", *SESSIONS])
    parser.add_argument("--work", type=Path, default=HERE / "work", help="needs 5 GB")
    parser.add_argument("--sessions", type=int, default=200)
    parser.add_argument("--ours", type=Path, help="a Python that has exp2nwb")
    parser.add_argument("--peer", type=Path, help="a Python that has NeuroConv")
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    ours = arguments.ours or environment(work / "ours", str(HERE.parent))
    results = {}
    if "scan" in arguments.cases:
        results["scan"] = time_scan(work, ours)
    for size in (size for size in SESSIONS if size in arguments.cases):
        peer = arguments.peer or environment(work / "peer", PEER)
        count = arguments.sessions
        results[f"batch of {count} {size} sessions"] = time_batch(work, ours, peer, size, count)
    report(results, work / "lab.json")


if __name__ == "__main__":
    main()
