"""Seeded benchmark inputs. The noise has realistic spectra, because zeros compress too well."""

from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

RATE = 30_000
CHANNELS = 384
MICROVOLTS_PER_COUNT = 2.34375  # Neuropixels 1.0 at gain 500


def _action_potential_band(rng: np.random.Generator, samples: int) -> NDArray[np.int16]:
    """Band-limited noise of 12 µV RMS, with a common mode, channel offsets and spikes."""
    band = butter(1, [300, 10_000], "bandpass", fs=RATE, output="sos")
    white = rng.standard_normal((CHANNELS + 1, samples), dtype=np.float32)
    coloured = white + 0.25 * sosfilt(butter(1, 1000, fs=RATE, output="sos"), white * 6)
    noise = sosfilt(band, coloured).T
    microvolts = noise[:, 1:] + 0.4 * noise[:, :1]
    microvolts *= 12 / microvolts.std()
    spike = -120 * np.outer(np.sinc(np.linspace(-2, 3, 40)), np.hanning(10))
    for _ in range(samples // 30):
        at, channel = rng.integers(samples - 40), rng.integers(CHANNELS - 10)
        microvolts[at : at + 40, channel : channel + 10] += spike * rng.uniform(0.4, 2)
    offsets = np.random.default_rng(0).normal(0, 8, CHANNELS)
    return np.rint(microvolts / MICROVOLTS_PER_COUNT + offsets).astype(np.int16)


def spikeglx(folder: Path, seconds: float) -> None:
    """A Neuropixels 1.0 AP stream of 384 channels and a sync channel."""
    rng = np.random.default_rng(1)
    probe = folder / "bench_g0_imec0"
    probe.mkdir(parents=True)
    samples = probe / "bench_g0_t0.imec0.ap.bin"
    # Deflate looks back 32 kB, so seconds drawn from a pool compress like fresh ones.
    pool = _action_potential_band(rng, 4 * RATE)
    second = np.zeros((RATE, CHANNELS + 1), np.int16)
    second[RATE // 4 : 3 * RATE // 4, -1] = 64
    with samples.open("wb") as file:
        for done in range(0, round(seconds * RATE), RATE):
            start = rng.integers(3 * RATE)
            second[:, :-1] = pool[start : start + RATE]
            second[: round(seconds * RATE) - done].tofile(file)
    channels = range(CHANNELS)
    header = {
        "acqApLfSy": "384,384,1",
        "appVersion": "20201103",
        "fileCreateTime": "2024-05-06T10:00:00",
        "fileName": f"D:/bench_g0/{probe.name}/{samples.name}",
        "fileSizeBytes": samples.stat().st_size,
        "fileTimeSecs": seconds,
        "firstSample": 0,
        "imAiRangeMax": 0.6,
        "imAiRangeMin": -0.6,
        "imDatPrb_dock": 1,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "imDatPrb_port": 1,
        "imDatPrb_slot": 2,
        "imDatPrb_sn": 1,
        "imDatPrb_type": 0,
        "imMaxInt": 512,
        "imSampRate": RATE,
        "nSavedChans": 385,
        "snsApLfSy": "384,0,1",
        "snsSaveChanSubset": "0:383,768",
        "typeThis": "imec",
        "~imroTbl": "(0,384)" + "".join(f"({c} 0 0 500 250 1)" for c in channels),
        "~snsChanMap": "(384,384,1)" + "".join(f"(AP{c};{c}:{c})" for c in channels)
        + "(SY0;768:768)",
        "~snsShankMap": "(1,2,480)" + "".join(f"(0:{c % 2}:{c // 2}:1)" for c in channels),
    }  # fmt: skip
    lines = "".join(f"{key}={value}\n" for key, value in header.items())
    samples.with_suffix(".meta").write_text(lines)


def tiff(folder: Path, frames: int) -> None:
    """A 512 x 512 two-photon movie: cells on a dim background, with photon and read noise."""
    rng = np.random.default_rng(2)
    folder.mkdir(parents=True)
    y, x = np.mgrid[:512, :512]
    photons = np.full((512, 512), 2.0)
    for row, column in rng.integers(512, size=(200, 2)):
        photons += rng.uniform(3, 15) * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 50)
    shape = (64, 512, 512)
    pool = (rng.poisson(photons, shape) * 40 + rng.normal(200, 12, shape)).astype(np.uint16)
    with tifffile.TiffWriter(folder / "movie.tif", bigtiff=True) as writer:
        for index in rng.integers(len(pool), size=frames):
            writer.write(pool[index], contiguous=True)


def phy(folder: Path, units: int, spikes: int) -> None:
    """An hour of Kilosort output with log-normal firing rates, amplitudes and templates."""
    rng = np.random.default_rng(3)
    folder.mkdir(parents=True)
    share = rng.lognormal(0, 1, units)
    clusters = rng.choice(units, spikes, p=share / share.sum()).astype(np.int32)
    np.save(folder / "spike_times.npy", np.sort(rng.integers(3600 * RATE, size=spikes)))
    np.save(folder / "spike_clusters.npy", clusters)
    np.save(folder / "spike_templates.npy", clusters)
    np.save(folder / "amplitudes.npy", rng.gamma(9, 2, spikes).astype(np.float32))
    channel = np.arange(CHANNELS)
    footprint = np.exp(-(((channel - rng.integers(CHANNELS, size=(units, 1))) / 3) ** 2))
    footprint[footprint < 1e-3] = 0
    shapes = -np.sinc(np.linspace(-3, 6, 61)) + rng.normal(0, 0.02, (units, 61))
    np.save(folder / "templates.npy", (shapes[:, :, None] * footprint[:, None]).astype(np.float32))
    np.save(folder / "whitening_mat_inv.npy", np.eye(CHANNELS, dtype=np.float32))
    np.save(folder / "channel_map.npy", channel.astype(np.int32))
    np.save(folder / "channel_positions.npy", np.c_[channel % 2 * 32.0, channel // 2 * 20.0])
    labels = "".join(f"{unit}\t{rng.choice(['good', 'mua'])}\n" for unit in range(units))
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n" + labels)
    (folder / "params.py").write_text(
        "dat_path = 'recording.bin'\nn_channels_dat = 385\ndtype = 'int16'\noffset = 0\n"
        f"sample_rate = {RATE}.0\nhp_filtered = False\n"
    )
