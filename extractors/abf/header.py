"""The headers of ABF 1 and 2, in one form and under Axon's own field names.

pyABF reads the sections of ABF 2. Its `ABF` class is not used, as that rounds the rate down and
fails on a file that is cut off. In ABF 1 it takes an epoch's level for the holding level and drops
the µ of a unit, so that fixed header is read here, at the offsets of Axon's abfheadr.h.
"""

import struct
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO

import numpy as np
from exp2nwb.extractors._extras import require

from exp2nwb import ConversionError

BLOCK = 512
Fields = dict[str, Any]

_PROTOCOL_1 = {
    "nOperationMode": (8, "h"),
    "fADCSampleInterval": (122, "f"),
    "fADCSecondSampleInterval": (126, "f"),
    "fSynchTimeUnit": (130, "f"),
    "lNumSamplesPerEpisode": (138, "i"),
    "fEpisodeStartToStart": (178, "f"),
    "fADCRange": (244, "f"),
    "lADCResolution": (252, "i"),
    "nSignalType": (1410, "h"),
    "nDigitalEnable": (1436, "h"),
    "nActiveDACChannel": (1440, "h"),
    "nDigitalHolding": (1584, "h"),
    "nDigitalInterEpisode": (1586, "h"),
}
_LONG_PROTOCOL_1 = {
    "nDigitalTrainActiveLogic": (2688, "h"),
    "nAlternateDACOutputState": (5876, "h"),
    "nAlternateDigitalOutputState": (5918, "h"),
}
_INPUT_1 = {
    "name": (442, "10s"),
    "unit": (602, "8s"),
    "fADCProgrammableGain": (730, "f"),
    "fInstrumentScaleFactor": (922, "f"),
    "fInstrumentOffset": (986, "f"),
    "fSignalGain": (1050, "f"),
    "fSignalOffset": (1114, "f"),
}
_TELEGRAPH_1 = {
    "nTelegraphEnable": (4512, "h"),
    "fTelegraphAdditGain": (4576, "f"),
    "nTelegraphMode": (4768, "h"),
}
_OUTPUT_1 = {"name": (1306, "10s"), "unit": (1346, "8s"), "fDACHoldingLevel": (1394, "f")}
_WAVEFORM_1 = {
    "nWaveformEnable": (2296, "h"),
    "nWaveformSource": (2300, "h"),
    "nInterEpisodeLevel": (2304, "h"),
    "nConditEnable": (3260, "h"),
    "fPostTrainPeriod": (3304, "f"),
    "fPostTrainLevel": (3312, "f"),
}
_EPOCH_1 = {
    "lEpochPulsePeriod": (2136, "i"),
    "lEpochPulseWidth": (2216, "i"),
    "nEpochType": (2308, "h"),
    "fEpochInitLevel": (2348, "f"),
    "fEpochLevelInc": (2428, "f"),
    "lEpochInitDuration": (2508, "i"),
    "lEpochDurationInc": (2588, "i"),
}
# Before version 1.6 the header was 2048 bytes long, with one telegraph and one waveform.
_SHORT_WAVEFORM_1 = {"nWaveformSource": (1438, "h"), "nInterEpisodeLevel": (1442, "h")}
_SHORT_EPOCH_1 = {
    "nEpochType": (1444, "h"),
    "fEpochInitLevel": (1464, "f"),
    "fEpochLevelInc": (1504, "f"),
    "lEpochInitDuration": (1544, "h"),
    "lEpochDurationInc": (1564, "h"),
}
_STRINGS_START = 44


@dataclass
class Header:
    protocol: Fields
    inputs: list[Fields]  # in the order of the data's columns
    outputs: list[Fields]  # each with its `epochs`
    interval: float  # µs between the samples of one channel
    episodes: int
    data_format: int
    data: tuple[int, int]  # this and the next two: first byte, count of entries
    synch: tuple[int, int]
    tags: tuple[int, int]
    start: datetime | None
    protocol_name: str
    comment: str
    has_user_list: bool
    digital: dict[int, tuple[int, int]] = field(default_factory=dict)  # epoch -> steady, pulsed


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        signature = file.read(4)
        if signature not in (b"ABF ", b"ABF2"):
            raise ConversionError(f"{path}: it does not begin as an ABF file does. Copy it again.")
        try:
            header = _version_1(file) if signature == b"ABF " else _version_2(file, path)
            if not header.inputs or header.data_format not in (0, 1) or header.data[0] <= 0:
                raise ValueError("no channels or no data section")
        except (struct.error, IndexError, ValueError, OSError) as error:
            raise ConversionError(
                f"{path}: its header is cut off or damaged ({error}). Copy it again."
            ) from error
    return header


def decoded(raw: bytes) -> str:
    return raw.partition(b"\0")[0].decode("cp1252", "replace").strip()


