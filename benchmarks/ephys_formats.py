"""Intan, Neuralynx and flat files beside NeuroConv: python benchmarks/ephys_formats.py."""

import argparse
import shutil
from pathlib import Path

import ephys_inputs
from measure import HERE, environment, report, side_by_side

PEER = "neuroconv[intan,neuralynx]==0.10.2"
SETTINGS = ["--set", "timezone=UTC", "--set", "session_start_time=2024-05-06T10:00:00"]
_FLAT = ("dtype=int16", f"channels={ephys_inputs.CHANNELS}", "rate=30000", "conversion=0.195e-6")
CASES: dict[str, list[str]] = {
    "intan": [],
    "neuralynx": [],
    "binary": ["-x", "binary", *(word for option in _FLAT for word in ("-O", option))],
}


def prepared(name: str, work: Path, megabytes: int) -> Path:
    folder, making = work / f"{name}-{megabytes}", work / "making"
    if not folder.exists():
        shutil.rmtree(making, ignore_errors=True)
        making.mkdir()
        getattr(ephys_inputs, name)(making, megabytes)
        making.rename(folder)
    return folder


def run_case(name: str, folder: Path, ours: Path, peer: Path, rounds: int) -> dict[str, str]:
    work = folder.parent
    mine, theirs = work / "ours.nwb", work / "peer.nwb"
    command = [ours, "-m", "exp2nwb", folder, "-o", mine, *SETTINGS, *CASES[name]]
    with_peer = [peer, HERE / "ephys_peer.py", name, folder, theirs]
    return side_by_side(command, mine, with_peer, theirs, rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--megabytes", type=int, default=2000, help="the size of each input")
    parser.add_argument("--work", type=Path, default=HERE / "work", help="needs 12 GB")
    parser.add_argument("--rounds", type=int, default=1, help="runs of NeuroConv for each case")
    parser.add_argument("--ours", type=Path, help="a Python with exp2nwb, instead of a fresh one")
    parser.add_argument("--peer", type=Path, help="a Python with NeuroConv, likewise")
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    ours = arguments.ours or environment(work / "ours", f"{HERE.parent}[ephys]")
    peer = arguments.peer or environment(work / "peer", PEER)
    results = {}
    for name in arguments.cases or CASES:
        folder = prepared(name, work, arguments.megabytes)
        results[name] = run_case(name, folder, ours.absolute(), peer.absolute(), arguments.rounds)
    report(results, work / "ephys_formats.json")


if __name__ == "__main__":
    main()
