"""A microcontroller that runs ataraxis firmware, of either generation."""

import struct
from collections.abc import Callable

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.rig.adapter import Adapter
from exp2nwb.rig.adapters import ataraxis_modules as modules
from exp2nwb.rig.adapters.ataraxis_wire import Decoder, frame
from exp2nwb.rig.adapters.serial_link import BOOT_TIME, HEARTBEAT, SerialLink

# Messages from the board, by their codes in generation A. In B each is one lower.
_DATA, _KERNEL_DATA, _STATE, _KERNEL_STATE, _RECEIVED, _BOARD_ID, _MODULE_ID = range(7, 14)
_RESET, _IDENTIFY, _LIST_MODULES, _KEEP_ALIVE = (bytes([4, 0, code]) for code in (2, 3, 4, 5))
_UNLOCK = bytes([6, 0, 0, 0])
_SET_UP, _RECEIVE_ERROR = 1, 3
_FAULTS = {2: "its set-up failed", 4: "it could not send", 5: "it did not know a message"}
_REFUSALS = ("it refused a module's parameters", "it did not know a command", "a module is absent")
_KERNEL_FAULTS = {
    "A": _FAULTS | dict(enumerate(_REFUSALS, 8)),
    "B": _FAULTS | dict(enumerate(_REFUSALS, 7)) | {10: "it missed our keepalive and reset"},
}
_NUMBERS = {2: struct.Struct("<B"), 7: struct.Struct("<H"), 17: struct.Struct("<I")}
_PATIENCE = 2.0  # seconds for an answer during start-up


class Ataraxis(Adapter):
    generation = ""
    board_id = 0
    _link: SerialLink | None = None
    _running = _in_doubt = False

    def identify(self, patience: float = BOOT_TIME) -> None:
        """Learn the board's id, generation and modules, and change nothing on it."""
        self._link = SerialLink(self.name, self.options["port"], self.options["baud"])
        self._decoder, self._modules = Decoder(), dict[tuple[int, int], modules.Module]()
        self.present: set[tuple[int, int]] = set()
        self._heard: set[tuple[int, int]] = set()
        self._next_beat = 0.0
        due = self.log.now() + patience
        while not self.generation:
            if self.log.now() > due:
                raise ConversionError(
                    f"no ataraxis board answers on {self.options['port']}. Check the port, the "
                    "baud rate and the firmware."
                )
            self._hub.raise_if_stopped()
            self._beat()
            for payload in self._decoder.feed(self._link.read()):
                if len(payload) == 2 and payload[0] in (_BOARD_ID, _BOARD_ID - 1):
                    self.generation = "A" if payload[0] == _BOARD_ID else "B"
                    self.board_id = payload[1]
        self.send(_LIST_MODULES)
        self._ask(bytes([4, 1, 3]), (_RECEIVED, 1))  # answered in order, so the list is whole

    def open(self) -> None:
        self.identify()
        if self.options.get("id", self.board_id) != self.board_id:
            raise ConversionError(
                f"the board on {self.options['port']} has id {self.board_id}, not "
                f"{self.options['id']}. The ports may be swapped; see `exp2nwb rig devices`."
            )
        wanted = list(modules.configured(self.options))
        addresses = [(kind.TYPE, options["id"]) for kind, _, options in wanted]
        for (_, name, _), address in zip(wanted, addresses, strict=True):
            if address not in self.present or addresses.count(address) > 1:
                raise ConversionError(
                    f"{name} needs module {address} to itself, and the board has (type, id) "
                    f"{listing(sorted(self.present))}. Correct the id in the rig file."
                )
        self._ask(_RESET, (_KERNEL_STATE, _SET_UP))
        if self.generation == "A":
            self.send(_UNLOCK)
        self._decoder.corrupt, self._running = 0, True  # a killed run may have left half a packet
        for (kind, name, options), address in zip(wanted, addresses, strict=True):
            self._modules[address] = kind(self, self._hub, name, options)
        self._ask(bytes([4, 2, 3]), (_RECEIVED, 2))

    def poll(self) -> bool:
        self._beat()
        for module in self._modules.values():
            module.tick()
        return self._receive()

    def start(self) -> None:
        for module in self._modules.values():
            module.start()

    def settled(self) -> bool:
        return all(module.settled() for module in self._modules.values())

    def close(self) -> None:
        if not self._link:
            return
        try:
            if self._running:
                # A reset stops the sensors. What they sent before its receipt is still logged.
                self._running = False
                self._ask(bytes([4, 3, 2]), (_RECEIVED, 3), patience=0.75)
        finally:
            self._link.close()

    def send(self, *payloads: bytes) -> None:
        assert self._link
        self._link.write(b"".join(map(frame, payloads)))

    def confirmed_output(
        self, name: str, switch: Callable[[bool], object], pulse: Callable[[float], object] | None
    ) -> modules.Output:
        return self._output(name, switch, pulse, confirms=True)

    def _beat(self) -> None:
        if self.log.now() >= self._next_beat:
            self._next_beat = self.log.now() + HEARTBEAT
            self.send(_IDENTIFY, *[_KEEP_ALIVE] * (self.generation == "B"))
            if self._in_doubt:
                self._in_doubt = False
                for module in self._modules.values():
                    module.insist()

    def _ask(self, question: bytes, answer: tuple[int, int], patience: float = _PATIENCE) -> None:
        self._heard.clear()
        self.send(question)
        due = self.log.now() + patience
        while answer not in self._heard:
            if self.log.now() > due:
                raise ConversionError("it stopped answering. Check its cable and power.")
            self._receive()

    def _receive(self) -> bool:
        assert self._link
        payloads = self._decoder.feed(self._link.read())
        shift = self.generation == "B"
        for payload in payloads:
            try:
                self._handle(payload[0] + shift, payload)
            except (IndexError, KeyError, struct.error):  # intact, but no message that we know
                self._decoder.corrupt += 1
        if self._decoder.corrupt and self._modules:
            self._count_corrupt(self._decoder.corrupt)
            self._decoder.corrupt, self._in_doubt = 0, True
        return bool(payloads)

    def _handle(self, code: int, payload: bytes) -> None:
        if code in (_DATA, _STATE):
            if module := self._modules.get((payload[1], payload[2])):
                value = _NUMBERS[payload[5]].unpack(payload[6:])[0] if code == _DATA else 0
                module.receive(payload[3], payload[4], value)
        elif code in (_KERNEL_DATA, _KERNEL_STATE):
            event = payload[2]
            self._heard.add((_KERNEL_STATE, event))
            if event == _RECEIVE_ERROR:
                self._decoder.corrupt += 1
            elif fault := _KERNEL_FAULTS[self.generation].get(event):
                if self._running:
                    raise ConversionError(f"{fault}. Check that the firmware fits the rig file.")
            elif event == _SET_UP and self._running:
                raise ConversionError("it restarted. Check its power.")
        elif code == _MODULE_ID:
            self.present.add((payload[2], payload[1]))
        elif code == _RECEIVED:
            self._heard.add((code, payload[1]))
        elif code != _BOARD_ID:
            self._decoder.corrupt += 1
