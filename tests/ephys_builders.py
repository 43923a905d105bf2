"""Intan, Neuralynx, Blackrock and Plexon files with a known truth, packed without neo."""

from pathlib import Path
from struct import pack

import numpy as np


def save(path, *pieces):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(p if isinstance(p, bytes) else p.tobytes() for p in pieces))
    return path


def cut(path, count):
    return save(path, Path(path).read_bytes()[:-count])


def _qt(text):
    return pack("<I", 2 * len(text)) + text.encode("utf-16-le")


def intan_header(channels, rhs=False):
    """`channels` are (native name, custom name, native order, signal type), at 20 kHz."""
    if rhs:
        head = pack(
            "<Ihhfh8fh2f2h3f", 0xD69127AC, 3, 0, 20000, 0, *[1] * 8, 0, 1, 1, 0, 0, 1e-6, 0, 0
        )
        head += _qt("") * 3 + pack("<hh", 1, 14)
    else:
        head = pack("<Ihhfh6fh2f", 0xC6912702, 3, 0, 20000, 0, *[1] * 6, 0, 1, 1)
        head += _qt("") * 3 + pack("<hh", 0, 13)
    head += _qt("n/a") + pack("<h", 1) + _qt("Port A") + _qt("A") + pack("<3h", 1, len(channels), 0)
    for native, custom, order, kind in channels:
        head += _qt(native) + _qt(custom) + pack("<4h", order, order, kind, 1)
        head += bytes(14 if rhs else 12) + pack("<2f", 5e4, 0)
    return head


def intan_blocks(numbers, *signals):
    count = len(numbers) // 128
    arrays = [np.asarray(numbers).astype("<i4"), *(s.astype("<u2") for s in signals)]
    blocks = [a.reshape(count, len(a) // count, -1).transpose(0, 2, 1) for a in arrays]
    return np.hstack([np.ascontiguousarray(b).reshape(count, -1).view("u1") for b in blocks])


def neuralynx_header(name, **fields):
    fields = {
        "FileType": "NCS",
        "FileVersion": "3.4",
        "ApplicationName": 'Cheetah "6.3.2 "',
        "HardwareSubSystemType": "DigitalLynxSX",
        "TimeCreated": "2024/05/06 10:00:00",
        "AcqEntName": name,
        "ADChannel": name[-1],
        "ADBitVolts": "0.00000003",
        "SamplingFrequency": 32000,
        "InputRange": 1000,
        "InputInverted": False,
    } | fields
    lines = "".join(f"-{key} {value}\r\n" for key, value in fields.items() if value is not None)
    return f"######## Neuralynx Data File Header\r\n{lines}".encode().ljust(1 << 14, b"\0")


def ncs(path, samples, times=None, counts=None, rate=32000, **fields):
    rows = samples.reshape(-1, 512)
    times = 10**6 + np.arange(len(rows)) * 512e6 / rate if times is None else times
    records = (
        pack("<QIII", round(time), 0, rate, count) + row.tobytes()
        for time, count, row in zip(times, counts or [512] * len(rows), rows, strict=True)
    )
    return save(path, neuralynx_header(Path(path).stem, SamplingFrequency=rate, **fields), *records)


_ORIGIN = pack("<8H", 2024, 5, 1, 6, 14, 0, 0, 0)


def nsx(path, blocks, channels, version=(2, 3), ticks=30000, period=1):
    """`channels` are (id, label, analog range, unit); `blocks` are (tick, samples)."""
    magic, stamp = (b"BRSMPGRP", "Q") if version[0] == 3 else (b"NEURALCD", "I")
    head = pack("<8s2BI272xII", magic, *version, 314 + 66 * len(channels), period, ticks)
    head += _ORIGIN + pack("<I", len(channels))
    for number, label, most, unit in channels:
        head += pack("<2sH16s2x4h16s20x", b"CC", number, label, -32764, 32764, -most, most, unit)
    return save(path, head, *(pack(f"<B{stamp}I", 1, t, len(s)) + s.tobytes() for t, s in blocks))


def nev(path, packets, factors, version=(2, 3)):
    """`packets` are (tick, id, unit or reason, body); `factors` are nV per count by electrode."""
    head = pack("<8s2BH4I", b"NEURALEV", *version, 1, 336 + 32 * len(factors), 104, 30000, 30000)
    head += _ORIGIN + pack("<288xI", len(factors))
    for number, factor in factors.items():
        head += pack("<8sH2xH7xBH8x", b"NEUEVWAV", number, factor, 2, 48)
    return save(path, head, *(pack("<IHBx96s", *packet) for packet in packets))


def plx(path, blocks, slow, spike_bits=16):
    """`slow` are (name, rate, gain); `blocks` are (type, tick, channel, unit, samples)."""
    head = pack(
        "<4si128x6i6i2id",
        b"PLEX",
        106,
        40000,
        1,
        1,
        len(slow),
        32,
        8,
        2024,
        5,
        6,
        10,
        0,
        0,
        0,
        40000,
        0,
    )
    head = (head + pack("<4B3H", 1, 1, spike_bits, 16, 3000, 5000, 1000)).ljust(7504, b"\0")
    head += pack("<64s5i", b"SPK01", 1, 0, 0, 0, 2).ljust(1020, b"\0")
    head += pack("<32si", b"Strobed", 257).ljust(296, b"\0")
    for number, (name, rate, gain) in enumerate(slow):
        head += pack("<32s5i", name, number, rate, gain, 1, 500).ljust(296, b"\0")
    body = (
        pack("<HHI4H", kind, tick >> 32, tick % 2**32, channel, unit, bool(len(s)), len(s))
        + np.asarray(s, "<i2").tobytes()
        for kind, tick, channel, unit, s in blocks
    )
    return save(path, head, *body)


def neo_reader(reader, *arguments, **keywords):
    opened = reader(*map(str, arguments), **keywords)
    opened.parse_header()
    return opened


def neo_values(reader, stream=0, segment=0):
    counts = reader.get_analogsignal_chunk(0, segment, stream_index=stream)
    return reader.rescale_signal_raw_to_float(counts, "float64", stream_index=stream)


def assert_spikes_match(nwb, reader, names, to_volts):
    """Every unit's times and waveforms are neo's. `names` are ours, in neo's order."""
    trains = dict(zip(nwb.units["unit_name"][:], nwb.units["spike_times"][:], strict=True))
    assert sorted(trains) == sorted(names)
    for index, name in enumerate(names):
        ticks = reader.get_spike_timestamps(0, 0, index, None, None)
        times = reader.rescale_spike_timestamp(ticks, "float64")
        np.testing.assert_allclose(trains[name], times, rtol=0, atol=1e-9)
        (series,) = (s for n, s in nwb.acquisition.items() if n.endswith("_" + name.split("#")[0]))
        own = series.control[:] == list(series.control_description[:]).index(name)
        raw = reader.get_spike_raw_waveforms(0, 0, index, None, None)
        gain = reader.header["spike_channels"]["wf_gain"][index] * to_volts
        np.testing.assert_allclose(series.data[:][own] * series.conversion, raw * gain, rtol=1e-12)
        np.testing.assert_allclose(series.timestamps[:][own], times, rtol=0, atol=1e-9)
