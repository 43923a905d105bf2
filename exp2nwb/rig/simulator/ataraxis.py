"""A virtual ataraxis board. It shares no codes with the adapter, and so checks them."""

import math
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

from exp2nwb.rig.adapters.ataraxis_wire import Decoder, frame
from exp2nwb.rig.simulator.ports import Port
from exp2nwb.rig.simulator.world import WHEEL_DIAMETER, World

PULSES_PER_TURN = 8192
_KEEPALIVE = 2.0  # seconds; a real board allows less, but has a processor to itself
Steps = Iterator[float]  # a running command yields the microseconds of each wait


class Board:
    port: Port
    to_garble = 0  # orders to its modules that will arrive damaged

    def __init__(self, world: World, number: int, generation: str) -> None:
        self.world, self._number, self.new = world, number, generation == "B"
        self.modules: dict[tuple[int, int], Module] = {}
        self.locked = not self.new
        self._decoder = Decoder()
        self._kept_alive: float | None = None

    def add(self, kind: type["Module"], number: int, name: str) -> None:
        self.modules[kind.TYPE, number] = kind(self, number, name)

    def send(self, code_in_a: int, *fields: int) -> None:
        self.port.send(frame(bytes([code_in_a - self.new, *fields])))

    def receive(self, data: bytes) -> None:
        for payload in self._decoder.feed(data):
            self._obey(payload)
        for module in self.modules.values():
            module.run_pending()

    def reset(self) -> None:
        self.locked, self._kept_alive = not self.new, None
        for module in self.modules.values():
            module.reset()
        self.send(10, 2, 1)

    def _obey(self, payload: bytes) -> None:
        kind = payload[0]
        if self.to_garble and kind != 4:
            self.to_garble -= 1
            return self.send(8, 1, 3, 2, 0)
        if code := payload[1 if kind in (4, 6) else 3]:
            self.send(11, code)
        if kind == 4:
            self._kernel(payload[2])
        elif kind == 6 and not self.new:
            self.locked = any(payload[2:])
            self.send(10, 1, 6)
        elif kind not in (1, 2, 3, 5):
            self.send(8, 1, 5, 2, kind)
        elif not (module := self.modules.get((payload[1], payload[2]))):
            self.send(10, 1, 10 - self.new)
        elif kind == 5:
            try:
                module.parameters = struct.unpack(f"<{module.LAYOUTS[self.new]}", payload[4:])
                self.send(10, 1, 7 - self.new)
            except struct.error:
                self.send(10, 1, 8 - self.new)
        else:
            module.pending, module.repeating = None if kind == 3 else payload[4], kind == 1
            self.world.commands.append(f"{module.name} {module.pending}")

    def _kernel(self, command: int) -> None:
        if command == 2:
            self.reset()
        elif command == 3:
            self.send(12, self._number)
        elif command == 4:
            for kind, number in self.modules:
                self.send(13, number, kind)
        elif command == 5 and self.new:
            beat = self._kept_alive = time.monotonic()
            self.world.after(_KEEPALIVE, lambda: self._expire(beat))
        else:
            self.send(10, command, 9 - self.new)

    def _expire(self, beat: float) -> None:
        if self._kept_alive == beat:
            self.send(10, 0, 10)
            self.reset()


class Module:
    """It runs one command and keeps one more, which a newer one replaces."""

    TYPE: ClassVar[int]
    LAYOUTS: ClassVar[tuple[str, str]]  # of its parameters, in A and B
    READ: ClassVar[int | None] = None  # a sensor's command

    def __init__(self, board: Board, number: int, name: str) -> None:
        self.board, self.world, self._number, self.name = board, board.world, number, name
        self.parameters: tuple[int, ...] = (10_000, 0, 0, 0, 0)
        self.pending: int | None = None
        self.repeating = False
        self._command = 0
        self._running: Steps | None = None
        if self.READ:
            self.world.watchers[name].append(lambda value: self.sense(value))

    @property
    def reading(self) -> bool:
        return self.repeating and self.pending == self.READ

    def report(self, in_a: int, in_b: int, value: int | None = None, size: int = 2) -> None:
        head = (self.TYPE, self._number, self._command, in_b if self.board.new else in_a)
        if value is None:
            self.board.send(9, *head)
        else:
            self.board.send(7, *head, {2: 7, 4: 17}[size], *value.to_bytes(size, "little"))

    def reset(self) -> None:
        self.pending, self._running, self._command = None, None, 0
        self.rest()

    def rest(self) -> None:
        raise NotImplementedError

    def sense(self, value: float) -> None:
        raise NotImplementedError

    def perform(self, command: int) -> Steps:
        self.report(3, 3)
        yield from ()

    def run_pending(self) -> None:
        if self._running or self.pending is None:
            return
        self._command = self.pending
        if self.reading:
            self.world.mouse.wake()
            return
        self.pending = None
        if self.board.locked and not self.READ:
            self.report(51, 51)
        else:
            self._running = self.perform(self._command)
            self._resume(self._running)

    def _resume(self, steps: Steps) -> None:
        if steps is not self._running:
            return
        if (wait := next(steps, None)) is not None:
            self.world.after(wait / 1e6, lambda: self._resume(steps))
        else:
            self._running = None
            self.report(2, 2)
            self.run_pending()


