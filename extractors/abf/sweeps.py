"""Sweeps as series, and as rows of NWB's intracellular tables."""

from collections import defaultdict
from typing import Any

from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.abf import commands
from exp2nwb.extractors.abf.header import Fields
from exp2nwb.extractors.abf.recording import GAP_FREE, AbfFile, si_unit
from exp2nwb.extractors.abf.wiring import electrodes

from exp2nwb import Link, Rows, Table

HOME = "general.intracellular_ephys"
_RESPONSES = {"amperes": "VoltageClampSeries", "volts": "CurrentClampSeries"}
_STIMULI = {"volts": "VoltageClampStimulusSeries", "amperes": "CurrentClampStimulusSeries"}
_ZERO_CURRENT = 2
_ABOUT = {"file": "The ABF file.", "sweep": "The sweep's number in its file, counted from 0."}


class Sweeps:
    """Gathers the files of one source. Sweep numbers run on from file to file."""

    def __init__(self, prefix: str | None) -> None:
        self.prefix = prefix
        self.parts: dict[str, Dictionary] = defaultdict(dict)
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._simultaneous: list[list[int]] = []
        self._sequential: list[tuple[list[int], str]] = []
        self._count = 0

    def add(self, file: AbfFile, label: str, shift: float) -> None:
        wired = electrodes(file)
        outputs, has_digital = _known_outputs(file)
        _report(file, wired)
        first_row = len(self._simultaneous)
        for index, sweep in enumerate(file.sweeps):
            is_whole = file.mode == GAP_FREE and len(file.sweeps) == 1
            tail = "" if is_whole else f"sweep{index:03}"
            timing = {"rate": file.rate, "starting_time": sweep.start + shift}
            remarks = filter(None, (file.header.comment, file.timing_doubt))
            common: Dictionary = {**timing, "comments": " ".join(remarks) or None}
            played: dict[int, str] = {}
            for output in outputs:
                fields = common | _stimulus(file, output, index)
                column = next((c for c, own in wired.items() if own is output), None)
                if column is not None:
                    fields |= self._clamp(file, column, _STIMULI[fields["unit"]])
                name = (output["name"] or f"OUT {output['nDACNum']}", tail)
                path = self._put("stimulus.presentation", label, name, fields)
                played |= {} if column is None else {column: path}
            if has_digital:
                self._put(
                    "stimulus.presentation", label, ("digital", tail), common | _words(file, index)
                )
            rows = []
            for column, channel in enumerate(file.names):
                fields = {"data": file.samples(sweep, column), **common, **file.scales[column]}
                fields["description"] = _description(file, column, wired.get(column))
                if column in wired:
                    fields |= self._clamp(file, column, _response_type(file, column, played))
                path = self._put("acquisition", label, (channel, tail), fields)
                if column in wired:
                    rows.append(self._row(file, index, fields, path, played.get(column)))
            self._simultaneous += [rows] if rows else []
            self._count += 1
        if wired:
            own = list(range(first_row, len(self._simultaneous)))
            self._sequential.append((own, file.header.protocol_name or "unknown"))

    def _put(self, home: str, label: str, name: tuple[str, str], fields: Dictionary) -> str:
        part = self.parts[f"{home}.{label}"]
        path = f"{home}.{safe_name(label, *name)}"
        while path in part:  # two channels may have one name
            path += "_2"
        part[path] = fields
        return path

    def _clamp(self, file: AbfFile, column: int, kind: str) -> Dictionary:
        channel = file.names[column]
        twin = file.names[:column].count(channel) or None
        electrode = f"{HOME}.{safe_name(self.prefix, 'electrode', channel, twin)}"
        device = f"general.devices.{safe_name(self.prefix, 'amplifier')}"
        self.parts["general.devices"][device] = {"description": "What recorded the ABF files."}
        self.parts[HOME][electrode] = {
            "neurodata_type": "IntracellularElectrode",
            "description": f"The electrode on the channel {safe_name(channel)}.",
            "device": Link(device),
        }
        protocol = None if kind == "IZeroClampSeries" else file.header.protocol_name or None
        return {
            "neurodata_type": kind,
            "electrode": Link(electrode),
            "sweep_number": self._count,
            "stimulus_description": protocol,
        }

    def _row(
        self, file: AbfFile, index: int, fields: Dictionary, response: str, stimulus: str | None
    ) -> int:
        count = file.sweeps[index].count
        row = {
            "file": file.path.name,
            "sweep": index,
            "electrode": fields["electrode"],
            "response": (0, count, Link(response)),
            # This is how NWB says that there was no stimulus.
            "stimulus": (0, count, Link(stimulus)) if stimulus else (-1, -1, Link(response)),
        }
        for name, value in row.items():
            self._rows[name].append(value)
        return len(self._rows["file"]) - 1

    def dictionaries(self) -> dict[str, Dictionary]:
        if not self._rows:
            return dict(self.parts)
        rows, table = self._rows, f"{HOME}.intracellular_recordings"
        simultaneous = f"{HOME}.simultaneous_recordings"
        members, protocols = map(list, zip(*self._sequential, strict=True))
        tables = {
            table: Table({name: rows[name] for name in _ABOUT}, _ABOUT),
            f"{table}.electrodes": Table({"electrode": rows["electrode"]}),
            f"{table}.stimuli": Table({"stimulus": rows["stimulus"]}),
            f"{table}.responses": Table({"response": rows["response"]}),
            simultaneous: Table({"recordings": Rows(table, self._simultaneous)}),
            f"{HOME}.sequential_recordings": Table(
                {"simultaneous_recordings": Rows(simultaneous, members), "stimulus_type": protocols}
            ),
        }
        return {**self.parts, HOME: self.parts[HOME] | tables}


