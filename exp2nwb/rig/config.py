"""rig.yaml: where a rig's sessions go, and which devices it has."""

import copy
import json
import re
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.yaml_reader import Lined
from exp2nwb.model.dates import parse_zone
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.rig.checked_yaml import Schema, checked, read_mapping


@dataclass(frozen=True)
class DeviceConfig:
    name: str
    adapter: str
    typed: dict[str, Any]  # its keys as typed; the adapter's schema says what they mean
    file: Path
    line: int

    def options(self, schema: Schema) -> dict[str, Any]:
        return checked(self.typed, schema, self.file, f"devices.{self.name}", self.line)


@dataclass(frozen=True)
class WaterConfig:
    calibration: dict[int, float] | Path | None  # microlitres by microseconds, or their file
    reward_ul: float
    tone_s: float
    limit_ml: float | None


@dataclass(frozen=True)
class RigConfig:
    """Paths are absolute; in the file they count from its folder."""

    file: Path
    name: str
    root: Path | None
    project: str | None
    destinations: list[Path]
    timezone: tzinfo | None
    surgery_sheet: Path | None
    water_sheet: Path | None
    water: WaterConfig
    devices: list[DeviceConfig]


@cache
def rig_schema() -> dict[str, Any]:
    return json.loads((resources.files("exp2nwb.schemas") / "rig.json").read_text("utf-8"))


def load_rig(path: Path) -> RigConfig:
    """Read and check a rig file. It opens no device and loads no adapter."""
    content = read_mapping(path)
    problems = Problems()
    devices, keys = [], {}
    with problems.collect():
        keys = checked(content, _outline(), path)
    listed = content.get("devices")
    if isinstance(listed, Lined):
        for name, typed in listed.items():
            if isinstance(typed, dict) and typed.get("adapter"):
                device = DeviceConfig(name, str(typed["adapter"]), typed, path, listed.lines[name])
                devices.append(device)
                if device.adapter in rig_schema()["$defs"]:
                    with problems.collect():
                        device.options(rig_schema()["$defs"][device.adapter])
    zone = None
    if "timezone" in keys:
        with problems.collect(f"{path}, line {content.lines['timezone']}: timezone"):
            zone = parse_zone(keys["timezone"])
    if "project" in keys:
        with problems.collect(f"{path}, line {content.lines['project']}"):
            check_folder_name(keys["project"], "project")
    problems.raise_errors()

    def located(text: str) -> Path:
        return path.absolute().parent / Path(text).expanduser()

    water, sheets = keys["water"], {kind: located(text) for kind, text in keys["records"].items()}
    calibration = water.get("calibration")
    if isinstance(calibration, str):
        calibration = located(calibration)
    elif calibration:
        calibration = {int(pulse): float(volume) for pulse, volume in calibration.items()}
    return RigConfig(
        file=path,
        name=keys["name"],
        root=located(keys["root"]) if "root" in keys else None,
        project=keys.get("project"),
        destinations=[located(text) for text in keys["destinations"]],
        timezone=zone,
        surgery_sheet=sheets.get("surgery"),
        water_sheet=sheets.get("water"),
        water=WaterConfig(calibration, water["reward_ul"], water["tone_s"], water.get("limit_ml")),
        devices=devices,
    )


def check_folder_name(name: str, what: str) -> None:
    if not re.fullmatch(r"\w([\w .+#-]{0,98}[\w+#-])?", name):
        raise ConversionError(
            f"the {what} {name!r} cannot name a folder. Use letters, digits, - and _."
        )


def _outline() -> Schema:
    """The schema without each adapter's keys, which are checked device by device."""
    schema = copy.deepcopy(rig_schema())
    del schema["properties"]["devices"]["additionalProperties"]["allOf"]
    return schema
