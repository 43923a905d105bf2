"""A serial port that one thread reads and any thread writes."""

import threading
from typing import Any

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.extras import require

HEARTBEAT = 0.1  # seconds between the questions that a live board answers
BOOT_TIME = 6.0  # seconds; opening its port restarts an Arduino


class SerialLink:
    def __init__(self, device: str, port: str, baud: int) -> None:
        serial = require("serial", "rig", "A serial port")
        self._device, self._port, self._lock = device, port, threading.Lock()
        if "://" in port and not port.startswith("socket://"):  # pyserial's others write files
            raise ConversionError(f"{port} is no port. Give a device, or socket://HOST:PORT.")
        try:
            self._serial: Any = serial.serial_for_url(
                port, baud, timeout=0.02, write_timeout=0.2, exclusive=True
            )
            self._serial.reset_input_buffer()
        except (OSError, ValueError) as error:
            raise ConversionError(
                f"{port} cannot be opened ({describe(error)}). Close any program that uses it; "
                "`exp2nwb rig devices` lists the ports."
            ) from error

    def read(self) -> bytes:
        """What has arrived, as soon as there is anything."""
        try:
            data = self._serial.read(1)
            return data + self._serial.read(self._serial.in_waiting) if data else data
        except OSError as error:
            raise self._unplugged(error) from error

    def write(self, data: bytes) -> None:
        try:
            with self._lock:
                self._serial.write(data)
        except OSError as error:
            raise self._unplugged(error) from error

    def close(self) -> None:
        self._serial.close()

    def _unplugged(self, error: OSError) -> ConversionError:
        cause = describe(error)[:120]
        return ConversionError(
            f"{self._device}: it is unplugged from {self._port} ({cause}). Check its cable."
        )
