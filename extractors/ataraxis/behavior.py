"""Each module's reports in physical units, as NWB objects."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._parts import Dictionary, Faults
from exp2nwb.extractors.ataraxis.boards import MODULES, Boards, Reports
from exp2nwb.extractors.ataraxis.calibration import Calibration

from exp2nwb import ConversionError, Session, Table

Objects = dict[str, Dictionary]

_VOLTS_PER_COUNT = 3.3 / 4096


def _steps(reports: Reports, data: np.ndarray, unit: str, about: str, **more: Any) -> Dictionary:
    """Modules report changes, so a value holds until the next."""
    fields = {"data": data, "timestamps": reports.times, "unit": unit, "description": about}
    return {"continuity": "step", **fields, **more}


def events(about: str, times: np.ndarray, **columns: tuple[Any, str]) -> Dictionary:
    values = {"timestamp": times} | {name: column for name, (column, _) in columns.items()}
    described = {name: text for name, (_, text) in columns.items()}
    return {"": Table(values, described), "description": about}


def _pulses(about: str, starts: np.ndarray, stops: np.ndarray, **more: Any) -> Dictionary:
    duration = (np.round(stops - starts, 6), "Seconds; NaN if the log ends first.")
    return events(about, starts, duration=duration, **more) if len(starts) else {}


def _encoder(reports: Reports, cm_per_pulse: float) -> Objects:
    about = f"Net distance run, forward less backward, at {cm_per_pulse} cm for each encoder pulse."
    distance = np.cumsum(reports.signed()) * cm_per_pulse
    return {"acquisition.distance": _steps(reports, distance, "cm", about, resolution=cm_per_pulse)}


def _lick(reports: Reports, threshold: float) -> Objects:
    levels = reports.counts()
    contact = levels >= threshold
    edges = reports.times[contact != np.r_[False, contact[:-1]]]
    stops = np.r_[edges[1::2], [np.nan] * (len(edges) % 2)]
    about = f"Each contact: the lick sensor at or above {threshold:g} counts."
    return {
        "acquisition.lick_sensor": _steps(
            reports, levels, "volts", "The lick sensor's ADC counts.", conversion=_VOLTS_PER_COUNT
        ),
        "events.licks": _pulses(about, edges[::2], stops),
    }


def _valve(reports: Reports, scale: float, exponent: float) -> Objects:
    starts, stops = reports.pulses()
    volumes = scale * np.round((stops - starts) * 1e6) ** exponent
    volume = (volumes, f"Microlitres: {scale} * (microseconds open) ** {exponent}.")
    total = (np.cumsum(volumes), "Microlitres so far, once the valve has closed.")
    about = "Each opening of the water valve."
    return {"events.rewards": _pulses(about, starts, stops, volume_ul=volume, total_ul=total)}


def _torque(reports: Reports, per_count: float) -> Objects:
    about = "The animal's torque on the wheel; counterclockwise is positive."
    return {"acquisition.torque": _steps(reports, reports.signed() * per_count, "N cm", about)}


def _brake(reports: Reports, most: float, least: float) -> Objects:
    torque = np.select([reports.where("on"), reports.where("off")], [most, least], np.nan)
    about = "The torque of the wheel's brake; NaN while it is set to a variable strength."
    return {"acquisition.brake": _steps(reports, torque, "N cm", about)}


def _screen(reports: Reports, initially_on: float) -> Objects:
    """A relay presses the screens' power button."""
    is_closed = reports.where("on")
    is_press = is_closed & ~np.r_[False, is_closed[:-1]]
    state = ((np.cumsum(is_press) + bool(initially_on)) % 2).astype(np.uint8)
    kept = np.r_[True, is_press[1:]]
    fields = _steps(reports, state[kept], "n.a.", "1 while the screens are on.")
    return {"acquisition.screens": fields | {"timestamps": reports.times[kept]}}


def _tone(reports: Reports) -> Objects:
    state = reports.where("on").astype(np.uint8)
    return {"acquisition.tone": _steps(reports, state, "n.a.", "1 while the reward tone sounds.")}


def _line(name: str, about: str, reports: Reports) -> Objects:
    return {f"events.{name}": _pulses(about, *reports.pulses())}


_DECODERS: dict[str, tuple[Callable[..., Objects], tuple[str, ...]]] = {
    "encoder": (_encoder, ("cm_per_pulse",)),
    "lick": (_lick, ("lick_threshold",)),
    "valve": (_valve, ("valve_scale_coefficient", "valve_nonlinearity_exponent")),
    "torque": (_torque, ("torque_per_adc_unit",)),
    "brake": (_brake, ("maximum_brake_strength", "minimum_brake_strength")),
    "screen": (_screen, ("screens_initially_on",)),
    "tone": (_tone, ()),
    **{
        name: (partial(_line, name, about), ())
        for name, about in {
            "imaging_frames": "The microscope's pulse for each frame that it scans.",
            "imaging_start": "The pulses that tell the microscope to start.",
            "imaging_stop": "The pulses that tell the microscope to stop.",
            "gas_puffs": "Each opening of the gas valve.",
        }.items()
    },
}


def _skipped(session: Session) -> set[str]:
    value = session.options.get("skip") or []
    names = map(str, value) if isinstance(value, list) else str(value).split(",")
    skipped = {name.strip().lower() for name in names}
    if unknown := sorted(skipped - set(MODULES)):
        raise ConversionError(
            f"{session.path}: the option skip names {unknown[0]!r}. Give any of "
            f"{', '.join(MODULES)}."
        )
    has_imaging = _options.flag(session, "recorded_mesoscope_ttl", True)
    return skipped if has_imaging else skipped | {"imaging_frames"}


def behavior(session: Session, boards: Boards, calibration: Calibration) -> Objects:
    faults, skipped, found = Faults(), _skipped(session), Objects()
    for module, (decode, constants) in _DECODERS.items():
        reports = boards.take(module)
        if reports is None or not reports.was_used or module in skipped:
            continue
        with faults.collect():
            if calibration.is_switched_off(constants):
                session.note(
                    f"the {module}'s {len(reports.times)} reports are left out, as "
                    f"{calibration.file.path.name} marks it unused; to convert them, set "
                    f"{' and '.join(constants)}"
                )
            else:
                found |= decode(reports, *calibration.require(module, constants))
    faults.raise_all()
    if (rewards := found.get("events.rewards")) and np.isnan(rewards[""].columns["duration"][-1]):
        session.warn(f"{session.path}: the log ends with the valve open; that volume is NaN.")
    if rest := boards.rest(session):
        about = f"The boards' faults and other messages (generation {boards.generation.upper()})."
        found["events.board_messages"] = {"": rest, "description": about}
    return {path: fields for path, fields in found.items() if fields}
