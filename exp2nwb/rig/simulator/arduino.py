"""A virtual Arduino Uno with StandardFirmata."""

import math
import re

from exp2nwb.rig.simulator.ports import Port
from exp2nwb.rig.simulator.world import WHEEL_DIAMETER, World

OUTPUTS = {"valve": 2, "tone": 3, "brake": 4, "screens": 5, "go": 6, "no_go": 7, "puff": 8}
OUTPUTS |= {"microscope_start": 9, "microscope_stop": 10}
INPUTS = {"microscope_frames": 11}
WHEEL_PINS = [12, 13]
PULSES_PER_TURN = 96
_COMMAND = re.compile(
    rb"[\x90-\x9f\xf4\xf5][\0-\x7f]{2}|[\xc0-\xdf][\0-\x7f]|\xf0[\0-\x7f]+\xf7|[\xf9\xff]"
)


class Arduino:
    port: Port

    def __init__(self, world: World) -> None:
        self._world, self._rest = world, b""
        self._modes: dict[int, int] = {}
        self._reporting: set[int] = set()  # the first byte of each message that is asked for
        self._turned, self._quarter = 0.0, 0
        world.watchers["lick"].append(self._lick)
        world.watchers["wheel"].append(self._turn)
        world.watchers["microscope_frames"].append(lambda on: self._report_pins())

    def receive(self, data: bytes) -> None:
        data, end = self._rest + data, 0
        for match in _COMMAND.finditer(data):
            self._obey(match[0])
            end = match.end()
        self._rest = data[end:]

    def reset(self) -> None:
        self.port.send(b"\xf0\x79\2\5S\0\xf7")

    def _obey(self, command: bytes) -> None:
        kind, channel = command[0] & 0xF0, command[0] & 0x0F
        if kind == 0x90:
            levels = command[1] | command[2] << 7
            for name, pin in OUTPUTS.items():
                if pin // 8 == channel and self._modes.get(pin, 1) == 1:
                    self._world.set(name, bool(levels >> pin % 8 & 1))
        elif kind in (0xC0, 0xD0):
            message = (0xE0 if kind == 0xC0 else 0x90) | channel
            (self._reporting.add if command[1] else self._reporting.discard)(message)
            if command[1]:
                self._world.mouse.wake()
                self._report_pins()
        elif command[0] == 0xF4:
            self._modes[command[1]] = command[2]
        elif command[0] == 0xF9:
            self.port.send(b"\xf9\2\5")
        elif command[0] == 0xFF:
            self._modes.clear()
            self._reporting.clear()
            for name in OUTPUTS:
                self._world.set(name, False)
        elif command[1:2] == b"\x6b":
            pins = [b""] * 2 + [b"\0\1\1\1"] * 12 + [b"\0\1\1\1\2\x0a"] * 6
            self.port.send(b"\xf0\x6c" + b"\x7f".join(pins) + b"\x7f\xf7")

    def _report_pins(self) -> None:
        if 0x91 in self._reporting:
            a, b = ((0, 0), (1, 0), (1, 1), (0, 1))[self._quarter % 4]
            levels = self._world.levels["microscope_frames"] << 3 | a << 4 | b << 5
            self.port.send(bytes([0x91, levels, 0]))

    def _lick(self, on: bool) -> None:
        if 0xE0 in self._reporting:
            self._world.counts["licks"] += on
            for counts in (400, 800) if on else (3,):
                self.port.send(bytes([0xE0, counts & 0x7F, counts >> 7]))

    def _turn(self, cm: float) -> None:
        step = math.pi * WHEEL_DIAMETER / PULSES_PER_TURN
        self._turned += cm
        while abs(self._turned) >= step:
            sign = 1 if self._turned > 0 else -1
            self._turned, self._quarter = self._turned - sign * step, self._quarter + sign
            self._world.counts["distance_cm"] += sign * step * (0x91 in self._reporting)
            self._report_pins()
