"""Which channels are electrodes, and which output commands each. A file does not say outright."""

from collections.abc import Mapping

from exp2nwb.extractors.abf.commands import is_driven
from exp2nwb.extractors.abf.header import Fields
from exp2nwb.extractors.abf.recording import AbfFile, si_unit

from exp2nwb import ConversionError

_OPPOSITE = {"volts": "amperes", "amperes": "volts"}
_VOLTAGE_CLAMP = 0


def electrodes(file: AbfFile) -> dict[int, Fields | None]:
    """The column of each electrode, with its output if that is known."""
    stated = file.session.options.get("electrodes")
    if isinstance(stated, Mapping):
        return {_column(file, name): _output(file, name, out) for name, out in stated.items()}
    if stated is None:
        return _paired(file, _guessed(file))
    names = stated if isinstance(stated, list) else str(stated).split(",")
    return _paired(file, [_column(file, name) for name in names if str(name).lower() != "none"])


def _fits(channel: Fields, output: Fields) -> bool:
    return _OPPOSITE.get(si_unit(channel["unit"])[0]) == si_unit(output["unit"])[0]


def _guessed(file: AbfFile) -> list[int]:
    inputs = file.header.inputs
    # A channel in whole volts is the digitizer's bare input, such as a trigger.
    possible = [
        column
        for column, channel in enumerate(inputs)
        if si_unit(channel["unit"])[0] in _OPPOSITE and channel["unit"] != "V"
    ]
    telegraphed = [column for column in possible if inputs[column]["nTelegraphEnable"]]
    # An amplifier's monitor output may be telegraphed too, but has the other unit.
    primary = [
        column
        for column in telegraphed
        if (inputs[column].get("nTelegraphMode") == _VOLTAGE_CLAMP)
        == (file.scales[column]["unit"] == "amperes")
    ]
    if telegraphed:
        return primary or telegraphed[:1]
    found: list[int] = []
    for output in file.header.outputs:
        if is_driven(file, output):
            fitting = [c for c in possible if c not in found and _fits(inputs[c], output)]
            found += fitting[:1]
    return sorted(found) or [column for column in possible if column == 0]


def _paired(file: AbfFile, columns: list[int]) -> dict[int, Fields | None]:
    """Electrodes and outputs pair in order, unless a lone electrode is on another headstage."""
    pairs: dict[int, Fields | None] = {}
    for rank, column in enumerate(columns):
        channel = file.header.inputs[column]
        fitting = [output for output in file.header.outputs if _fits(channel, output)]
        driven = [output for output in fitting if is_driven(file, output)]
        pairs[column] = next((output for output in fitting if output["nDACNum"] == rank), None)
        if len(columns) == len(driven) == 1 and (channel["nADCNum"] or not pairs[column]):
            pairs[column] = driven[0]
    return pairs


def _column(file: AbfFile, name: object) -> int:
    name = str(name).strip()
    if name not in file.names:
        raise ConversionError(
            f"{file.path}: the option electrodes names {name!r}, but its channels are "
            f"{', '.join(file.names)}. Name those, or give each file its own entry under `sources`."
        )
    column = file.names.index(name)
    if file.scales[column]["unit"] not in _OPPOSITE:
        raise ConversionError(
            f"{file.path}: {name} is in {file.scales[column]['unit']}, neither a voltage nor a "
            "current. Leave it out of the option electrodes."
        )
    return column


def _output(file: AbfFile, channel: object, name: object) -> Fields | None:
    if str(name).lower() == "none":
        return None
    fitting = [
        o for o in file.header.outputs if _fits(file.header.inputs[_column(file, channel)], o)
    ]
    for output in fitting:
        if output["name"] == str(name):
            return output
    raise ConversionError(
        f"{file.path}: no output named {name!r} has the unit to command {channel}. In the option "
        f"electrodes, give {' or '.join([*(output['name'] for output in fitting), 'none'])}."
    )
