"""A seeded ScanImage acquisition, laid out as versions from 2016 on write it."""

import struct
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

SIDE = 512
FRAME_BYTES = 2 * SIDE * SIDE
RATE = 30.0
FRAMES_PER_FILE = 1000
_DESCRIPTION_BYTES = 2001
_SETTINGS = {
    "VERSION_MAJOR": 2021,
    "acqState": "'grab'",
    "hChannels.channelName": "{'Channel 1' 'Channel 2'}",
    "hChannels.channelSave": 1,
    "hRoiManager.linePeriod": 6.3e-05,
    "hRoiManager.scanFrameRate": RATE,
    "hRoiManager.scanVolumeRate": RATE,
    "hScan2D.logFramesPerFile": FRAMES_PER_FILE,
    "hStackManager.enable": "false",
    "hStackManager.framesPerSlice": "Inf",
    "hStackManager.numSlices": 1,
    "hStackManager.stackMode": "'slow'",
    # Every page points at the settings, so their real length, some 20 kB, matters.
    **{f"hUserFunctions.setting{number}": number for number in range(550)},
}


def _frame_pool(rng: np.random.Generator) -> NDArray[np.int16]:
    """Cells on a dim background, with photon and read noise."""
    y, x = np.mgrid[:SIDE, :SIDE]
    photons = np.full((SIDE, SIDE), 2.0)
    for row, column in rng.integers(SIDE, size=(200, 2)):
        photons += rng.uniform(3, 15) * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 50)
    shape = (32, SIDE, SIDE)
    return (rng.poisson(photons, shape) * 40 + rng.normal(0, 12, shape)).astype(np.int16)


def _page_head(at: int, frame: int, is_last: bool, settings: int, regions: int) -> bytes:
    """The directory and description of the page that begins at byte `at`."""
    description = at + 8 + 13 * 20 + 8
    pixels = description + _DESCRIPTION_BYTES
    tags = [
        (256, 3, 1, SIDE), (257, 3, 1, SIDE), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1),
        (270, 2, _DESCRIPTION_BYTES, description), (273, 16, 1, pixels), (277, 3, 1, 1),
        (278, 3, 1, SIDE), (279, 16, 1, FRAME_BYTES), (305, 2, settings, 32),
        (315, 2, regions, 32 + settings), (339, 3, 1, 2),
    ]  # fmt: skip
    text = (
        f"frameNumbers = {frame + 1}\nacquisitionNumbers = 1\n"
        f"frameNumberAcquisition = {frame + 1}\nframeTimestamps_sec = {frame / RATE:.9f}\n"
        "epoch = [2024  5  6 10  0 0.000]\n"
    )
    directory = struct.pack("<Q", len(tags)) + b"".join(struct.pack("<HHQQ", *t) for t in tags)
    following = struct.pack("<Q", 0 if is_last else pixels + FRAME_BYTES)
    return directory + following + text.encode().ljust(_DESCRIPTION_BYTES - 1) + b"\0"


def write(folder: Path, frames: int) -> None:
    rng = np.random.default_rng(4)
    folder.mkdir(parents=True)
    pool = _frame_pool(rng)
    settings = "".join(f"SI.{key} = {value}\n" for key, value in _SETTINGS.items()).encode() + b"\0"
    regions = b'{"RoiGroups": {"imagingRoiGroup": {"name": "Default"}}}\0'
    sizes = len(settings), len(regions)
    for number, first in enumerate(range(0, frames, FRAMES_PER_FILE), 1):
        own = range(first, min(frames, first + FRAMES_PER_FILE))
        with (folder / f"bench_00001_{number:05}.tif").open("wb") as file:
            file.write(struct.pack("<2sHHHQ", b"II", 43, 8, 0, 32 + sum(sizes)))
            file.write(struct.pack("<4I", 0x07030301, 4, *sizes) + settings + regions)
            for frame in own:
                file.write(_page_head(file.tell(), frame, frame == own[-1], *sizes))
                file.write(pool[rng.integers(len(pool))].tobytes())
