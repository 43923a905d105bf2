"""ScanImage beside NeuroConv with its defaults: python benchmarks/scanimage.py."""

import argparse
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import scanimage_input
from measure import HERE, environment, report, side_by_side

PEER = "neuroconv[scanimage]==0.10.2"


def prepared(work: Path, megabytes: int) -> Path:
    folder = work / f"scanimage-{megabytes}"
    if not folder.exists():
        making = work / "making-scanimage"
        shutil.rmtree(making, ignore_errors=True)
        scanimage_input.write(making, megabytes * 10**6 // scanimage_input.FRAME_BYTES)
        making.rename(folder)
    return folder


def hold_the_same_movie(first: Path, second: Path) -> bool:
    """By its shape, and by frames from its start, middle and end."""
    with h5py.File(first) as one, h5py.File(second) as other:
        a, b = (next(iter(file["acquisition"].values()))["data"] for file in (one, other))
        frames = (0, len(a) // 2, len(a) - 1)
        return a.shape == b.shape and all(np.array_equal(a[n], b[n]) for n in frames)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=2000, help="the size of the input")
    parser.add_argument("--work", type=Path, default=HERE / "work", help="needs 3 times that")
    parser.add_argument("--rounds", type=int, default=1, help="runs of NeuroConv")
    parser.add_argument("--ours", type=Path, help="a Python with exp2nwb, instead of a fresh one")
    parser.add_argument("--peer", type=Path, help="a Python with NeuroConv, likewise")
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    ours = (arguments.ours or environment(work / "ours", str(HERE.parent))).absolute()
    peer = (arguments.peer or environment(work / "peer", PEER)).absolute()
    folder = prepared(work, arguments.megabytes)
    mine, theirs = work / "ours.nwb", work / "peer.nwb"
    command = [ours, "-m", "exp2nwb", folder, "-o", mine, "--set", "timezone=UTC"]
    with_peer = [peer, HERE / "scanimage_peer.py", folder, theirs]
    figures = side_by_side(command, mine, with_peer, theirs, arguments.rounds)
    if not hold_the_same_movie(mine, theirs):
        sys.exit(f"{mine} and {theirs} hold different movies.")
    report({f"scanimage, {arguments.megabytes} MB": figures}, work / "scanimage.json")


if __name__ == "__main__":
    main()
