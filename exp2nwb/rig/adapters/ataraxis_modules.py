"""The modules of an ataraxis board: their commands, events and units."""

import struct
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.adapters.sensors import cm_per_pulse, lick_sensor
from exp2nwb.rig.hub import Hub
from exp2nwb.rig.lines import Input, Output

if TYPE_CHECKING:
    from exp2nwb.rig.adapters.ataraxis import Ataraxis

__all__ = ["Module", "Output", "configured"]

_FINISHED = 2
_NEWTONS_PER_GRAM = 0.00981


class Module:
    TYPE: ClassVar[int]
    EVENTS: ClassVar[dict[str, dict[int, str]]]  # by generation
    PERIOD: ClassVar[tuple[int, int] | None] = None  # a sensor's command, and its microseconds

    def __init__(self, board: "Ataraxis", hub: Hub, name: str, options: dict[str, Any]) -> None:
        self.board, self.hub, self.log = board, hub, hub.log
        self.name, self.options = name, options
        self._address = bytes([self.TYPE, options["id"], 0])
        self._events = self.EVENTS[board.generation]
        self._lock = threading.RLock()
        self._standing: bytes | None = None
        self.set_up()

    def set_up(self) -> None:
        raise NotImplementedError

    def on_event(self, event: str, value: int) -> None:
        raise NotImplementedError

    def on_finished(self, command: int) -> None:
        pass

    def tick(self) -> None:
        pass

    def settled(self) -> bool:
        return True

    def start(self) -> None:
        if self.PERIOD:
            command, period = self.PERIOD
            self.order(b"\1" + self._address + struct.pack("<B?I", command, True, period))

    def order(self, *payloads: bytes, standing: bool = True) -> None:
        """A standing order does no harm if it arrives twice."""
        with self._lock:
            self._standing = payloads[-1] if standing else None
            self.board.send(*payloads)

    def insist(self) -> None:
        """A damaged packet may have been our last order, or the answer that we wait for."""
        with self._lock:
            if self._standing:
                self.board.send(self._standing)

    def receive(self, command: int, code: int, value: int) -> None:
        if event := self._events.get(code):
            self.on_event(event, value)
        elif code == _FINISHED:
            self.on_finished(command)
        else:
            raise ConversionError(
                f"{self.name} reported the fault {code}: it is locked, or is not the module that "
                "the rig file says. Check the firmware."
            )

    def command(self, code: int) -> bytes:
        """Non-blocking, so that the board's sensors and its answers to us go on meanwhile."""
        return b"\2" + self._address + bytes([code, True])

    def parameters(self, layout: str, *values: int) -> bytes:
        return b"\5" + self._address + struct.pack(f"<{layout}", *values)


class _Switched(Module):
    """Commands 1, 2 and 3 are a pulse, on and off."""

    def set_up(self) -> None:
        self.output = self.board.confirmed_output(self.name, self._switch, self._pulse)
        self.output.report(False)
        self._busy_until = 0.0

    def pulse_parameters(self, microseconds: int) -> bytes:
        return self.parameters("IB", microseconds, 0)

    def on_event(self, event: str, value: int) -> None:
        self.output.report(event == "on")

    def on_finished(self, command: int) -> None:
        if command == 1:
            self._busy_until = 0.0
            self.output.finish()

    def settled(self) -> bool:
        return self.log.now() > self._busy_until and not self.output.on

    def _switch(self, on: bool) -> None:
        self.order(self.command(2 if on else 3))

    def _pulse(self, seconds: float) -> None:
        self._busy_until = self.log.now() + seconds + 0.5
        self.order(self.pulse_parameters(round(seconds * 1e6)), self.command(1), standing=False)


class TtlOutput(_Switched):
    TYPE = 1
    EVENTS: ClassVar = {"A": {55: "on", 56: "off"}, "B": {54: "on", 55: "off"}}


class Valve(_Switched):
    TYPE = 5
    _NAMES = ("on", "off", "calibrated", "tone on", "tone off")
    EVENTS: ClassVar = {"A": dict(enumerate(_NAMES, 52)), "B": dict(enumerate(_NAMES, 51))}

    def set_up(self) -> None:
        super().set_up()
        self._tone = Input(self.log, "tone" if self.name == "valve" else f"{self.name}_tone")

    def pulse_parameters(self, microseconds: int) -> bytes:
        tone = round(self.hub.water.tone_s * 1e6) if self.name == "valve" else 0
        # The firmware's subtraction has no sign: a tone shorter than the pulse lasts 71 minutes.
        if self.board.generation == "A":
            return self.parameters("IIHI", microseconds, 200_000, 1, max(tone, microseconds))
        return self.parameters("IHI", microseconds, 1, tone and max(tone, microseconds + 1000))

    def on_event(self, event: str, value: int) -> None:
        if event.startswith("tone"):
            self._tone.report(event == "tone on")
        elif event != "calibrated":
            super().on_event(event, value)


