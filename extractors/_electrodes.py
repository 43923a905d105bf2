"""Devices, electrode groups and the electrodes table of one source."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, safe_name

from exp2nwb import Link, Rows, Session, Table

HOME = "general.extracellular_ephys"
TABLE = f"{HOME}.electrodes"

_DESCRIPTIONS = {
    "channel_name": "The names of this electrode's channels in the source.",
    "contact": "The contact's id on the probe.",
    "shank": "The shank that the contact is on.",
    "rel_x": "Position across the probe, in micrometres.",
    "rel_y": "Position along the probe, in micrometres.",
}


@dataclass(frozen=True)
class Device:
    name: str
    description: str
    serial_number: str | None = None
    model: str | None = None
    model_description: str | None = None
    manufacturer: str | None = None


@dataclass(frozen=True)
class Site:
    """Where a channel is recorded from. Equal sites of a device share a row, as AP and LF do."""

    channel: Hashable
    contact: str | None = None
    shank: str | None = None
    rel_x: float | None = None
    rel_y: float | None = None


def sites_of(probe: Any) -> list[Site]:
    """The contacts of a probeinterface probe, in its order."""
    shanks = probe.shank_ids if probe.get_shank_count() > 1 else [None] * len(probe.contact_ids)
    places = zip(probe.contact_ids, shanks, probe.contact_positions.tolist(), strict=True)
    return [
        Site(channel, str(contact), None if shank is None else str(shank), *position[:2])
        for channel, (contact, shank, position) in enumerate(places)
    ]


def scale_fields(volts_per_count: Sequence[float]) -> Dictionary:
    """The fields that turn an ElectricalSeries' counts into volts."""
    scales = np.asarray(volts_per_count, np.float64)
    if (scales == scales[0]).all():
        return {"conversion": float(scales[0])}
    return {"conversion": 1.0, "channel_conversion": scales}


class Electrodes:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._devices: dict[Device, Device] = {}
        self._rows: dict[tuple[Device, Site], tuple[int, list[str]]] = {}

    def device(self, device: Device) -> Device:
        """Another device of the same name, such as a swapped probe, gets a number."""
        if device not in self._devices:
            twins = sum(known.name == device.name for known in self._devices)
            name = safe_name(device.name, twins + 1 if twins else None)
            self._devices[device] = replace(device, name=name)
        return self._devices[device]

    def rows(self, device: Device, sites: Sequence[Site], names: Sequence[str]) -> Rows:
        """The rows for a series' columns, added where they are new."""
        device, rows = self.device(device), []
        for site, name in zip(sites, names, strict=True):
            row, known = self._rows.setdefault((device, site), (len(self._rows), []))
            known += [name] * (name not in known)
            rows.append(row)
        return Rows(TABLE, rows)

    def dictionaries(self) -> dict[str, Dictionary]:
        found = {"general.devices": self._device_fields(), HOME: self._electrode_fields()}
        return {pstring: fields for pstring, fields in found.items() if fields}

    def _device_fields(self) -> Dictionary:
        fields: Dictionary = {}
        for device in self._devices.values():
            own: Dictionary = {"description": device.description}
            own["serial_number"] = device.serial_number
            if device.model:
                model = f"general.devices.models.{safe_name(device.model)}"
                own["model"] = Link(model)
                fields[model] = {
                    "manufacturer": device.manufacturer,
                    "model_number": device.model,
                    "description": device.model_description,
                }
            fields[f"general.devices.{device.name}"] = own
        return fields

    def _electrode_fields(self) -> Dictionary:
        fields: Dictionary = {}
        groups = []
        for device, site in self._rows:
            shank = "" if site.shank is None else f"shank{site.shank}"
            groups.append(safe_name(device.name, shank))
            fields[f"{HOME}.{groups[-1]}"] = {
                "description": f"The electrodes of {device.name} {shank}".strip() + ".",
                "device": Link(f"general.devices.{device.name}"),
            }
        if not groups:
            return {}
        columns: Dictionary = {
            "group": [Link(f"{HOME}.{group}") for group in groups],
            "group_name": groups,
            "channel_name": [",".join(names) for _, names in self._rows.values()],
        }
        # A location stated for a group holds for its electrodes.
        places = [self._session.metadata.get(f"{HOME}.{group}.location") for group in groups]
        if any(places):
            columns["location"] = [str(place or "unknown") for place in places]
        for name in ("contact", "shank", "rel_x", "rel_y"):
            values = [getattr(site, name) for _, site in self._rows]
            if any(value is not None for value in values):
                columns[name] = values
        fields[TABLE] = Table(columns, {n: d for n, d in _DESCRIPTIONS.items() if n in columns})
        return fields
