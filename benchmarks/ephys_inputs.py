"""Seeded inputs of 64 channels in Intan's, Neuralynx's and no layout."""

from collections.abc import Iterator
from pathlib import Path
from struct import pack

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

CHANNELS = 64
_ROWS = 64 * 512


def _wideband(megabytes: float) -> Iterator[tuple[int, NDArray[np.int16]]]:
    """Noise of 7 µV on a slow field of 60 µV, at 0.195 µV per count."""
    rng = np.random.default_rng(4)
    slow = lfilter([1], [1, -0.998], rng.standard_normal((3 * _ROWS, CHANNELS)), axis=0)
    pool = ((60 * slow / slow.std() + rng.normal(0, 7, slow.shape)) / 0.195).astype(np.int16)
    for index in range(max(1, round(megabytes * 1e6 / (2 * CHANNELS * _ROWS)))):
        start = rng.integers(2 * _ROWS)
        yield index * _ROWS, pool[start : start + _ROWS]


def binary(folder: Path, megabytes: float) -> None:
    with (folder / "bench.dat").open("wb") as file:
        for _, samples in _wideband(megabytes):
            samples.tofile(file)


def _qt(text: str) -> bytes:
    return pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def intan(folder: Path, megabytes: float) -> None:
    """One RHD file at 30 kHz, of amplifier channels alone, which is all that the peer converts."""
    head = pack("<Ihhfh6fh2f", 0xC6912702, 3, 0, 30_000, 0, *[1, 0.1, 7500] * 2, 0, 1000, 1000)
    head += _qt("") * 3 + pack("<hh", 0, 13) + _qt("n/a") + pack("<h", 1)
    head += _qt("Port A") + _qt("A") + pack("<3h", 1, CHANNELS, CHANNELS)
    for channel in range(CHANNELS):
        head += _qt(f"A-{channel:03}") * 2 + pack("<5h18x", channel, channel, 0, 1, channel)
    blocks = np.empty(_ROWS // 128, [("time", "<i4", 128), ("samples", "<u2", (CHANNELS, 128))])
    with (folder / "bench.rhd").open("wb") as file:
        file.write(head)
        for first, samples in _wideband(megabytes):
            blocks["time"] = np.arange(first, first + _ROWS).reshape(-1, 128)
            unsigned = samples.view(np.uint16) ^ 0x8000
            blocks["samples"] = unsigned.reshape(-1, 128, CHANNELS).transpose(0, 2, 1)
            blocks.tofile(file)


def neuralynx(folder: Path, megabytes: float) -> None:
    """An .ncs file for each channel, at 32 kHz."""
    paths = [folder / f"CSC{channel + 1}.ncs" for channel in range(CHANNELS)]
    for channel, path in enumerate(paths):
        fields = {
            "FileType": "NCS",
            "FileVersion": "3.4",
            "ApplicationName": 'Cheetah "6.3.2 "',
            "HardwareSubSystemType": "DigitalLynxSX",
            "TimeCreated": "2024/05/06 10:00:00",
            "TimeClosed": "2024/05/06 11:00:00",
            "AcqEntName": path.stem,
            "ADChannel": channel,
            "ADBitVolts": "0.000000195",
            "SamplingFrequency": 32_000,
            "InputRange": 6390,
            "InputInverted": True,
        }
        lines = "".join(f"-{key} {value}\r\n" for key, value in fields.items())
        text = f"######## Neuralynx Data File Header\r\n{lines}"
        path.write_bytes(text.encode().ljust(1 << 14, b"\0"))
    records = np.empty(_ROWS // 512, [("time", "<u8"), ("about", "<u4", 3), ("data", "<i2", 512)])
    for first, samples in _wideband(megabytes):
        records["time"] = 10**6 + np.arange(first, first + _ROWS, 512) // 512 * 16_000
        for channel, path in enumerate(paths):
            records["about"] = (channel, 32_000, 512)
            records["data"] = samples[:, channel].reshape(-1, 512)
            with path.open("ab") as file:
                records.tofile(file)
