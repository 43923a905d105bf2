"""An hour's ataraxis log, against merely loading its entries with NumPy.

python benchmarks/ataraxis.py FOLDER [MESSAGES]
"""

import io
import struct
import sys
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from measure import measure, measure_afresh

HOUR = 3_600_000_000  # microseconds
LOAD = (
    "import glob, numpy\nfor file in glob.glob('log/*.npz'):\n"
    "    archive = numpy.load(file)\n    for key in archive.files: archive[key]"
)


def pack(folder: Path, source: int, count: int, payloads: Iterable[bytes], method: int) -> None:
    headers: dict[int, bytes] = {}
    onset = struct.pack("<q", 1_744_120_800_000_000)
    with zipfile.ZipFile(folder / f"{source}_log.npz", "w", method) as archive:
        for index, payload in enumerate([onset, *payloads]):
            elapsed = index * HOUR // count
            entry = struct.pack("<BQ", source, elapsed) + payload
            if len(entry) not in headers:
                np.save(saved := io.BytesIO(), np.zeros(len(entry), np.uint8))
                headers[len(entry)] = saved.getvalue()[: -len(entry)]
            archive.writestr(f"{source:03}_{elapsed:020}.npy", headers[len(entry)] + entry)


def write(folder: Path, messages: int, later: bool) -> None:
    folder.mkdir(parents=True)
    method = zipfile.ZIP_STORED if later else zipfile.ZIP_DEFLATED
    frames = messages // 10  # of each camera: 28 a second, in a million messages
    for camera in (51, 62, 73):
        pack(folder, camera, frames, [b""] * frames, method)
    steps = np.random.default_rng(0).integers(15, 40, messages - 3 * frames).tolist()
    moves = (struct.pack("<6BI", 7 - later, 2, 1, 1, 51, 17, step) for step in steps)
    pack(folder, 203, len(steps), [bytes([12 - later, 203]), *moves], method)


def main(root: Path, messages: int) -> None:
    for generation in "AB":
        folder = root / f"{generation}{messages}"
        if not folder.exists():
            write(folder / "log", messages, generation == "B")
        command = [sys.executable, "-m", "exp2nwb", "log", "-O", "cm_per_pulse=0.0057652"]
        ours = measure_afresh(command, folder / "log.nwb")
        peer = measure([sys.executable, "-c", LOAD], folder)
        ratio = peer.seconds / ours.seconds
        print(
            f"{generation}, {messages:,} messages: exp2nwb {ours}; numpy.load {peer}; {ratio:.1f}x"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), int(sys.argv[2]) if sys.argv[2:] else 1_000_000)
