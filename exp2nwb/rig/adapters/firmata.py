"""An Arduino with StandardFirmata. The sketch times nothing, so pulses are timed here."""

import re
import threading
from collections.abc import Callable
from functools import partial

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig.adapter import Adapter
from exp2nwb.rig.adapters.sensors import cm_per_pulse, lick_sensor
from exp2nwb.rig.adapters.serial_link import BOOT_TIME, HEARTBEAT, SerialLink

_DIGITAL, _REPORT_ANALOG, _REPORT_DIGITAL, _ANALOG = 0x90, 0xC0, 0xD0, 0xE0
_SYSEX, _PIN_MODE, _END_SYSEX, _VERSION, _RESET = 0xF0, 0xF4, 0xF7, 0xF9, 0xFF
_CAPABILITY_QUERY, _CAPABILITIES, _FIRMWARE, _SAMPLING = 0x6B, 0x6C, 0x79, 0x7A
_INPUT, _OUTPUT = 0, 1
_MESSAGE = re.compile(rb"[\x90-\x9f\xe0-\xef\xf9][\x00-\x7f]{2}|\xf0[\x00-\x7f]+\xf7")
_QUARTERS = {(False, False): 0, (True, False): 1, (True, True): 2, (False, True): 3}


class Firmata(Adapter):
    version = ""
    _link: SerialLink | None = None
    _running = False

    def identify(self, patience: float = BOOT_TIME) -> None:
        self._link = SerialLink(self.name, self.options["port"], self.options["baud"])
        self._rest, self._next_beat = b"", 0.0
        self._modes: list[set[int]] = []  # what each pin can do
        self._ports: dict[int, int] = {}  # the levels of the outputs, eight pins to a port
        self._lock = threading.Lock()
        self._inputs: dict[int, Callable[[bool], None]] = {}
        self._analog: dict[int, Callable[[int], None]] = {}
        self._readings: dict[int, int] = {}
        self._quarter: int | None = None
        self._levels: dict[int, bool] = {}
        self._await(lambda: self.version, patience)

    def open(self) -> None:
        self.identify()
        self._send(_RESET, _SYSEX, _CAPABILITY_QUERY, _END_SYSEX)
        self._await(lambda: self._modes)
        outputs, inputs = self.options["outputs"], self.options["inputs"]
        wheel = self.options.get("wheel", {})
        self._read_pins = [*inputs.values(), *wheel.get("pins", ())]
        pins = [(pin, _OUTPUT) for pin in outputs.values()] + [(p, _INPUT) for p in self._read_pins]
        for pin, mode in pins:
            if pin >= len(self._modes) or mode not in self._modes[pin]:
                raise ConversionError(f"the board has no digital pin {pin}. Choose another.")
            if [other for other, _ in pins].count(pin) > 1:
                raise ConversionError(f"pin {pin} has two uses. Give each its own.")
        for pin, mode in pins:
            self._send(_PIN_MODE, pin, mode)
        for name, pin in outputs.items():
            self.output(name, partial(self._switch, pin))
            self._hub.outputs[name].set(name == "brake")
        self._inputs = {pin: self.input(name) for name, pin in inputs.items()}
        if lick := self.options.get("lick"):
            self._lick = lick_sensor(self, self._hub, lick)
        if wheel:
            self._moved, self._step = self.wheel(), cm_per_pulse(self.log, wheel)
        self._running = True

    def start(self) -> None:
        for port in {pin // 8 for pin in self._read_pins}:
            self._send(_REPORT_DIGITAL | port, 1)
        if lick := self.options.get("lick"):
            self._analog[lick["analog"]] = self._lick
            self._send(_SYSEX, _SAMPLING, 2, 0, _END_SYSEX, _REPORT_ANALOG | lick["analog"], 1)

    def poll(self) -> bool:
        if self.log.now() >= self._next_beat:
            self._next_beat = self.log.now() + HEARTBEAT
            self._send(_VERSION)
        return self._receive()

    def close(self) -> None:
        if not self._link:
            return
        try:
            if self._running:  # no reset, which would release the brake
                for port in {pin // 8 for pin in self._read_pins}:
                    self._send(_REPORT_DIGITAL | port, 0)
                for channel in self._analog:
                    self._send(_REPORT_ANALOG | channel, 0)
                self._modes = []
                self._send(_SYSEX, _CAPABILITY_QUERY, _END_SYSEX)  # answered after the last reading
                due = self.log.now() + 0.75
                while not self._modes and self.log.now() < due:
                    self._receive()
        finally:
            self._link.close()

    def _send(self, *message: int) -> None:
        assert self._link
        self._link.write(bytes(message))

    def _switch(self, pin: int, on: bool) -> None:
        port, bit = divmod(pin, 8)
        with self._lock:
            levels = self._ports[port] = self._ports.get(port, 0) & ~(1 << bit) | on << bit
            self._send(_DIGITAL | port, levels & 0x7F, levels >> 7)

    def _await(self, answered: Callable[[], object], patience: float = BOOT_TIME) -> None:
        due = self.log.now() + patience
        while not answered():
            if self.log.now() > due:
                raise ConversionError(
                    f"no Firmata board answers on {self.options['port']}. Check the port and the "
                    "baud rate, and upload StandardFirmata."
                )
            self._hub.raise_if_stopped()
            self.poll()

    def _receive(self) -> bool:
        assert self._link
        data, at = self._rest + self._link.read(), 0
        for match in _MESSAGE.finditer(data):
            if match.start() > at and self._running:
                self._count_corrupt()
            self._handle(match[0])
            at = match.end()
        self._rest = data[at:][-4096:]  # damage is counted when the next whole message arrives
        return at > 0

    def _handle(self, message: bytes) -> None:
        kind, channel = message[0] & 0xF0, message[0] & 0x0F
        value = message[1] | message[2] << 7
        if kind == _DIGITAL and self._running:
            self._levels |= {channel * 8 + bit: bool(value >> bit & 1) for bit in range(8)}
            for pin, report in self._inputs.items():
                if pin // 8 == channel:
                    report(self._levels[pin])
            if "wheel" in self.options:
                self._turn()
        elif kind == _ANALOG and channel in self._analog:
            if self._readings.get(channel) != value:
                self._readings[channel] = value
                self._analog[channel](value)
        elif message[0] == _VERSION:
            self.version = f"{message[1]}.{message[2]}"
        elif message[:2] == bytes([_SYSEX, _CAPABILITIES]):
            self._modes = [set(pin[::2]) for pin in message[2:-1].split(b"\x7f")[:-1]]
        elif message[:2] == bytes([_SYSEX, _FIRMWARE]) and self._running:
            raise ConversionError("it restarted. Check its power.")

    def _turn(self) -> None:
        a, b = self.options["wheel"]["pins"]
        if a in self._levels and b in self._levels:
            before, self._quarter = self._quarter, _QUARTERS[self._levels[a], self._levels[b]]
            turn = 0 if before is None else (self._quarter - before) % 4
            if turn == 2:
                self._hub.warn(f"{self.name} missed steps of the wheel, so distances are short.")
            elif turn:
                self._moved(self._step if turn == 1 else -self._step)
