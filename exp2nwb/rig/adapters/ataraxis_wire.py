"""The ataraxis framing: 0x81, length, COBS of the payload, 0, and a big-endian CRC-16."""

from binascii import crc_hqx

from exp2nwb.model.extras import require

cobs = require("cobs.cobs", "rig", "A microcontroller")
_START = 0x81


def frame(payload: bytes) -> bytes:
    body = cobs.encode(payload) + b"\0"
    return bytes([_START, len(payload)]) + body + crc_hqx(body, 0xFFFF).to_bytes(2, "big")


class Decoder:
    """Turns bytes, however they are cut, into payloads. Damage is counted and stepped over."""

    def __init__(self) -> None:
        self.corrupt = 0
        self._rest = b""
        self._in_damage = False

    def feed(self, data: bytes) -> list[bytes]:
        data = self._rest + data
        payloads, at, size = [], 0, len(data)
        while at < size - 1:
            # COBS leaves one zero in a packet, so a wrong length shows without waiting for more.
            delimiter, zero = at + data[at + 1] + 3, data.find(0, at + 2)
            if data[at] != _START or (zero != delimiter and (zero >= 0 or size > delimiter)):
                self.corrupt += not self._in_damage
                self._in_damage = True
                following = data.find(_START, at + 1)
                at = size if following < 0 else following
                continue
            if delimiter + 3 > size:
                break
            try:
                if crc_hqx(data[at + 2 : delimiter + 3], 0xFFFF) or not data[at + 1]:
                    raise cobs.DecodeError
                payloads.append(cobs.decode(data[at + 2 : delimiter]))
                at, self._in_damage = delimiter + 3, False
            except cobs.DecodeError:
                self.corrupt += 1
                # Its checksum may have lost a byte, and the next packet begin within it.
                at, self._in_damage = delimiter + 1, True
        self._rest = data[at:]
        return payloads
