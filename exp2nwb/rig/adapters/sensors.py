"""Turning readings into licks and centimetres, whichever board sends them."""

import math
from collections.abc import Callable
from typing import Any

from exp2nwb.rig.adapter import Adapter
from exp2nwb.rig.hub import Hub
from exp2nwb.rig.recorder import Recorder
from exp2nwb.rig.thresholds import Threshold


def lick_sensor(board: Adapter, hub: Hub, options: dict[str, Any]) -> Callable[[int], None]:
    """The function that takes each ADC reading. A contact is one lick, however many it spans."""
    contact = board.input("lick")
    hub.log.describe(
        "lick_sensor",
        description="The lick sensor's voltage at each change.",
        unit="volts",
        conversion=options["volts_per_count"],
        fields={"continuity": "step"},
    )
    threshold = Threshold(hub.log, "lick", options["threshold"], 25, "counts", minimum=1)
    hub.thresholds["lick"] = threshold

    def read(counts: int) -> None:
        contact(counts >= threshold.value)
        hub.log.sample("lick_sensor", counts)

    return read


def cm_per_pulse(log: Recorder, options: dict[str, Any]) -> float:
    step = math.pi * options["diameter_cm"] / options["pulses_per_turn"]
    log.describe("distance", calibration={"cm_per_pulse": step})
    return -step if options["reverse"] else step
