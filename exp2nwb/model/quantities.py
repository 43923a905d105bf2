"""Numbers with units, as people type them. Units are compared, and never converted."""

import re

from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.values import Typed

_NUMBER = r"[+-]?(?:[0-9]+(?:[.,][0-9]+)*\.?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
# Without a space only these count as units: 2P, 20x and 5A are as likely to be names.
_CLOSE_UNIT = r"%|°[CF]?|[pnuµμmck](?:m|s|g|l|L|V|A|W)|[kMG]?Hz|deg|dB|px|min"
_QUANTITY = re.compile(rf"({_NUMBER})(?:\s+((?:1/|[^\W\d_]|[%°])\S*)|({_CLOSE_UNIT}))")
_SYMBOLS = {
    "micron": "um",
    "meter": "m",
    "metre": "m",
    "second": "s",
    "sec": "s",
    "minute": "min",
    "hour": "h",
    "gram": "g",
    "liter": "l",
    "litre": "l",
    "volt": "V",
    "ampere": "A",
    "watt": "W",
    "hertz": "Hz",
    "ohm": "Ω",
    "degree": "°",
    "deg": "°",
    "percent": "%",
    "pixel": "px",
}
_PREFIXES = {
    "": "",
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
}
_SPELT = {
    f"{prefix}{name}{plural}": letter + symbol
    for name, symbol in _SYMBOLS.items()
    for prefix, letter in _PREFIXES.items()
    for plural in ("", "s")
}


def split_quantity(text: str) -> tuple[int | float, str] | None:
    """The number and the unit of a text such as `488 nm`; None for any other text."""
    match = _QUANTITY.fullmatch(text.strip().replace("−", "-"))
    if not match:
        return None
    if "," in match[1]:
        raise ConversionError(
            f"the comma in {text!r} may mark decimals or thousands. Write the number with a "
            "decimal point and no comma."
        )
    number = guess(Typed.of(match[1]))
    return None if isinstance(number, str) else (number, match[2] or match[3])


def same_unit(first: str, second: str) -> bool:
    """Whether both spell one unit. Case counts, as mW is not MW."""
    return _symbol(first) == _symbol(second)


def _symbol(unit: str) -> str:
    unit = re.sub("[µμ]", "u", unit.strip()).replace("²", "2").replace("³", "3").replace("^", "")
    unit = re.sub(r"[^\W\d_]+", lambda word: _SPELT.get(word[0].lower(), word[0]), unit)
    return re.sub(r"\b([num]?)L\b", r"\1l", unit).replace("degC", "°C")
