"""Flat files of interleaved samples, given the options dtype, channels, rate and conversion."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._ephys import NAME_OPTION, VOLTS, Channel, Output, in_si, required
from exp2nwb.extractors._parts import Faults, Parts
from exp2nwb.extractors._records import joined

from exp2nwb import ConversionError, FileArray, Session

# There is no `detect`: nothing in a flat file says what it is, and sorters, cameras and
# microscopes leave .dat and .bin files too.
MANY_FILES = True
TRIED_ON = "generated files, and the samples of real Open Ephys recordings"
OPTIONS = {
    "dtype": "the type of a sample, such as int16, uint16 or float32; >i2 is big-endian",
    "channels": "the number of channels in the file",
    "rate": "the sampling rate in Hz",
    "conversion": "volts (or `unit`) per count: one number, or a list with one for each channel",
    "offset": "volts (or `unit`) to add after the conversion: one number, or a list",
    "unit": "what the samples measure, if not volts",
    "other_channels": "columns, from 0, that are not electrodes; they are stored unscaled",
    "header_bytes": "how many bytes come before the first sample",
    "join": "several files are one recording, end to end in numeric order",
    "name": NAME_OPTION,
}


def parts(session: Session) -> Parts:
    files = session.files("*.dat", "*.bin", "*.raw") if session.path.is_dir() else [session.path]
    if not files:
        return {}
    session.claim(*files)
    faults, file = Faults(), files[0]
    with faults.collect():
        dtype = _dtype(session, file)
    with faults.collect():
        rate = required(session, "rate", file, "a flat file has no sampling rate", "in Hz")
    with faults.collect():
        channels = _channels(session, file)
    faults.raise_all()
    if dtype.kind == "u" and "offset" not in session.options and channels[0].site is not None:
        session.warn(
            f"{file}: unsigned samples are seldom 0 at 0 {channels[0].unit}. Give the option "
            f"`offset`: {-(1 << 8 * dtype.itemsize - 1) * channels[0].gain:.10g} if zero is in "
            "the middle of the range, or else 0."
        )
    arrays = [_samples(session, file, dtype, len(channels), rate) for file in files]
    if len(files) > 1 and _options.flag(session, "join"):
        files, arrays = files[:1], [joined(arrays)]
    output = Output(session, "binary")
    places = output.place([file.with_suffix("") for file in files], [None] * len(files))
    for file, data, (label, _) in zip(files, arrays, places, strict=True):
        output.begin("The system that recorded a flat binary file.", label)
        output.signals("", data, channels, {"description": f"From {file.name}.", "rate": rate})
    return output.parts()


def _dtype(session: Session, file: Path) -> np.dtype:
    name = _options.text(session, "dtype")
    try:
        # Plain `int` and `float` mean different sizes to different people.
        dtype = np.dtype(name) if name and name[-1].isdigit() else None
    except (TypeError, ValueError, SyntaxError):
        dtype = None
    if dtype is None or dtype.kind not in "iuf":
        lack = f"{name} is not a type and size" if name else "a flat file does not say its type"
        raise ConversionError(f"{file}: {lack}. Give the option `dtype`, as int16 or float32.")
    return dtype


def _numbers(session: Session, file: Path, name: str) -> list[float]:
    given: Any = session.options.get(name, [])
    items = given if isinstance(given, list) else str(given).strip("[]").split(",")
    try:
        values = [float(str(item)) for item in items]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ConversionError(
            f"{file}: the option {name} is {given!r}. Give numbers, with no unit."
        )
    return values


def _channels(session: Session, file: Path) -> list[Channel]:
    count, faults = _options.count(session, "channels") or 0, Faults()
    gains, offsets = (_numbers(session, file, name) for name in ("conversion", "offset"))
    others = _numbers(session, file, "other_channels")
    with faults.collect():
        required(session, "channels", file, "a flat file does not say its width", "a count")
    with faults.collect():
        if not gains or not all(gains):
            raise ConversionError(
                f"{file}: a flat file has no gain, and one count is not one volt. Give the option "
                "`conversion`, in volts per count (-O conversion=0.195e-6)."
            )
    faults.raise_all()
    if count > file.stat().st_size:
        raise ConversionError(f"{file}: it holds no whole sample of {count} channels. Check both.")
    for name, values in (("conversion", gains), ("offset", offsets)):
        if len(values) not in (0, 1, count):
            raise ConversionError(
                f"{file}: `{name}` has {len(values)} values for {count} channels. Give one, or one "
                "for each channel."
            )
    if not all(c.is_integer() and 0 <= c < count for c in others):
        raise ConversionError(f"{file}: give `other_channels` as columns from 0 to {count - 1}.")
    unit, factor = in_si(_options.text(session, "unit") or VOLTS)
    scales = zip(
        *(np.broadcast_to(v or 0.0, count).tolist() for v in (gains, offsets)), strict=True
    )
    return [
        Channel(str(c), unit="n/a")
        if c in others
        else Channel(str(c), gain * factor, offset * factor, unit, site=c)
        for c, (gain, offset) in enumerate(scales)
    ]


def _samples(session: Session, file: Path, dtype: np.dtype, width: int, rate: float) -> FileArray:
    skipped = _options.number(session, "header_bytes", positive=False) or 0.0
    if skipped < 0 or not skipped.is_integer():
        raise ConversionError(f"{file}: give `header_bytes` as a whole number, from 0.")
    count, spare = divmod(file.stat().st_size - int(skipped), width * dtype.itemsize)
    if count < 1:
        raise ConversionError(
            f"{file}: it holds no whole sample. Check `channels`, `dtype` and `header_bytes`."
        )
    if spare:
        session.warn(
            f"{file}: it ends within a sample. {count / rate:.3f} s are kept, and the last {spare} "
            "bytes are lost. Unless it was cut off, `channels`, `dtype` or `header_bytes` is wrong."
        )
    return FileArray(file, dtype, (count, width), int(skipped))
