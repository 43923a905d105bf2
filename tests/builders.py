"""Sessions with a known truth, in each vendor's layout."""

import json
import re
from pathlib import Path

import numpy as np


def noise(shape, seed=0):
    return np.random.default_rng(seed).integers(-500, 500, shape).astype("<i2")


def spikeglx_file(path, samples, **fields):
    """A Neuropixels 1.0 AP file of the first channels and the sync word, unless `fields` differ."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    samples.astype("<i2").tofile(path)
    channels = samples.shape[1] - 1
    header = {
        "fileCreateTime": "2024-05-06T10:00:00",
        "fileName": f"D:/data/{path.name}",
        "fileSizeBytes": path.stat().st_size,
        "firstSample": 0,
        "nSavedChans": samples.shape[1],
    }
    if ".nidq." not in path.name:
        header |= {
            "acqApLfSy": "384,384,1",
            "imAiRangeMax": 0.6,
            "imDatPrb_pn": "NP1000",
            "imDatPrb_type": 0,
            "imSampRate": 30000,
            "snsApLfSy": f"{channels},0,1",
            "snsSaveChanSubset": f"0:{channels - 1},768",
            "~imroTbl": "(0,384)" + "".join(f"({c} 0 0 500 250 1)" for c in range(384)),
        }
    lines = (f"{key}={value}\n" for key, value in (header | fields).items() if value is not None)
    path.with_suffix(".meta").write_text("".join(lines))
    return path


def probe_samples(rows, channels=4, seed=0):
    samples = noise((rows, channels + 1), seed)
    samples[:, -1] = 0
    return samples


def with_real_header(header, folder, rows=600):
    """A copy of a real header, with generated samples of the size that it then states."""
    text = header.read_text()
    name = re.search(r"fileName=.*[/\\](.*)\.bin", text)[1]
    width = int(re.search(r"nSavedChans=(\d+)", text)[1])
    samples = noise((rows, width))
    samples[:, -1] = 64 * (np.arange(rows) // 100 % 2) + 8 * (np.arange(rows) // 250 % 2)
    folder.mkdir()
    samples.tofile(folder / f"{name}.bin")
    text = re.sub(r"fileSizeBytes=\d+", f"fileSizeBytes={samples.nbytes}", text)
    (folder / f"{name}.meta").write_text(text)
    return samples


def open_ephys(folder, samples, numbers, stamps=None, *, channels=None, ttl=None, utc_ms=None):
    """One recording with one stream at 1 kHz. Without `stamps` it is in the layout of GUI 0.5."""
    folder, name = Path(folder), "Acquisition_Board-100.Rhythm"
    stream = folder / "continuous" / name
    stream.mkdir(parents=True)
    samples.astype("<i2").tofile(stream / "continuous.dat")
    is_old = stamps is None

    def save_times(into, numbers, seconds):
        np.save(into / ("timestamps.npy" if is_old else "sample_numbers.npy"), numbers)
        if not is_old:
            np.save(into / "timestamps.npy", seconds)

    save_times(stream, numbers, stamps)
    channels = channels or [(f"CH{c + 1}", 0.195, "uV") for c in range(samples.shape[1])]
    entry = {
        "folder_name": f"{name}/",
        "sample_rate": 1000.0,
        "source_processor_name": "Acquisition Board",
        "num_channels": len(channels),
        "channels": [{"channel_name": n, "bit_volts": v, "units": u} for n, v, u in channels],
    }
    structure = {
        "continuous": [entry | ({} if is_old else {"stream_name": "Rhythm"})],
        "events": [],
    }
    if ttl:
        events = folder / "events" / name / "TTL"
        events.mkdir(parents=True)
        at, states = map(np.array, zip(*ttl, strict=True))
        np.save(events / ("channel_states.npy" if is_old else "states.npy"), states)
        save_times(events, at, None if is_old else np.interp(at, numbers, stamps))
        structure["events"].append({"folder_name": f"{name}/TTL/", "sample_rate": 1000.0})
    (folder / "structure.oebin").write_text(json.dumps(structure))
    if utc_ms:
        (folder / "sync_messages.txt").write_text(
            f"Software Time (milliseconds since midnight Jan 1st 1970 UTC): {utc_ms}\n"
            f"Start Time for Acquisition Board (100) - Rhythm @ 1000 Hz: {numbers[0]}\n"
        )


def sorting(folder, samples, clusters, params="sample_rate = 30000.0", **arrays):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    arrays = {"spike_times": samples, "spike_clusters": clusters, **arrays}
    for name, array in arrays.items():
        if array is not None:
            np.save(folder / f"{name}.npy", np.asarray(array))
    (folder / "params.py").write_text(params + "\n")
    return folder


def peaked_templates(peaks, channels, samples=5):
    templates = np.full((len(peaks), samples, channels), 0.01, np.float32)
    templates[np.arange(len(peaks)), 2, peaks] = -1
    return templates