class Brake(Module):
    TYPE = 3
    _NAMES = ("on", "off", "variable")
    EVENTS: ClassVar = {"A": dict(enumerate(_NAMES, 52)), "B": dict(enumerate(_NAMES, 51))}

    def set_up(self) -> None:
        strength = self.options["strength"]
        self._engage = 1 if strength == 255 else 3
        if self.board.generation == "A":
            self.board.send(self.parameters("B", strength))
        else:
            self.board.send(self.parameters("BI", strength, 1_000_000))
        self.output = self.board.confirmed_output(self.name, self._switch, None)

    def on_event(self, event: str, value: int) -> None:
        self.output.report(event != "off")

    def _switch(self, on: bool) -> None:
        self.order(self.command(self._engage if on else 2))


class Screens(Module):
    """The relay presses the power button, so the state is known only by counting presses."""

    TYPE = 7
    EVENTS: ClassVar = {"A": {52: "press", 53: "release"}, "B": {51: "press", 52: "release"}}
    _GAP = 0.2  # seconds between presses

    def set_up(self) -> None:
        self.board.send(self.parameters("I", round(self.options["press_s"] * 1e6)))
        self._state = self._wanted = self.options["initially_on"]
        self._free_at = 0.0
        self.output = self.board.confirmed_output(self.name, self._switch, None)
        self.output.report(self._state)

    def tick(self) -> None:
        with self.output.lock:
            if self._state != self._wanted and self.log.now() >= self._free_at:
                self._state = self._wanted
                self._free_at = self.log.now() + self.options["press_s"] + self._GAP
                self.board.send(self.command(1))

    def on_event(self, event: str, value: int) -> None:
        self.output.report(self._state)

    def settled(self) -> bool:
        return self._state == self._wanted and self.log.now() >= self._free_at

    def _switch(self, on: bool) -> None:
        self._wanted = on
        self.tick()


class TtlInput(Module):
    TYPE, PERIOD = 1, (4, 1000)
    EVENTS: ClassVar = {"A": {52: "on", 53: "off"}, "B": {51: "on", 52: "off"}}

    def set_up(self) -> None:
        self._report = self.board.input(self.name)

    def on_event(self, event: str, value: int) -> None:
        self._report(event == "on")


class Lick(Module):
    TYPE, PERIOD = 4, (1, 1000)
    EVENTS: ClassVar = {"A": {51: "reading"}, "B": {51: "reading"}}

    def set_up(self) -> None:
        floor, change, averaging = (self.options[key] for key in ("floor", "change", "averaging"))
        self.board.send(self.parameters("HHB", floor, change, averaging))
        self._read: Callable[[int], None] = lick_sensor(self.board, self.hub, self.options)

    def on_event(self, event: str, value: int) -> None:
        self._read(value)


class Wheel(Module):
    TYPE, PERIOD = 2, (1, 500)
    EVENTS: ClassVar = {"A": {51: "ccw", 52: "cw"}, "B": {51: "ccw", 52: "cw"}}

    def set_up(self) -> None:
        self.board.send(self.parameters("??I", True, True, self.options["change"]))
        self._moved = self.board.wheel()
        self._step = cm_per_pulse(self.log, self.options)

    def start(self) -> None:
        """Turns from before the task must not count, and a second command would replace this."""
        self.order(self.command(2))

    def on_finished(self, command: int) -> None:
        if command == 2:
            super().start()

    def on_event(self, event: str, value: int) -> None:
        if value:
            self._moved(self._step * (value if event == "ccw" else -value))


class Torque(Module):
    TYPE, PERIOD = 6, (1, 1000)
    EVENTS = Wheel.EVENTS

    def set_up(self) -> None:
        options = self.options
        span = options["full_scale"] - options["baseline"]
        if span <= 0:
            raise ConversionError("the torque's full_scale must be above its baseline.")
        self.hub.claim("torque", self.board.name)
        limits = (options[key] for key in ("floor", "change", "averaging"))
        self.board.send(self.parameters("??HHB", True, True, *limits))
        self.log.describe(
            "torque",
            description="The torque on the wheel at each change; counter-clockwise is positive.",
            unit="N cm",
            conversion=options["capacity_g_cm"] * _NEWTONS_PER_GRAM / span,
            fields={"continuity": "step"},
        )

    def on_event(self, event: str, value: int) -> None:
        self.log.sample("torque", value if event == "ccw" else -value)


_KINDS: dict[str, type[Module]] = {
    "valve": Valve,
    "puff": Valve,
    "brake": Brake,
    "screens": Screens,
    "lick": Lick,
    "wheel": Wheel,
    "torque": Torque,
}


def configured(options: dict[str, Any]) -> Iterator[tuple[type[Module], str, dict[str, Any]]]:
    """The kind, name and options of each module that a board's entry lists."""
    yield from ((kind, name, options[name]) for name, kind in _KINDS.items() if name in options)
    for key, kind in (("outputs", TtlOutput), ("inputs", TtlInput)):
        yield from ((kind, name, {"id": number}) for name, number in options[key].items())
