"""An RHD or RHS header. neo parses it; the scales are those of Intan's own readers."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exp2nwb.extractors._ephys import VOLTS, Channel, first_bytes, missing_gain
from exp2nwb.extractors._extras import require
from exp2nwb.extractors._records import reading

from exp2nwb import ConversionError, Session

MAGIC = {b"\x02\x27\x91\xc6": "rhd", b"\xac\x27\x91\xd6": "rhs"}
DIGITAL = ("digital_in", "digital_out")
# neo's signal types, in the order in which a block holds them.
_ROLES = {
    "rhd": {0: "amplifier", 1: "auxiliary", 2: "supply", 20: "temperature", 3: "analog_in"}
    | {4: "digital_in", 5: "digital_out"},
    "rhs": {0: "amplifier", 10: "dc_amplifier", 11: "stimulation", 3: "analog_in"}
    | {4: "analog_out", 5: "digital_in", 6: "digital_out"},
}
# Units per count, and the count at zero. neo has the DC amplifier upside down, and temperatures
# ten times too small.
_SCALES = {
    "amplifier": (0.195e-6, 32768),
    "dc_amplifier": (-19.23e-3, 512),
    "auxiliary": (37.4e-6, 0),
    "supply": (74.8e-6, 0),
    "temperature": (0.01, 0),
}
_BOARD_SCALES = {0: (50.354e-6, 0), 1: (152.59e-6, 32768), 13: (312.5e-6, 32768)}
_UNITS = {"temperature": "degrees Celsius", "stimulation": "amperes"}


@dataclass(frozen=True)
class Input:
    native: str
    name: str
    bit: int
    impedance: float = field(compare=False)


class Header:
    def __init__(self, path: Path) -> None:
        self.path, self.kind = path, MAGIC.get(first_bytes(path, 4), "")
        neo = require("neo.rawio.intanrawio", "ephys", path)
        with reading(path):
            try:
                read = getattr(neo, f"read_{self.kind}")
                self.fields, channels, _, size, block, _ = read(path, "header-attached")
                self.inputs = self._inputs(channels)
            except OSError:
                raise
            except Exception as error:
                raise ConversionError(
                    f"{path}: this is not a whole Intan header. Copy it again, or `ignore` it."
                ) from error
        self.size, self.block = int(size), int(block)
        self.rate = float(self.fields["sampling_rate"])
        if not 0 < self.rate < 1e6:
            raise ConversionError(
                f"{path}: its header is damaged, with a rate of {self.rate} Hz. Copy it again."
            )
        self.board = int(self.fields["eval_board_mode"]) if self.kind == "rhd" else 13
        self.step = float(str(self.fields.get("stim_step_size", 0)))
        self.layout = (self.kind, self.rate, self.board, self.step, self.inputs, self.filtering)

    def _inputs(self, channels: list[dict[str, Any]]) -> dict[str, list[Input]]:
        found: dict[str, list[Input]] = {role: [] for role in _ROLES[self.kind].values()}
        for channel in channels:
            role, native = _ROLES[self.kind][channel["signal_type"]], channel["native_channel_name"]
            names = [native, channel.get("custom_channel_name") or native]
            if role in ("dc_amplifier", "stimulation"):  # without the suffix that neo adds
                names = [name.rpartition("_")[0] for name in names]
            bit, impedance = (
                channel.get("native_order", 0),
                channel.get("electrode_impedance_magnitude", 0),
            )
            found[role].append(Input(names[0], names[1] or names[0], int(bit), float(impedance)))
        return {role: inputs for role, inputs in found.items() if inputs}

    def every(self, role: str) -> int:
        """How many amplifier samples pass for one of this role."""
        return {"auxiliary": 4, "supply": self.block, "temperature": self.block}.get(role, 1)

    def channels(
        self, session: Session, role: str, inputs: list[Input], signed: bool
    ) -> list[Channel]:
        if role == "stimulation":
            gain, zero = self.step, 0
        else:
            known = _SCALES.get(role) or _BOARD_SCALES.get(self.board)
            gain, zero = known or (missing_gain(session, self.path, f"board mode {self.board}"), 0)
        offset, unit = 0.0 if signed or not zero else -zero * gain, _UNITS.get(role, VOLTS)
        if role.endswith("amplifier"):
            return [Channel(i.name, gain, offset, unit, i.native, i.impedance) for i in inputs]
        return [Channel(i.name, gain, offset, unit) for i in inputs]

    @property
    def filtering(self) -> str:
        f = self.fields
        low, high = f["actual_lower_bandwidth"], f["actual_upper_bandwidth"]
        text = f"Analog band {low:.4g} to {high:.5g} Hz."
        if f["dsp_enabled"]:
            text += f" Digital high-pass at {f['actual_dsp_cutoff_frequency']:.4g} Hz."
        # Before version 3 the notch was only for the display.
        return text + (f" Notch at {f['notch_filter']}." if f["notch_filter"] else "")

    @property
    def comments(self) -> str | None:
        notes = [self.fields[f"note{number}"] for number in (1, 2, 3)]
        reference = self.fields.get("reference_channel") or self.fields.get("ref_channel_name")
        if reference and reference != "n/a":
            notes.append(f"Reference: {reference}")
        return "\n".join(filter(None, notes)) or None
