"""What a task function is given."""

import math
from collections.abc import Mapping
from typing import Any

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.rig.adapters.microscope import Microscope
from exp2nwb.rig.adapters.unity import Unity
from exp2nwb.rig.hardware import Hardware
from exp2nwb.rig.hub import TICK
from exp2nwb.rig.lines import Output
from exp2nwb.rig.thresholds import Threshold

_LONGEST_PULSE = 60.0  # seconds


class Rig:
    """The rig as a task sees it. Once the session stops, each call unwinds the task."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware, self._hub = hardware, hardware.hub
        self.log = hardware.hub.log

    @property
    def time(self) -> float:
        """Seconds since the task began, without pauses. The log's clock is `log.now()`."""
        self._hub.raise_if_stopped()
        return self._hub.task_time()

    @property
    def licks(self) -> int:
        return len(self._hub.licks)

    @property
    def speed(self) -> float:
        """cm/s over the last tenth of a second."""
        return self._hub.speed

    @property
    def distance(self) -> float:
        """cm since the task began."""
        return self._hub.distance

    @property
    def water_ml(self) -> float:
        return self._hub.valve.given_ul / 1000 if self._hub.valve else 0.0

    @property
    def pauses(self) -> int:
        """How often the task has been paused."""
        return self._hub.pause_count

    def has(self, name: str) -> bool:
        return name in self._hub.owners

    def wait(self, seconds: float) -> None:
        """Let this much task time pass. A pause holds the task here."""
        end = self.time + seconds
        while (left := end - self.time) > 0 or self._hub.paused:
            self._hub.sleep(TICK if self._hub.paused else min(left, TICK))

    def wait_for_lick(self, seconds: float = math.inf) -> float | None:
        """The next lick's time on the log's clock, or None if none comes within `seconds`."""
        hub = self._hub
        hub.require("lick")
        end, seen = self.time + seconds, len(hub.licks)
        while True:
            if hub.paused:
                self.wait(0)
                seen = len(hub.licks)
            with hub.licked:
                if len(hub.licks) > seen:
                    return hub.licks[seen]
                if (left := end - self.time) <= 0:
                    return None
                hub.licked.wait(min(left, TICK))

    def reward(self, volume_ul: float | None = None) -> bool:
        """Give water. False means that the limit or a pause withheld it."""
        self._hub.raise_if_stopped()
        self._hub.require("valve")
        assert self._hub.valve
        return self._hub.valve.give("task", volume_ul)

    def switch(self, output: str, on: bool) -> None:
        """Set `brake`, `screens` or a TTL output."""
        self._output(output).set(bool(on))

    def pulse(self, output: str, seconds: float) -> None:
        """Switch an output on for a time, without waiting for it to end."""
        if not 0 < seconds <= _LONGEST_PULSE:
            raise ConversionError(f"a pulse lasts up to {_LONGEST_PULSE:g} s, not {seconds} s.")
        self._output(output).pulse(seconds)

    def threshold(
        self,
        name: str,
        value: float,
        step: float,
        unit: str = "",
        minimum: float = 0.0,
        maximum: float = math.inf,
    ) -> Threshold:
        """A number that is displayed and logged, and that keys change by `step`."""
        if name in self._hub.thresholds:
            raise ConversionError(f"the threshold {name} exists already. Give another name.")
        made = Threshold(self.log, name, value, step, unit, minimum, maximum)
        self._hub.thresholds[name] = made
        return made

    def show(self, label: str, value: object) -> None:
        self._hub.shown[label] = str(value)

    def start_imaging(self) -> None:
        """Trigger the microscope and wait for its first frame. It stops with the session."""
        self._hub.raise_if_stopped()
        self._hub.require("microscope")
        self._hardware.of_kind(Microscope)[0].start_imaging()

    def device(self, name: str) -> Any:
        """The adapter of a device in the rig file, for methods that a lab gave it."""
        named = {adapter.name: adapter for adapter in self._hardware.adapters}
        if name not in named:
            raise ConversionError(f"the rig has no device {name}. It has {listing(named)}.")
        return named[name]

    def _output(self, name: str) -> Output:
        self.wait(0)  # or a task could release the brake in a pause
        if name == "valve":
            raise ConversionError("water comes only from rig.reward(), which keeps the limit.")
        return self._hub.output(name)


def rewards_wait(rig: Rig) -> bool:
    """Whether rewards are asked for faster than the valve gives them."""
    return bool(rig._hub.valve and rig._hub.valve.backlog)


def start_track(rig: Rig, cue_lengths: Mapping[int, float]) -> Unity:
    unity = rig._hardware.of_kind(Unity)[0]
    unity.start_track(cue_lengths)
    return unity
