"""Which device is on which serial port."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from tempfile import TemporaryDirectory
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.extras import require
from exp2nwb.rig.adapters.ataraxis import Ataraxis
from exp2nwb.rig.adapters.firmata import Firmata
from exp2nwb.rig.adapters.serial_link import BOOT_TIME, SerialLink
from exp2nwb.rig.adapters.zaber import Zaber
from exp2nwb.rig.config import WaterConfig
from exp2nwb.rig.crc import crc32_xfer
from exp2nwb.rig.hub import Hub
from exp2nwb.rig.recorder import Recorder

_MODULES = ("ttl", "wheel", "brake", "lick", "valve", "torque", "screens")  # types 1 to 7


def usb_ports() -> list[str]:
    ports = require("serial.tools.list_ports", "rig", "Finding devices").comports()
    return sorted(port.device for port in ports if port.vid is not None)


def find_devices(ports: Sequence[str]) -> list[dict[str, Any]]:
    """Ask each port who it is, in each protocol. Nothing is moved, switched or stored."""
    with TemporaryDirectory() as scratch, Recorder(scratch) as log:
        hub = Hub(log, WaterConfig(None, 0, 0, None))
        with ThreadPoolExecutor(max(1, len(ports))) as pool:
            return list(pool.map(lambda port: {"port": port, **_identify(port, hub)}, ports))


def _identify(port: str, hub: Hub) -> dict[str, Any]:
    try:
        SerialLink(port, port, 115200).close()
    except ConversionError as error:
        return {"adapter": None, "found": [str(error)]}
    # First without waiting for a board to boot, which most do not need.
    for patience in (0.5, BOOT_TIME):
        # Firmata first: its question is one harmless byte, and it could obey another's.
        for ask in (_firmata, _ataraxis, _zaber)[: 3 if patience < BOOT_TIME else 2]:
            with suppress(Exception):  # any failure means that it speaks something else
                return {"adapter": ask.__name__[1:], "found": ask(port, hub, patience)}
    return {"adapter": None, "found": ["nothing that exp2nwb knows answers"]}


def _ataraxis(port: str, hub: Hub, patience: float) -> list[str]:
    with closing(Ataraxis(port, {"port": port, "baud": 115200}, hub)) as board:
        board.identify(patience)
    names = dict(enumerate(_MODULES, 1))
    modules = [f"{names.get(kind, f'type {kind}')}, id {n}" for kind, n in sorted(board.present)]
    return [f"board id {board.board_id}, generation {board.generation}", *modules]


def _firmata(port: str, hub: Hub, patience: float) -> list[str]:
    with closing(Firmata(port, {"port": port, "baud": 57600}, hub)) as board:
        board.identify(patience)
    return [f"protocol {board.version}"]


def _zaber(port: str, hub: Hub, patience: float) -> list[str]:
    with closing(Zaber(port, {"port": port, "baud": 115200}, hub)) as chain:
        chain.connect()
        return [
            f"address {address}, label {label!r}"
            + (f", checksum {crc32_xfer(label)}" if label and label.isascii() else "")
            for address, label in chain.labels().items()
        ]