def _start(date: int, milliseconds: int) -> datetime | None:
    year = date // 10_000
    if year < 100:  # early files have YYMMDD
        year += 1900 if year >= 80 else 2000
    try:
        return datetime(year, date // 100 % 100, date % 100) + timedelta(milliseconds=milliseconds)
    except (ValueError, OverflowError):
        return None


def _version_1(file: BinaryIO) -> Header:
    file.seek(0)
    raw = file.read(6144)

    def at(offset: int, kind: str, index: int = 0) -> Any:
        value = struct.unpack_from(f"<{kind}", raw, offset + index * struct.calcsize(kind))[0]
        return decoded(value) if isinstance(value, bytes) else value

    def fields(table: dict[str, tuple[int, str]], index: int = 0) -> Fields:
        return {name: at(*place, index) for name, place in table.items()}

    is_long = round(at(4, "f"), 2) >= 1.6 and at(40, "i") * BLOCK >= 6144
    protocol = fields(_PROTOCOL_1 | (_LONG_PROTOCOL_1 if is_long else {}))
    if not 0 < at(120, "h") <= 16 or at(38, "h"):
        raise ValueError("its channel count or number format is unknown")
    numbers = [at(410, "h", column) for column in range(at(120, "h"))]
    if len(set(numbers)) < len(numbers) or not all(0 <= number < 16 for number in numbers):
        numbers = list(range(len(numbers)))  # some exporters leave the sequence blank
    inputs = []
    for number in numbers:
        is_telegraphed = at(262, "h") != 0 and at(264, "h") == number
        telegraph = {"nTelegraphEnable": is_telegraphed, "fTelegraphAdditGain": at(268, "f")}
        telegraph = fields(_TELEGRAPH_1, number) if is_long else telegraph
        inputs.append({"nADCNum": number, **fields(_INPUT_1, number), **telegraph})
    outputs = []
    for number in range(2):
        output = {"nDACNum": number, "epochs": [], **fields(_OUTPUT_1, number)}
        if is_long:
            output |= fields(_WAVEFORM_1, number)
            output["epochs"] = [fields(_EPOCH_1, 10 * number + epoch) for epoch in range(10)]
        elif number == protocol["nActiveDACChannel"]:
            output |= {"nWaveformEnable": 1, **fields(_SHORT_WAVEFORM_1)}
            output["epochs"] = [fields(_SHORT_EPOCH_1, epoch) for epoch in range(10)]
        for index, epoch in enumerate(output["epochs"]):
            epoch["nEpochNum"] = index
        outputs.append(output)
    skipped = at(14, "h") * (4 if at(100, "h") else 2)
    return Header(
        protocol,
        inputs,
        outputs,
        interval=protocol["fADCSampleInterval"] * len(inputs),
        episodes=at(16, "i"),
        data_format=at(100, "h"),
        data=(at(40, "i") * BLOCK + skipped, at(10, "i")),
        synch=(at(92, "i") * BLOCK, at(96, "i")),
        tags=(at(44, "i") * BLOCK, at(48, "i")),
        start=_start(at(20, "i"), at(24, "i") * 1000 + at(366, "h")),
        protocol_name=PureWindowsPath(at(4898, "256s") if is_long else "").stem,
        comment=at(5154, "128s") if is_long else at(310, "56s"),
        has_user_list=any(at(3360, "h", n) for n in range(4)) if is_long else bool(at(1966, "h")),
        digital={n: (at(1588, "h", n), at(2668, "h", n) if is_long else 0) for n in range(10)},
    )


def _version_2(file: BinaryIO, path: Path) -> Header:
    with np.printoptions():  # importing pyABF changes them for everyone
        pyabf = require("pyabf.abf", "ephys", path)
    file.seek(0)
    raw = file.read(BLOCK)

    def section(offset: int) -> tuple[int, int, int]:
        block, size, count = struct.unpack_from("<IIq", raw, offset)
        return block * BLOCK, size, count

    def entries(offset: int, most: int | None = None) -> list[bytes]:
        start, size, count = section(offset)
        file.seek(start)
        return [file.read(size) for _ in range(min(count, most or count))]

    def rows(reader: Any) -> list[Fields]:
        lists = {name: v for name, v in vars(reader(file)).items() if isinstance(v, list)}
        count = len(next(iter(lists.values())))
        return [{name: values[row] for name, values in lists.items()} for row in range(count)]

    # Sections of ADCs, DACs, digital epochs, analog epochs and user lists.
    if any(not 0 <= section(offset)[2] <= 4096 for offset in (92, 108, 124, 156, 172)):
        raise ValueError("its table of sections is impossible")
    strings = ["", *map(decoded, entries(220, 1)[0][_STRINGS_START:].split(b"\0"))]
    protocol = dict(vars(pyabf.ProtocolSection(file)))
    if protocol["bEnableFileCompression"]:
        raise ConversionError(f"{path}: it is compressed. Save it from Clampfit without that.")
    inputs, outputs = rows(pyabf.ADCSection), rows(pyabf.DACSection)
    epochs = rows(pyabf.EpochPerDACSection)
    for kind, channels in (("ADC", inputs), ("DAC", outputs)):
        for channel in channels:
            channel["name"] = strings[channel[f"l{kind}ChannelNameIndex"]]
            unit = channel["lADCUnitsIndex" if kind == "ADC" else "lDACChannelUnitsIndex"]
            channel["unit"] = strings[unit]
    for output in outputs:
        output["epochs"] = [epoch for epoch in epochs if epoch["nDACNum"] == output["nDACNum"]]
    episodes, date, milliseconds = struct.unpack_from("<3I", raw, 12)
    digital = (struct.unpack_from("<3h", entry) for entry in entries(124))
    return Header(
        protocol,
        inputs,
        outputs,
        interval=protocol["fADCSequenceInterval"],
        episodes=episodes,
        data_format=struct.unpack_from("<H", raw, 30)[0],
        data=section(236)[::2],
        synch=section(316)[::2],
        tags=section(252)[::2],
        start=_start(date, milliseconds),
        protocol_name=PureWindowsPath(strings[struct.unpack_from("<I", raw, 72)[0]]).stem,
        comment=strings[protocol["lFileCommentIndex"]],
        has_user_list=section(172)[2] > 0,
        digital={number: (steady, pulsed) for number, steady, pulsed in digital},
    )
