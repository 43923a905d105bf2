"""The valve's power law: microlitres = scale x microseconds ** exponent."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.checked_yaml import checked, read_mapping
from exp2nwb.rig.config import RigConfig, rig_schema
from exp2nwb.storage.atomic import replacing

_EXPONENTS = (0.2, 5.0)  # far beyond any working valve
_LONGEST_PULSE = 1_000_000  # microseconds
_MARGIN = 0.1  # how far beyond the measured volumes the law is trusted


@dataclass(frozen=True)
class Calibration:
    points: Mapping[int, float]
    scale: float
    exponent: float

    def volume(self, microseconds: float) -> float:
        return self.scale * microseconds**self.exponent

    def pulse(self, microlitres: float) -> int:
        """Microseconds, rounded down so that no pulse gives more than was asked."""
        least, most = min(self.points.values()), max(self.points.values())
        if not least * (1 - _MARGIN) <= microlitres <= most * (1 + _MARGIN):
            raise ConversionError(
                f"the valve is calibrated from {least:g} to {most:g} µL, and cannot give "
                f"{microlitres:g} µL. Choose a volume in that range, or calibrate other pulses."
            )
        return int((microlitres / self.scale) ** (1 / self.exponent))


def fit(points: Mapping[int, float]) -> Calibration:
    """Least squares on the volumes themselves, which a fit of their logarithms is not."""
    pulses = sorted(points)
    volumes = [points[pulse] for pulse in pulses]
    if len(pulses) < 2:
        raise ConversionError("a calibration needs two pulse lengths or more. Measure another.")
    if not 1000 <= pulses[0] <= pulses[-1] <= _LONGEST_PULSE:
        raise ConversionError(
            f"pulses of {pulses[0]} to {pulses[-1]} microseconds are not within 1 ms to 1 s. "
            "Write 15 ms as 15000."
        )
    if not volumes[0] > 0 or not math.isfinite(sum(volumes)) or volumes != sorted(set(volumes)):
        raise ConversionError(
            "each longer pulse must give more water, but the volumes are "
            f"{', '.join(f'{volume:g}' for volume in volumes)} µL. Measure them again."
        )

    def best(exponent: float) -> tuple[float, float]:
        """For one exponent the law is linear: its squared error, and its scale."""
        pairs = [(pulse**exponent, points[pulse]) for pulse in pulses]
        scale = sum(x * y for x, y in pairs) / sum(x * x for x, _ in pairs)
        return sum((scale * x - y) ** 2 for x, y in pairs), scale

    low, high = _EXPONENTS
    for _ in range(12):  # ever finer grids
        step = (high - low) / 20
        exponent = min((low + n * step for n in range(21)), key=best)
        low, high = exponent - step, exponent + step
    if not _EXPONENTS[0] < exponent < _EXPONENTS[1]:
        raise ConversionError("the volumes follow no power law of a valve. Measure them again.")
    return Calibration({pulse: points[pulse] for pulse in pulses}, best(exponent)[1], exponent)


def load_calibration(config: RigConfig) -> Calibration:
    source = config.water.calibration
    if source is None or (isinstance(source, Path) and not source.exists()):
        raise ConversionError(
            f"{source or config.file}: the valve has no calibration, so no volume is known. "
            f"Run: exp2nwb rig calibrate --rig {config.file}"
        )
    place, points = f"{config.file}: water.calibration", source
    if isinstance(source, Path):
        rule = rig_schema()["properties"]["water"]["properties"]["calibration"]
        schema = {"required": ["points"], "properties": {"points": rule | {"type": "object"}}}
        listed = checked(read_mapping(source), schema, source)["points"]
        place, points = str(source), {int(pulse): volume for pulse, volume in listed.items()}
    assert isinstance(points, dict)
    try:
        return fit(points)
    except ConversionError as error:
        raise ConversionError(f"{place}: {error}") from error


def save_calibration(calibration: Calibration, file: Path) -> None:
    lines = [
        "version: 1",
        f"measured: {datetime.now(UTC).isoformat(timespec='seconds')}",
        "points:  # microseconds: microlitres",
        *(f"  {pulse}: {volume:.6g}" for pulse, volume in calibration.points.items()),
    ]
    with replacing(file) as partial:
        partial.write_text("\n".join(lines) + "\n", "utf-8")
