"""A chain of Zaber motors, in native steps. Nothing here consults Zaber's web database."""

import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from exp2nwb.model.errors import ConversionError, describe, listing
from exp2nwb.model.extras import require
from exp2nwb.rig.adapter import Adapter
from exp2nwb.rig.crc import crc32_xfer
from exp2nwb.rig.hub import Stopped


@dataclass
class Motor:
    name: str
    axis: Any
    limits: tuple[int, int]
    positions: dict[str, int]

    def check(self, target: int) -> None:
        lowest, highest = self.limits
        if not lowest <= target <= highest:
            raise ConversionError(
                f"{self.name} cannot go to {target}, as its range is {lowest} to {highest}. "
                "Choose a position within it."
            )

    def position(self) -> int:
        return round(self.axis.get_position())


class Zaber(Adapter):
    _connection: Any = None
    _safe = True
    motors: Sequence[Motor] = ()

    def connect(self) -> None:
        library = require("zaber_motion", "rig", "A Zaber motor")
        library.Library.set_device_db_source(library.DeviceDbSourceType.FILE, os.devnull)
        self._rejected, self._failed = library.CommandFailedException, library.MotionLibException
        connection = require("zaber_motion.ascii", "rig", "A Zaber motor").Connection
        port = self.options["port"]
        try:
            if port.startswith("socket://"):
                host, _, number = port.removeprefix("socket://").rpartition(":")
                self._connection = connection.open_tcp(host, int(number))
            else:
                self._connection = connection.open_serial_port(port, self.options["baud"], True)
        except (library.MotionLibException, ValueError) as error:
            raise ConversionError(
                f"{port} cannot be opened ({describe(error)}). Close Zaber Launcher; "
                "`exp2nwb rig devices` lists the ports."
            ) from error

    def labels(self) -> dict[int, str]:
        """The label of each device on the chain, by address."""
        devices = self._connection.detect_devices(identify_devices=False)
        return {device.device_address: self._label(device) for device in devices}

    def open(self) -> None:
        self.connect()
        listed: dict[str, dict[str, Any]] = self.options["motors"]
        found = {} if all("address" in keys for keys in listed.values()) else self.labels()
        taken: dict[tuple[int, int], str] = {}
        for name, keys in listed.items():
            self._hub.claim(name, self.name)
            addresses = [at for at, label in found.items() if label == keys.get("label")]
            if "address" not in keys and len(addresses) != 1:
                raise ConversionError(
                    f"{len(addresses)} devices have the label {keys['label']!r}; the chain has "
                    f"{listing(map(repr, found.values()))}. Correct the label, or give `address`."
                )
            address = keys.get("address") or addresses[0]
            if taken.setdefault((address, keys["axis"]), name) != name:
                raise ConversionError(f"{name} is the same motor as an earlier one. Keep one.")
            motor = self._motor(name, self._connection.get_device(address), keys)
            self.motors = [*self.motors, motor]
        self.log.describe(
            "motor_positions",
            description="Where each motor stood when the task began, and after each move.",
            columns={"motor": "Its name.", "position": "Native steps from its home."},
        )

    def poll(self) -> bool:
        for motor in self.motors:
            motor.position()  # is_busy would clear a stall's flag before the move saw it
        time.sleep(0.1)
        return True

    def start(self) -> None:
        for motor in self.motors:
            motor.axis.park()
            self.log.event("motor_positions", motor=motor.name, position=motor.position())

    def safe(self) -> None:
        """Halt and lock. Where the animal is, is unknown, so nothing moves."""
        self._safe = False
        with ExitStack() as steps:  # which takes every step, last first, whichever fails
            steps.callback(setattr, self, "_safe", True)
            for motor in self.motors:
                steps.callback(motor.axis.park)
            for motor in self.motors:
                steps.callback(motor.axis.stop)

    def settled(self) -> bool:
        return self._safe

    def close(self) -> None:
        if self._connection:
            self._connection.close()

    def home(self, motor: Motor) -> None:
        with self._moving(motor):
            motor.axis.home(wait_until_idle=False)
        if not motor.axis.is_homed():
            raise ConversionError(f"{self.name}: {motor.name} did not reach home. Free its path.")

    def move(self, motor: Motor, target: int) -> None:
        motor.check(target)
        if not motor.axis.is_homed():
            raise ConversionError(
                f"{self.name}: {motor.name} is not homed, so its range is unknown. Take the "
                "animal off, and run: exp2nwb rig maintain motors home"
            )
        with self._moving(motor):
            motor.axis.move_absolute(target, wait_until_idle=False)
        if (reached := motor.position()) != target:
            raise ConversionError(
                f"{self.name}: {motor.name} stopped at {reached}, not {target}. Free its path."
            )

    @contextmanager
    def _moving(self, motor: Motor) -> Iterator[None]:
        if self._hub.alarmed:
            raise Stopped
        try:
            motor.axis.unpark()
            yield
            while motor.axis.is_busy():
                if self._hub.alarmed:
                    raise Stopped
                time.sleep(0.02)
        except BaseException as error:
            with suppress(Exception):
                motor.axis.stop()
            if isinstance(error, self._failed):
                raise ConversionError(
                    f"{self.name}: {motor.name} did not finish its move ({error.message}). "
                    "Free its path, and check its cable."
                ) from error
            raise
        self.log.event("motor_positions", motor=motor.name, position=motor.position())

    def _label(self, device: Any) -> str:
        try:
            return device.storage.get_string("zaber.label", decode=True)
        except self._rejected:
            return ""

    def _motor(self, name: str, device: Any, keys: Mapping[str, Any]) -> Motor:
        if "label" in keys:
            place = f"device {device.device_address} on {self.options['port']}"
            if (label := self._label(device)) != keys["label"]:
                raise ConversionError(
                    f"{place} has the label {label!r}, not {keys['label']!r}. The cables may be "
                    "swapped; see `exp2nwb rig devices`."
                )
            stored = 0
            with suppress(self._rejected):
                stored = round(device.settings.get("user.data.0"))
            if stored and stored % 2**32 != crc32_xfer(label):
                raise ConversionError(
                    f"{place} holds the checksum {stored}, which is not that of its label "
                    f"{label!r}. If it is the right motor, set user.data.0 to {crc32_xfer(label)}."
                )
        axis = device.get_axis(keys["axis"])
        lowest, highest = (round(axis.settings.get(f"limit.{end}")) for end in ("min", "max"))
        ours = keys.get("limits", (lowest, highest))
        motor = Motor(name, axis, (max(lowest, ours[0]), min(highest, ours[1])), keys["positions"])
        for target in motor.positions.values():
            motor.check(target)
        return motor
