"""A virtual chain of Zaber motors, which speaks their ASCII protocol."""

import base64
import re
import time

from exp2nwb.rig.crc import crc32_xfer
from exp2nwb.rig.simulator.ports import Port
from exp2nwb.rig.simulator.world import World

RANGE = 100_000  # steps
_LINE = re.compile(r"/(\d+) (\d+)(?: (\d+))? ?([^:]*)(?::\w\w)?")


class Motor:
    speed = 600_000.0  # steps a second

    def __init__(self, label: str) -> None:
        self.label = label
        self.homed, self.parked = False, True
        self.obstacle: int | None = None  # a position that it cannot pass
        self.stalled = False
        self._origin = self._target = 5000
        self._began = 0.0

    @property
    def position(self) -> int:
        way = self._target - self._origin
        gone = min(abs(way), int((time.monotonic() - self._began) * self.speed))
        return self._origin + (gone if way > 0 else -gone)

    @property
    def busy(self) -> bool:
        return self.position != self._target

    @property
    def flag(self) -> str:
        return "FS" if self.stalled else "--" if self.homed else "WR"

    def obey(self, command: str) -> str:
        """The reply's data. A refusal is a word in capitals."""
        match command.split():
            case [] | ["set", "comm.alert", _]:
                return "0"
            case ["get", name]:
                known = {"pos": self.position, "limit.min": 0, "limit.max": RANGE}
                known |= {"parking.state": int(self.parked), "system.axiscount": 1}
                known |= {"user.data.0": crc32_xfer(self.label), "system.serial": len(self.label)}
                return str(known.get(name, "BADCOMMAND"))
            case ["storage", "get", "zaber.label"]:
                return base64.b64encode(self.label.encode()).decode()
            case ["warnings", *clear]:
                flag, self.stalled = self.flag, self.stalled and not clear
                return "00" if flag == "--" else f"01 {flag}"
            case ["tools", "parking", ("park" | "unpark") as state]:
                if self.busy:
                    return "STATUSBUSY"
                self.parked = state == "park"
                return "0"
            case ["stop"]:
                self._origin = self._target = self.position
                return "0"
            case ["home"] | ["move", "abs", _] if self.parked:
                return "PARKED"
            case ["home"]:
                self.homed = True
                return self._go(0)
            case ["move", "abs", target]:
                allowed = self.homed and target.isdigit() and int(target) <= RANGE
                return self._go(int(target)) if allowed else "BADDATA"
        return "BADCOMMAND"

    def _go(self, target: int) -> str:
        self.stalled = self.obstacle is not None and target > self.obstacle
        if self.obstacle is not None:
            target = min(target, self.obstacle)
        self._origin, self._target, self._began = self.position, target, time.monotonic()
        return "0"


class Chain:
    port: Port

    def __init__(self, world: World, labels: list[str]) -> None:
        self._world, self._rest = world, ""
        self.motors = [Motor(label) for label in labels]

    def receive(self, data: bytes) -> None:
        *lines, self._rest = (self._rest + data.decode("latin-1")).split("\n")
        for line in filter(None, map(_LINE.search, lines)):
            wanted, axis, number, command = line.groups()
            for address, motor in enumerate(self.motors, 1):
                if int(wanted) in (0, address):
                    if command.startswith(("home", "move", "stop", "tools")):
                        self._world.commands.append(f"{motor.label} {command}")
                    answer = motor.obey(command)
                    verdict = "RJ" if re.fullmatch("BAD[A-Z]+|PARKED|STATUSBUSY", answer) else "OK"
                    state = "BUSY" if motor.busy else "IDLE"
                    words = (f"{address:02d}", axis, number, verdict, state, motor.flag, answer)
                    reply = " ".join(filter(None, words))
                    self.port.send(f"@{reply}:{-sum(reply.encode()) % 256:02X}\r\n".encode())
