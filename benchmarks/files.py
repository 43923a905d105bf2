"""Reuse, edit, split, merge, verify and read, each beside its yardstick: benchmarks/files.py."""

import argparse
import shutil
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path

import h5py
import inputs
import numpy as np
from convert import SETTINGS, prepared
from measure import HERE, PEER, Run, environment, measure, median, report

DATA = "acquisition/imec0_ap/data"
ROW, CHANNEL = 12_345, 100
MOST_MEGABYTES = 400
READ = f"""
import sys, exp2nwb
with exp2nwb.read(sys.argv[1]) as nwb:
    print(nwb["acquisition.imec0_ap.data"][{ROW}, {CHANNEL}])
"""
READ_WITH_PYNWB = f"""
import sys, pynwb
with pynwb.NWBHDF5IO(sys.argv[1], "r") as io:
    print(io.read().acquisition["imec0_ap"].data[{ROW}, {CHANNEL}])
"""

Rows = dict[str, str]


def expect(is_right: object, what: str) -> None:
    if not is_right:
        sys.exit(f"Wrong result: expected {what}.")


def chunks_crc(file: Path) -> int:
    """Over the recording as it is stored, which is much quicker than decompressing it."""
    crc, offsets = 0, []
    with h5py.File(file) as nwb:
        data = nwb[DATA].id
        data.chunk_iter(lambda chunk: offsets.append(chunk.chunk_offset))
        for offset in sorted(offsets):
            crc = zlib.crc32(data.read_direct_chunk(offset)[1], crc)
    return crc


def lab_of(file: Path) -> str:
    with h5py.File(file) as nwb:
        return nwb["general/lab"].asstr()[()]


def verdict(is_met: bool, target: str) -> str:
    return f"({target}: {'met' if is_met else 'MISSED'})"


def faster(own: Run, other: Run, name: str, target: int) -> str:
    ratio = other.seconds / own.seconds
    return f"{own!s:<20}{ratio:.1f}x as fast as {name} {verdict(ratio >= target, f'{target}x')}"


