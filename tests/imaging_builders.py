"""Small imaging and video files, and quick ways to read what they became."""

import json
import struct
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import tifffile
from support import convert

SCAN_RATE = 30.0


def quickly(data, **keywords):
    """Without the validator, which each format's test of real files runs."""
    return convert(data, check=False, **keywords)


def stored(result, path):
    with h5py.File(result) as file:
        return file[path][()]


def members(result, path):
    with h5py.File(result) as file:
        return sorted(file.get(path, ()))


def link_target(result, path):
    with h5py.File(result) as file:
        return file.get(path, getlink=True).path


def stored_times(result, series):
    with h5py.File(result) as file:
        group = file[series]
        if "timestamps" in group:
            return group["timestamps"][:]
        count = group["num_samples"][()] if "num_samples" in group else len(group["data"])
        return group["starting_time"][()] + np.arange(count) / group["starting_time"].attrs["rate"]


def stored_masks(result, name):
    table = f"processing/ophys/ImageSegmentation/{name}"
    ends = stored(result, f"{table}/pixel_mask_index").astype(int)
    return np.split(stored(result, f"{table}/pixel_mask"), ends[:-1])


def cut(path, size):
    Path(path).write_bytes(Path(path).read_bytes()[:size])


def noise(*shape):
    return np.random.default_rng(0).integers(-200, 4000, shape).astype("i2")


def scanimage_settings(channels=(1,), planes=1, repeats=1, flyback=0, **more):
    """As versions from 2020 on write them."""
    return {
        "VERSION_MAJOR": 2021,
        "acqState": "'grab'",
        "hChannels.channelName": "{'Channel 1' 'Channel 2' 'Channel 3'}",
        "hChannels.channelSave": f"[{' '.join(map(str, channels))}]" if channels[1:] else channels[0],
        "hRoiManager.scanFrameRate": SCAN_RATE,
        "hRoiManager.scanVolumeRate": SCAN_RATE / (planes * repeats + flyback),
        "hScan2D.logFramesPerFile": 7,
        "hStackManager.actualNumSlices": planes,
        "hStackManager.enable": str(planes > 1).lower(),
        "hStackManager.framesPerSlice": repeats,
        "hStackManager.numFramesPerVolume": planes * repeats,
        "hStackManager.numFramesPerVolumeWithFlyback": planes * repeats + flyback,
        "hStackManager.numSlices": planes,
        "hStackManager.stackMode": "'fast'",
        **more,
    }  # fmt: skip


def scanimage(path, frames, settings=None, numbers=None, times=None, second=1.5, regions=None):
    """A BigTIFF laid out as from 2016 on. `frames` is frame by channel by row by column."""
    settings = settings or scanimage_settings()
    text = "".join(f"SI.{key} = {value}\n" for key, value in settings.items()).encode() + b"\0"
    rois = json.dumps(regions or {"RoiGroups": {}}).encode() + b"\0"
    numbers = np.arange(len(frames)) + 1 if numbers is None else np.asarray(numbers)
    times = (numbers - 1) / SCAN_RATE if times is None else times
    out = bytearray(struct.pack("<2sHHHQ", b"II", 43, 8, 0, 0))
    out += struct.pack("<4I", 0x07030301, 4, len(text), len(rois)) + text + rois
    pointer = 8
    for frame, number, time in zip(frames, numbers, times, strict=True):
        about = (
            f"frameNumbers = {number}\nacquisitionNumbers = 1\nframeNumberAcquisition = {number}\n"
            f"frameTimestamps_sec = {time:.9f}\nepoch = [2024  5  6 10  0 {second:.3f}]\n"
        ).encode().ljust(200) + b"\0"  # fmt: skip
        for page in frame:
            struct.pack_into("<Q", out, pointer, len(out))
            height, width = page.shape
            end = len(out) + 8 + 12 * 20 + 8
            tags = [
                (256, 3, 1, width), (257, 3, 1, height), (258, 3, 1, 16), (259, 3, 1, 1),
                (262, 3, 1, 1), (270, 2, len(about), end), (273, 16, 1, end + len(about)),
                (277, 3, 1, 1), (278, 3, 1, height), (279, 16, 1, page.nbytes),
                (305, 2, len(text), 32), (339, 3, 1, 2),
            ]  # fmt: skip
            out += struct.pack("<Q", len(tags)) + b"".join(struct.pack("<HHQQ", *t) for t in tags)
            pointer = len(out)
            out += bytes(8) + about + page.tobytes()
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(out)


def old_scanimage(path, pages, description):
    """Before 2016, every page's description holds all settings."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with tifffile.TiffWriter(path) as writer:
        for index, page in enumerate(pages):
            text = description(index) if callable(description) else description
            writer.write(page, description=text, metadata=None, software=False)


def suite2p(folder, frames=12, ops=True, **settings):
    """Two ROIs in frames 10 wide and 6 high. Returns the fluorescence."""
    folder = Path(folder)
    folder.mkdir(parents=True)
    traces = np.random.default_rng(list(folder.name.encode())).random((2, frames), np.float32)
    rois = [
        {"xpix": np.array([8, 9]), "ypix": np.array([1, 2]), "lam": np.float32([0.25, 0.5]), "med": [1, 8]},
        {"xpix": np.array([0]), "ypix": np.array([5]), "lam": np.float32([1]), "med": [5, 0]},
    ]  # fmt: skip
    np.save(folder / "F.npy", traces)
    np.save(folder / "stat.npy", np.array(rois))
    np.save(folder / "iscell.npy", [[1, 0.9], [0, 0.2]])
    if ops:
        np.save(folder / "ops.npy", {"fs": 10.0, "Lx": 10, "Ly": 6, "nframes": frames, **settings})
    return traces


def video(path, milliseconds, codec="libx264", **options):
    """A frame at each of the times."""
    import av

    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pictures = np.random.default_rng(0).integers(
        255, size=(len(milliseconds), 32, 48, 3), dtype="u1"
    )
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream(codec, rate=25, width=48, height=32)
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        if not str(path).endswith(".avi"):
            stream.codec_context.time_base = stream.time_base = Fraction(1, 1000)
        for picture, time in zip(pictures, milliseconds, strict=True):
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24")
            frame.pts, frame.time_base = int(time), Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def predictions(
    frames, parts=("nose", "tail base"), individuals=None, coords=("x", "y", "likelihood")
):
    """DeepLabCut's table."""
    import pandas as pd

    levels = {
        "scorer": ["DLC_net_taskMay6"],
        "individuals": individuals,
        "bodyparts": parts,
        "coords": coords,
    }
    levels = {name: values for name, values in levels.items() if values}
    columns = pd.MultiIndex.from_product(levels.values(), names=levels)
    return pd.DataFrame(np.random.default_rng(0).random((frames, len(columns))), columns=columns)
