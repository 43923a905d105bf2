"""Files with a known truth: legacy Open Ephys, ABF 1 and Bpod, laid out as their makers document."""

import struct
from pathlib import Path

import numpy as np
import scipy.io


def _legacy_file(path, body, **fields):
    fields = {"format": "'Open Ephys Data Format'", "version": 0.4, "header_bytes": 1024} | fields
    fields.setdefault("date_created", "'6-May-2024 100005'")
    text = "".join(
        f"header.{key} = {value};\n" for key, value in fields.items() if value is not None
    )
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode().ljust(1024) + body)
    return path


def continuous(path, samples, firsts, recordings=None, *, channel=None, **fields):
    """One channel at 1 kHz, with a record of 1024 samples for each of `firsts`."""
    records = zip(firsts, recordings or [0] * len(firsts), samples.reshape(-1, 1024), strict=True)
    body = b"".join(
        struct.pack("<qHH", first, 1024, recording)
        + block.astype(">i2").tobytes()
        + bytes([*range(9), 255])
        for first, recording, block in records
    )
    channel = channel or Path(path).stem.split("_")[1]
    fields = {"channel": f"'{channel}'", "sampleRate": 1000, "bitVolts": 0.195} | fields
    return _legacy_file(path, body, **fields)


def legacy_events(path, rows):
    """Each row is a sample number, type, processor, id and channel."""
    body = b"".join(struct.pack("<qh4BH", number, 0, *rest, 0) for number, *rest in rows)
    return _legacy_file(path, body)


def legacy_spikes(path, numbers, clusters, waveforms, gain=5000):
    width, length = waveforms.shape[1:]
    body = b"".join(
        struct.pack("<Bqq6H3B2fH", 4, number, 0, 100, width, length, cluster, *[0] * 7, 1000)
        + (waveform.astype(int) + 32768).astype("<u2").tobytes()
        + struct.pack(f"<{width}f{width}HH", *[gain] * width, *[0] * width, 0)
        for number, cluster, waveform in zip(numbers, clusters, waveforms, strict=True)
    )
    return _legacy_file(path, body, electrode="'TT1'", num_channels=width, sampleRate=1000)


def abf1(path, sweeps, channels=(("Im", "pA"),), *, starts=None, epochs=(), tags=(), fields=()):
    """ABF 1.8 at 10 kHz from sweeps by samples by channels, with 0.5 units per count.

    Its outputs are in mV and pA. An epoch is its output, type, level, level increment, length,
    period and width. `fields` are offsets, formats and values that overwrite the header.
    """
    header, width = bytearray(6144), len(channels)

    def put(offset, kind, *values):
        struct.pack_into(f"<{kind}", header, offset, *values)

    def padded(raw):
        return raw + bytes(-len(raw) % 512)

    is_float = sweeps.dtype.kind == "f"
    data = padded(sweeps.astype("<f4" if is_float else "<i2").tobytes())
    per_sweep = sweeps[0].size
    synch = padded(b"".join(struct.pack("<II", round(s * 1e5), per_sweep) for s in starts or ()))
    notes = b"".join(struct.pack("<I56shh", round(t * 1e5), text, 1, 0) for t, text in tags)
    put(0, "4sfhihiii", b"ABF ", 1.83, 5, sweeps.size, 0, len(sweeps), 20240506, 36000)
    put(40, "3i", 12, 12 + len(data + synch) // 512, len(tags))
    put(92, "2ih", 12 + len(data) // 512, len(starts or ()), is_float)
    put(120, "h3f", width, 100 / width, 0, 10)
    put(138, "i", per_sweep)
    put(244, "2f2i", 8, 8, 32768, 32768)
    put(378, "32h", *range(16), *range(width), *[-1] * (16 - width))
    for number, (name, unit) in enumerate(channels):
        put(442 + 10 * number, "10s", name.encode().ljust(10))
        put(602 + 8 * number, "8s", unit.encode("cp1252").ljust(8))
        for offset, value in ((730, 1), (922, 1 / 2048), (1050, 1)):
            put(offset + 4 * number, "f", value)
    put(1306, "10s10s", b"Vcmd", b"Icmd")
    put(1346, "8s8s", b"mV", b"pA")
    put(1394, "2f", -70, 0)
    for index, (output, kind, level, increment, length, period, pulse) in enumerate(epochs):
        slot = 10 * output + index
        put(2296 + 2 * output, "h", 1)
        put(2300 + 2 * output, "h", 1)
        put(2308 + 2 * slot, "h", kind)
        put(2348 + 4 * slot, "f", level)
        put(2428 + 4 * slot, "f", increment)
        for offset, value in ((2508, length), (2136, period), (2216, pulse)):
            put(offset + 4 * slot, "i", value)
    for field in fields:
        put(*field)
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(header) + data + synch + notes)
    return path


def bpod_file(path, starts, clock="10:00:00", **fields):
    """Trials of 2 s, which wait twice around a cue at 0.5 s and have a poke at 0.25 s."""
    trials = np.empty(len(starts), object)
    for index in range(len(starts)):
        trials[index] = {
            "States": {"Wait": [[0, 0.5], [1, 2]], "Cue": [0.5, 1], "Never": [np.nan, np.nan]},
            "Events": {"Port1In": 0.25, "Tup": [0.5, 1, 2]},
        }
    data = {"nTrials": len(starts), "RawEvents": {"Trial": trials}, "TrialStartTimestamp": starts}
    if clock:
        data["Info"] = {"SessionDate": "06-May-2024", "SessionStartTime_UTC": clock}
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(path, {"first": 1, "SessionData": data | fields}, do_compression=True)
    return path


def cut(path, count):
    """Leave the first `count` bytes, or take away the last `-count`."""
    Path(path).write_bytes(Path(path).read_bytes()[:count])