@dataclass
class Bench:
    """Outputs go to `scratch`. The steps share one converted file, so their order matters."""

    session: Path
    scratch: Path
    ours: Path
    peer: Path
    rounds: int
    crc: int = 0

    @property
    def file(self) -> Path:
        return self.scratch / "ours.nwb"

    @property
    def printed(self) -> str:
        return (self.scratch / "last.log").read_text()

    @property
    def samples(self) -> np.ndarray:
        flat = np.memmap(next(self.session.rglob("*.ap.bin")), np.int16, "r")
        return flat.reshape(-1, inputs.CHANNELS + 1)[:, :-1]

    def run(self, *arguments: object) -> Run:
        return measure([self.ours, "-m", "exp2nwb", *arguments], self.scratch)

    def convert(self, lab: str) -> Run:
        return self.run(self.session, "-o", self.file, "-r", *SETTINGS, f"--set=general.lab={lab}")

    def expect_recording(self, file: Path) -> None:
        expect(chunks_crc(file) == self.crc, f"{file.name} to hold the recording unchanged")

    def expect_samples(self, file: Path) -> None:
        with h5py.File(file) as nwb:
            data = max((g["data"] for g in nwb["acquisition"].values()), key=lambda d: d.size)
            expect(data.shape == self.samples.shape, f"{file.name} to have the source's shape")
            for row in (0, len(data) // 2, len(data) - 1):
                is_same = np.array_equal(data[row], self.samples[row])
                expect(is_same, f"row {row} of {file.name} to equal the source's")

    def verifying(self) -> Rows:
        conversion = self.convert("first")
        self.expect_samples(self.file)
        self.crc = chunks_crc(self.file)
        own = self.run("verify", self.file, self.session)
        expect("equal their sources" in self.printed, "verify to compare with the sources")
        ratio = own.seconds / conversion.seconds
        return {
            "first conversion": str(conversion),
            "verify FILE DATA": f"{own!s:<20}{ratio:.2f} of that {verdict(ratio <= 1.5, '1.5')}",
        }

    def converting_again(self) -> Rows:
        # NeuroConv reuses nothing from an earlier output, so one run stands for its second.
        theirs = self.scratch / "peer.nwb"
        other = measure(
            [self.peer, HERE / "peer.py", "spikeglx", self.session, theirs], self.scratch
        )
        self.expect_samples(theirs)
        theirs.unlink()
        runs = []
        for lab in (f"lab{number}" for number in range(self.rounds)):
            runs.append(self.convert(lab))
            expect(DATA.replace("/", ".") in self.printed, "the summary to list what was reused")
            expect(lab_of(self.file) == lab, "the new metadata")
        self.expect_recording(self.file)
        before = self.file.stat()
        idle = median([self.convert(lab_of(self.file)) for _ in range(3)])
        after = self.file.stat()
        is_untouched = (before.st_ino, before.st_ctime_ns) == (after.st_ino, after.st_ctime_ns)
        expect(is_untouched and "up to date" in self.printed, "the output to stay untouched")
        return {
            "NeuroConv": str(other),
            "after a change of metadata": faster(median(runs), other, "NeuroConv", 15),
            "nothing changed": f"{idle!s:<20}{verdict(idle.seconds < 1, 'under 1 s')}",
        }

    def copy(self) -> Run:
        copy = self.scratch / "copy.nwb"
        script = 'cp --reflink=never "$0" "$1" && sync "$1"'
        run = measure(["sh", "-c", script, self.file, copy], self.scratch)
        copy.unlink()
        return run

    def edit(self, lab: str, *flags: str) -> Run:
        run = self.run("edit", self.file, f"--set=general.lab={lab}", *flags)
        expect(lab_of(self.file) == lab, "the edited value")
        self.expect_recording(self.file)
        return run

    def split(self) -> Run:
        parts = self.scratch / "parts"
        run = self.run("split", self.file, "-d", parts)
        self.expect_recording(parts / "acquisition.imec0_ap.h5")
        expect(lab_of(parts / "general.top_datasets.h5") == lab_of(self.file), "the metadata")
        shutil.rmtree(parts)
        return run

    def merge(self) -> Run:
        """With a small file of trials, whose clock starts 0.25 s later."""
        sheet, trials, merged = (self.scratch / n for n in ("trials.csv", "trials.nwb", "both.nwb"))
        sheet.write_text("start_time,stop_time\n0.25,0.5\n")
        start = "--set=session_start_time=2024-05-06T10:00:00.25+00:00"
        self.run(sheet, "-o", trials, start, "--no-check")
        run = self.run("merge", self.file, trials, "-o", merged, "--prefer", self.file)
        self.expect_recording(merged)
        with h5py.File(merged) as nwb:
            expect(nwb["intervals/trials/start_time"][0] == 0.5, "the trial to be shifted")
        merged.unlink()
        return run

    def rewriting(self) -> Rows:
        validator = measure([self.ours.with_name("pynwb-validate"), self.file], self.scratch)
        # Turn about, so that a busy spell of the disk slows both sides.
        copies, runs = [], {}
        steps = {"edit": lambda: self.edit("copied"), "split": self.split, "merge": self.merge}
        for name, step in steps.items():
            copies.append(self.copy())
            runs[name] = step()
        copy = median(copies)
        allowed = 2 * copy.seconds + validator.seconds
        rows = {"synced cp": f"{copy.seconds:.2f} s", "pynwb-validate": str(validator)}
        for name, run in runs.items():
            rows[name] = (
                f"{run!s:<20}{run.seconds / allowed:.2f} of 2 cp + validator "
                f"{verdict(run.seconds <= allowed, '1')} "
                f"{verdict(run.megabytes < MOST_MEGABYTES, f'under {MOST_MEGABYTES} MB')}"
            )
        inode, run = self.file.stat().st_ino, self.edit("patched", "--in-place")
        expect(self.file.stat().st_ino == inode, "no copy of the file")
        share = run.seconds / runs["edit"].seconds
        return rows | {"edit --in-place": f"{run!s:<20}{share:.2f} of edit"}

    def reading(self) -> Rows:
        runs: dict[str, list[Run]] = {READ: [], READ_WITH_PYNWB: []}
        for script in [*runs] * 3:
            runs[script].append(measure([self.ours, "-c", script, self.file], self.scratch))
            is_same = self.printed.split()[-1] == str(self.samples[ROW, CHANNEL])
            expect(is_same, "the source's value to be read")
        own, other = map(median, runs.values())
        return {"pynwb": str(other), "read": faster(own, other, "pynwb", 5)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", default="spikeglx", choices=("spikeglx", "spikeglx-1s"))
    parser.add_argument("--work", type=Path, default=HERE / "work", help="needs 7 GB")
    parser.add_argument("--rounds", type=int, default=3, help="conversions with changed metadata")
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    scratch = work / "files"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(parents=True)
    ours, peer = environment(work / "ours", str(HERE.parent)), environment(work / "peer", PEER)
    bench = Bench(prepared(arguments.case, work), scratch, ours, peer, arguments.rounds)
    steps = {
        "convert and verify": bench.verifying,
        "convert again": bench.converting_again,
        "rewrite the file": bench.rewriting,
        "open and read one value": bench.reading,
    }
    results = {}
    try:
        for name, step in steps.items():
            results[name] = step()
    finally:  # a failure still shows what was measured before it
        shutil.rmtree(scratch)
        report(results, work / "files.json")


if __name__ == "__main__":
    main()
