"""The two trainings of a head-fixed mouse: to lick, and then to run."""

import random
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.task_rig import Rig, rewards_wait

_STEP = 0.01  # seconds between looks at the wheel
_LOWEST_SPEED = 0.1  # cm/s; at 0, an animal that sits still would earn water
_LOWEST_DURATION = 0.05  # seconds
_HIGHEST = 20.0  # of both


def lick(rig: Rig, minimum_delay: float = 6.0, maximum_delay: float = 18.0) -> None:
    """Water at random intervals, whatever the animal does, with the wheel locked."""
    while True:
        delay = random.uniform(minimum_delay, maximum_delay)
        due = rig.time + delay
        while (left := due - rig.time) > 0:
            rig.show("next reward", f"in {left:.0f} s")
            rig.wait(min(left, 0.2))
        rig.reward()


def check_lick(options: dict[str, Any]) -> None:
    if not 0 < options["minimum_delay"] <= options["maximum_delay"]:
        raise ConversionError(
            f"minimum_delay is {options['minimum_delay']:g} s. Give a time above 0 and no longer "
            f"than maximum_delay, which is {options['maximum_delay']:g} s."
        )


def run(
    rig: Rig,
    initial_speed: float = 0.4,
    initial_duration: float = 0.4,
    increase_threshold: float = 0.1,
    speed_step: float = 0.05,
    duration_step: float = 0.05,
) -> None:
    """Water for keeping up a speed. Both demands rise with each `increase_threshold` mL."""
    speed = rig.threshold("speed", initial_speed, 0.05, "cm/s", _LOWEST_SPEED, _HIGHEST)
    duration = rig.threshold("duration", initial_duration, 0.05, "s", _LOWEST_DURATION, _HIGHEST)
    if rig.has("brake"):
        rig.switch("brake", False)
    since, steps = rig.time, 0
    while True:
        rig.wait(_STEP)
        if rig.speed < speed.value:
            since = rig.time
        elif rig.time - since >= duration.value and not rewards_wait(rig):
            rig.reward()
            since = rig.time
        while increase_threshold and rig.water_ml + 1e-9 >= (steps + 1) * increase_threshold:
            steps += 1
            speed.set(speed.value + speed_step)
            duration.set(duration.value + duration_step)


def check_run(options: dict[str, Any]) -> None:
    for key, lowest, unit in (
        ("initial_speed", _LOWEST_SPEED, "cm/s"),
        ("initial_duration", _LOWEST_DURATION, "s"),
    ):
        if not lowest <= options[key] <= _HIGHEST:
            raise ConversionError(
                f"{key} is {options[key]:g}. Give from {lowest} to {_HIGHEST:g} {unit}."
            )
    if 0 < options["increase_threshold"] < 0.001:
        raise ConversionError("increase_threshold is in mL. Give 0.001 or more, or 0 for never.")
