"""A small made-up session, in the formats that a Neuropixels rig writes."""

from pathlib import Path

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.storage.atomic import write_errors

_RATE, _SECONDS, _CHANNELS, _UNITS = 30_000, 4, 32, 4
_METADATA = """\
# Made by `exp2nwb demo`. Every value in this session is generated.
version: 1
timezone: America/New_York
session_description: A generated session that shows what exp2nwb does
general:
  subject: {subject_id: demo1, species: Mus musculus, sex: F, age: P90D}
  extracellular_ephys.imec0.location: MOs
sources:
  - extractor: tiff
    path: imaging
    name: movie
    rate: 15
"""


def make_demo(folder: Path) -> Path:
    """Make `folder/session`, unless an earlier demo did, and return it."""
    session = folder / "session"
    marker = session / "exp2nwb.yaml"
    if marker.is_file() and marker.read_bytes().startswith(_METADATA[:24].encode()):
        return session
    if session.exists():
        raise ConversionError(f"{session}: it exists, and is not the demo. Give another folder.")
    rng = np.random.default_rng(0)
    samples = np.sort(rng.integers(100, _RATE * _SECONDS - 100, 300))
    units = rng.integers(_UNITS, size=len(samples))
    footprints = np.exp(-(((np.arange(_CHANNELS) - 4 - 8 * np.arange(_UNITS)[:, None]) / 2) ** 2))
    templates = -60 * np.sinc(np.linspace(-4, 8, 61))[None, :, None] * footprints[:, None, :]
    with write_errors(session):
        _recording(session / "demo_g0", rng, samples, templates[units])
        _sorting(session / "kilosort4", samples, units, templates)
        _movie(session / "imaging", rng)
        (session / "trials.csv").write_text(
            "Start time (ms),Stop time (ms),stimulus,correct\n"
            "200,1000,left,true\n1400,2200,right,false\n2600,3400,left,true\n"
        )
        (session / "notes.txt").write_text("No extractor reads this, so the summary lists it.\n")
        marker.write_text(_METADATA)
    return session


def _recording(folder: Path, rng: np.random.Generator, at: np.ndarray, spikes: np.ndarray) -> None:
    folder.mkdir(parents=True)
    counts = rng.normal(0, 5, (_RATE * _SECONDS, _CHANNELS + 1))
    for sample, spike in zip(at, spikes, strict=True):
        counts[sample - 20 : sample + 41, :-1] += spike
    counts[:, -1] = 64 * (np.arange(len(counts)) // (_RATE // 2) % 2)
    file = folder / "demo_g0_t0.imec0.ap.bin"
    counts.round().astype("<i2").tofile(file)
    header = {
        "acqApLfSy": "384,384,1",
        "fileCreateTime": "2024-05-31T14:30:00",
        "fileName": f"D:/demo_g0/{file.name}",
        "fileSizeBytes": file.stat().st_size,
        "firstSample": 0,
        "imAiRangeMax": 0.6,
        "imDatPrb_pn": "NP1000",
        "imDatPrb_type": 0,
        "imMaxInt": 512,
        "imSampRate": _RATE,
        "nSavedChans": _CHANNELS + 1,
        "snsApLfSy": f"{_CHANNELS},0,1",
        "snsSaveChanSubset": f"0:{_CHANNELS - 1},768",
        "typeThis": "imec",
        "~imroTbl": "(0,384)" + "".join(f"({channel} 0 0 500 250 1)" for channel in range(384)),
    }
    file.with_suffix(".meta").write_text("".join(f"{k}={v}\n" for k, v in header.items()))


def _sorting(folder: Path, samples: np.ndarray, units: np.ndarray, templates: np.ndarray) -> None:
    folder.mkdir()
    np.save(folder / "spike_times.npy", samples)
    np.save(folder / "spike_clusters.npy", units)
    np.save(folder / "templates.npy", templates.astype(np.float32))
    labels = "".join(f"{unit}\t{'good' if unit else 'mua'}\n" for unit in range(_UNITS))
    (folder / "cluster_group.tsv").write_text(f"cluster_id\tgroup\n{labels}")
    (folder / "params.py").write_text(
        f"dat_path = 'demo_g0_t0.imec0.ap.bin'\nsample_rate = {_RATE}\n"
    )


def _movie(folder: Path, rng: np.random.Generator) -> None:
    import tifffile

    folder.mkdir()
    y, x = np.mgrid[:40, :48]
    cell = np.exp(-((y - 15) ** 2 + (x - 30) ** 2) / 20)
    activity = 20 + 60 * np.exp(-(np.arange(15 * _SECONDS) % 18) / 5)
    photons = rng.poisson(5 + activity[:, None, None] * cell)
    tifffile.imwrite(folder / "movie.tif", photons.astype(np.uint16))
