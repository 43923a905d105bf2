"""What an adapter is, and how the one that a rig file names is found."""

import time
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, ClassVar

from exp2nwb.model.errors import ConversionError, describe, listing
from exp2nwb.rig.config import DeviceConfig, rig_schema
from exp2nwb.rig.hub import Hub
from exp2nwb.rig.lines import Input, Output

GROUP = "exp2nwb.adapters"


class Adapter:
    """One device. A subclass overrides the steps that it needs, which run in this order:

    `open`, then `poll` again and again in a thread of its own, `start`, `safe`, `close`.
    """

    OPTIONS: ClassVar[Mapping[str, Any]] = {}  # the JSON Schema of its keys in the rig file
    silence: float | None = 0.75  # seconds without a sign of life that stop the task

    def __init__(self, name: str, options: dict[str, Any], hub: Hub) -> None:
        self.name, self.options, self.log = name, options, hub.log
        self._hub = hub

    def open(self) -> None:
        """Connect, and declare what the device has with `output`, `input` and `wheel`."""

    def poll(self) -> bool:
        """Wait up to 0.1 s for the device and report what it sent. True is a sign of life."""
        time.sleep(0.05)
        return True

    def start(self) -> None:
        """The task is about to begin."""

    def safe(self) -> None:
        """Reach the safe state. The declared outputs have been switched already."""

    def settled(self) -> bool:
        """Whether the device has done all that it was told. `close` waits a while for that."""
        return True

    def close(self) -> None:
        """Let go of the device. It also follows an `open` that failed."""

    def output(
        self,
        name: str,
        switch: Callable[[bool], object],
        pulse: Callable[[float], object] | None = None,
    ) -> None:
        """Declare an output. Give `pulse(seconds)` if the device can time one."""
        self._output(name, switch, pulse, confirms=False)

    def input(self, name: str) -> Callable[[bool], None]:
        """Declare an input, and get the function that reports its state."""
        self._hub.claim(name, self.name)
        line = self._hub.inputs[name] = Input(self.log, name)
        if name == "lick":
            line.listeners.append(self._hub.lick)
        return line.report

    def wheel(self) -> Callable[[float], None]:
        """Declare the wheel, and get the function that reports each step in cm."""
        self._hub.claim("wheel", self.name)
        self.log.describe(
            "distance",
            description="The distance run since the task began; running backwards subtracts.",
            unit="cm",
            fields={"continuity": "step"},
        )
        return self._hub.moved

    def _output(
        self,
        name: str,
        switch: Callable[[bool], object],
        pulse: Callable[[float], object] | None,
        confirms: bool,
    ) -> Output:
        self._hub.claim(name, self.name)
        output = self._hub.outputs[name] = Output(
            self.log, name, switch, pulse, self._fail, confirms
        )
        return output

    def _fail(self, cause: str) -> None:
        self._hub.fail(f"{self.name}: {cause}")

    def _count_corrupt(self, packets: int = 1) -> None:
        for _ in range(packets):
            self._hub.corrupt[self.name] += 1
            self.log.event("corrupt_packets", device=self.name)


def prepare(device: DeviceConfig) -> tuple[type[Adapter], dict[str, Any]]:
    """The device's adapter and its checked options. Only installed code is ever loaded."""
    built_in = rig_schema()["$defs"]
    if device.adapter in built_in:
        module = import_module(f"exp2nwb.rig.adapters.{device.adapter}")
        return getattr(module, device.adapter.title()), device.options(built_in[device.adapter])
    place = f"{device.file}, line {device.line}: devices.{device.name}"
    installed = {point.name: point for point in entry_points(group=GROUP)}
    if device.adapter not in installed:
        raise ConversionError(
            f"{place}: there is no adapter {device.adapter}. Choose from "
            f"{listing([*built_in, *installed], 30)}, or install the package that has it."
        )
    point = installed[device.adapter]
    try:
        kind = point.load()
    except Exception as error:
        raise ConversionError(
            f"{place}: the adapter {point.value} failed to load ({describe(error)}). "
            "Mend or reinstall its package."
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, Adapter)):
        raise ConversionError(f"{place}: {point.value} must be a subclass of exp2nwb.Adapter.")
    keys = {"adapter": {}, **kind.OPTIONS.get("properties", {})}
    return kind, device.options({**kind.OPTIONS, "properties": keys})
