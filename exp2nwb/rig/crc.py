"""The checksum of a motor's label."""

from exp2nwb.model.errors import ConversionError


def crc32_xfer(text: str) -> int:
    """CRC-32/XFER: polynomial 0xAF, from 0, with no reflection and no final XOR."""
    if not text.isascii():
        raise ConversionError(f"{text!r} has no checksum, as it is not ASCII. Use plain letters.")
    crc = 0
    for byte in text.encode("ascii"):
        crc ^= byte << 24
        for _ in range(8):
            crc = (crc << 1 & 0xFFFFFFFF) ^ (0xAF if crc >> 31 else 0)
    return crc
