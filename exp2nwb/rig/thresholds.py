"""A number that the experimenter can change while the task runs."""

import math

from exp2nwb.rig.recorder import Recorder


class Threshold:
    """Read `value` each time that it matters. Every change is logged."""

    def __init__(
        self,
        log: Recorder,
        name: str,
        value: float,
        step: float,
        unit: str,
        minimum: float,
        maximum: float = math.inf,
    ) -> None:
        self.name, self.step, self.unit = name, step, unit
        self._log, self._range, self._value = log, (minimum, maximum), math.nan
        log.describe(
            "thresholds",
            description="Each threshold's first value, and every change.",
            columns={
                "threshold": "Its name.",
                "value": "Its value from now on.",
                "unit": "The value's unit.",
                "source": "Who set it: task or key.",
            },
        )
        self.set(value)

    @property
    def value(self) -> float:
        return self._value

    def set(self, value: float, source: str = "task") -> None:
        value = float(min(max(round(value, 9), self._range[0]), self._range[1]))
        if value != self._value:
            self._value = value
            self._log.event(
                "thresholds", threshold=self.name, value=value, unit=self.unit, source=source
            )
