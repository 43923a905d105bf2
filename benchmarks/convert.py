"""exp2nwb beside NeuroConv with its defaults: python benchmarks/convert.py [CASE...]."""

import argparse
import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import inputs
from measure import (
    HERE,
    PEER,
    environment,
    measure,
    measure_afresh,
    median,
    report,
    side_by_side,
)

SETTINGS = ["--set", "timezone=UTC", "--set", "session_start_time=2024-05-06T10:00:00"]


@dataclass
class Case:
    kind: str
    make: Callable[[Path], None]
    options: tuple[str, ...] = ()
    with_peer: bool = True


CASES = {
    "spikeglx-1s": Case("spikeglx", lambda folder: inputs.spikeglx(folder, 1)),
    "spikeglx": Case("spikeglx", lambda folder: inputs.spikeglx(folder, 120)),
    "tiff": Case("tiff", lambda folder: inputs.tiff(folder, 4000), ("-O", "rate=30")),
    "phy": Case("phy", lambda folder: inputs.phy(folder, 1000, 20_000_000)),
    "spikeglx-long": Case("spikeglx", lambda folder: inputs.spikeglx(folder, 1200), (), False),
}


def read_seconds(file: Path) -> list[float]:
    """One second of all channels, and one channel for a minute; the best of five for each."""
    slices = [(slice(1_234_567, 1_264_567),), (slice(900_000, 2_700_000), 100)]
    best = []
    for index in slices:
        times = []
        for _ in range(5):
            with h5py.File(file) as nwb:
                data = max((g["data"] for g in nwb["acquisition"].values()), key=lambda d: d.size)
                began = time.perf_counter()
                data[index]
                times.append(time.perf_counter() - began)
        best.append(min(times))
    return best


def prepared(name: str, work: Path) -> Path:
    folder = work / name
    if not folder.exists():
        shutil.rmtree(work / "making", ignore_errors=True)
        CASES[name].make(work / "making")
        (work / "making").rename(folder)
    return folder


def run_case(name: str, work: Path, ours: Path, peer: Path, rounds: int) -> dict[str, str]:
    case, folder = CASES[name], prepared(name, work)
    mine, theirs = work / "ours.nwb", work / "peer.nwb"
    command = [ours, "-m", "exp2nwb", folder, "-o", mine, *SETTINGS, *case.options]
    if not case.with_peer:
        return {"exp2nwb": str(measure_afresh(command, mine))}
    with_peer = [peer, HERE / "peer.py", case.kind, folder, theirs]
    figures = side_by_side(command, mine, with_peer, theirs, 7 if name == "spikeglx-1s" else rounds)
    if name == "spikeglx":
        labels = ("read 1 s of all channels", "read 60 s of one channel")
        for label, a, b in zip(labels, read_seconds(mine), read_seconds(theirs), strict=True):
            figures[label] = f"{a:.3f} s, from NeuroConv's file {b:.3f} s"
    if name == "phy":
        measure_afresh([*command, "-O", "amplitudes=false", "-O", "templates=false"], mine)
        figures["size with the peer's content"] = (
            f"{mine.stat().st_size / theirs.stat().st_size:.3f}x"
        )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument(
        "--work", type=Path, default=HERE / "work", help="needs 12 GB, or 50 for all"
    )
    parser.add_argument("--rounds", type=int, default=1, help="runs of NeuroConv for each case")
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    work.mkdir(parents=True, exist_ok=True)
    ours, peer = environment(work / "ours", str(HERE.parent)), environment(work / "peer", PEER)
    names = arguments.cases or [name for name, case in CASES.items() if case.with_peer]
    results = {name: run_case(name, work, ours, peer, arguments.rounds) for name in names}
    runs = [measure([ours, "-m", "exp2nwb", "--help"], work) for _ in range(5)]
    report(results | {"--help": {"exp2nwb": str(median(runs))}}, work / "convert.json")


if __name__ == "__main__":
    main()