class TtlOutput(Module):
    TYPE, LAYOUTS = 1, ("IB", "IB")

    def rest(self) -> None:
        self.switch(False)

    def switch(self, on: bool, microseconds: int | None = None) -> None:
        self.world.set(self.name, on)
        self.report(*(55, 54) if on else (56, 55))

    def perform(self, command: int) -> Steps:
        self.switch(command != 3)
        if command == 1:
            yield (length := self.parameters[0])
            self.switch(False, length)


class Valve(TtlOutput):
    TYPE, LAYOUTS = 5, ("IIHI", "IHI")

    def switch(self, on: bool, microseconds: int | None = None) -> None:
        self.world.set(self.name, on, microseconds)
        self.report(*(52, 51) if on else (53, 52))

    def perform(self, command: int) -> Steps:
        tone = self.parameters[-1]
        sounds = command == 1 and self.name == "valve" and (tone or not self.board.new)
        for length in super().perform(command):
            if sounds:
                self.report(55, 54)
            yield length
        if sounds:
            yield (tone - self.parameters[0]) % 2**32
            self.report(56, 55)


class Brake(Module):
    TYPE, LAYOUTS = 3, ("B", "BI")

    def rest(self) -> None:
        self.world.set("brake", True)
        self.report(52, 51)

    def perform(self, command: int) -> Steps:
        self.world.set("brake", command != 2)
        self.report(51 + command, 50 + command)
        yield from ()


class Screens(Module):
    TYPE, LAYOUTS = 7, ("I", "I")

    def rest(self) -> None:
        self.report(53, 52)

    def perform(self, command: int) -> Steps:
        self.report(52, 51)
        yield self.parameters[0]
        self.world.set("screens", not self.world.levels["screens"])
        self.rest()


class TtlInput(Module):
    TYPE, LAYOUTS, READ = 1, ("IB", "IB"), 4

    def rest(self) -> None:
        self.report(53, 52)

    def sense(self, value: float) -> None:
        if self.reading:
            self.report(*(52, 51) if value else (53, 52))


class Lick(Module):
    TYPE, LAYOUTS, READ = 4, ("HHB", "HHB"), 1

    def rest(self) -> None:
        self.report(51, 51, 0)

    def sense(self, value: float) -> None:
        if self.reading:
            self.world.counts["licks"] += bool(value)
            for counts in (900, 1900) if value else (0,):  # one contact is several readings
                self.report(51, 51, counts)


class Torque(Module):
    TYPE, LAYOUTS, READ = 6, ("??HHB", "??HHB"), 1

    def rest(self) -> None:
        self.report(51, 51, 0)

    def sense(self, value: float) -> None:
        if self.reading:
            self.report(*(51, 51) if value >= 0 else (52, 52), abs(int(value)))


class Wheel(Module):
    TYPE, LAYOUTS, READ = 2, ("??I", "??I"), 1
    _CM = math.pi * WHEEL_DIAMETER / PULSES_PER_TURN
    _turned = 0.0  # pulses not yet reported

    def rest(self) -> None:
        self._turned = 0.0
        self.report(52, 52, 0, 4)

    def perform(self, command: int) -> Steps:
        self._turned = 0.0
        yield from ()

    def sense(self, value: float) -> None:
        self._turned += value / self._CM
        if self.reading and abs(pulses := int(self._turned)) > self.parameters[2]:
            self._turned -= pulses
            self.turn(pulses)

    def turn(self, pulses: int) -> None:
        self.world.counts["distance_cm"] += pulses * self._CM
        self.report(*(51, 51) if pulses > 0 else (52, 52), abs(pulses), 4)


def three_boards(world: World, generation: str, plug: Callable[[str, Board], None]) -> None:
    """The boards of the Mesoscope-VR rig, with two more lines for go/no-go stimuli."""
    lines = ("microscope_start", "microscope_stop", "go", "no_go")
    actor: list[tuple[type[Module], int, str]] = [(Valve, 1, "valve"), (Valve, 2, "puff")]
    actor += [(Brake, 1, "brake"), (Screens, 1, "screens")]
    actor += [(TtlOutput, number, name) for number, name in enumerate(lines, 1)]
    sensor = [(Lick, 1, "lick"), (Torque, 1, "torque"), (TtlInput, 1, "microscope_frames")]
    boards: dict[str, tuple[int, Sequence[tuple[type[Module], int, str]]]] = {
        "actor": (101, actor),
        "sensor": (152, sensor),
        "encoder": (203, [(Wheel, 1, "wheel")]),
    }
    for name, (number, modules) in boards.items():
        board = Board(world, number, generation)
        for module in modules:
            board.add(*module)
        plug(name, board)