def _known_outputs(file: AbfFile) -> tuple[list[Fields], bool]:
    """The analog outputs whose waveforms can be rebuilt, and whether the digital ones can."""

    def is_known(name: str, obstacle: str | None) -> bool:
        if obstacle:
            file.session.warn(
                f"{file.path}: the waveform of {name} is left out, as {obstacle}. To keep it, add "
                "it as a source of its own."
            )
        return not obstacle

    driven = [output for output in file.header.outputs if commands.is_driven(file, output)]
    known = [o for o in driven if is_known(o["name"], commands.obstacle(file, o))]
    has_digital = bool(commands.digital_epochs(file))
    return known, has_digital and is_known("the digital outputs", commands.digital_obstacle(file))


def _report(file: AbfFile, wired: dict[int, Fields | None]) -> None:
    if "electrodes" in file.session.options or (wired and file.width == 1):
        return
    taken = [
        file.names[column] + (f" (commanded by {output['name']})" if output else "")
        for column, output in wired.items()
    ]
    file.session.note(
        f"of the channels {', '.join(file.names)} in {file.path.name}, taken for electrodes: "
        f"{', '.join(taken) or 'none'}; -O electrodes=NAME,NAME chooses"
    )


def _response_type(file: AbfFile, column: int, played: dict[int, str]) -> str:
    channel, kind = file.header.inputs[column], _RESPONSES[file.scales[column]["unit"]]
    is_zero = channel["nTelegraphEnable"] and channel.get("nTelegraphMode") == _ZERO_CURRENT
    is_passive = is_zero and kind == "CurrentClampSeries" and column not in played
    return "IZeroClampSeries" if is_passive else kind


def _description(file: AbfFile, column: int, output: Fields | None) -> str:
    text = f"The channel {file.names[column]} of {file.path.name}."
    if output and output["name"]:
        level = f"{output['fDACHoldingLevel']:g} {output['unit']}"
        text += f" The holding level of {output['name']} was {level}."
    return text


def _stimulus(file: AbfFile, output: Fields, sweep: int) -> Dictionary:
    unit, factor = si_unit(output["unit"])
    return {
        "data": commands.command(file, output, sweep),
        "unit": unit,
        "conversion": factor,
        "description": f"The output {output['name']} of {file.path.name}, from its epoch table.",
    }


def _words(file: AbfFile, sweep: int) -> Dictionary:
    return {
        "data": commands.digital_words(file, sweep),
        "unit": "n/a",
        "description": f"The digital outputs of {file.path.name}, from its epoch table. Bit n is "
        "output n.",
    }
