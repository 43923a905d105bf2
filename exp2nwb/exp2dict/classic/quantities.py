"""Numbers and units that NWB 1 kept as free text."""

import re
from typing import Any

from exp2nwb.exp2dict.classic.work import items_of, text_of

_BASES = {
    "volts": "v volt volts",
    "amperes": "a amp amps ampere amperes",
    "watts": "w watt watts",
    "farads": "f farad farads",
    "ohms": "ohm ohms ω",
    "hertz": "hz hertz",
    "seconds": "s sec second seconds",
    "meters": "m meter meters metre metres",
    "percent": "% percent",
}
_PREFIXES = {"": 0, "k": 3, "M": 6, "G": 9, "m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9, "p": -12}
_SPELT = {
    "kilo": "k",
    "mega": "M",
    "giga": "G",
    "milli": "m",
    "micro": "u",
    "nano": "n",
    "pico": "p",
}


def power_of_ten(unit: str, base: str) -> int | None:
    """-3 for "mV" in volts; None if the unit is not of that kind."""
    unit = unit.strip()
    for word, prefix in _SPELT.items():
        unit = re.sub(f"(?i)^{word}", prefix, unit)
    for prefix, power in _PREFIXES.items():
        if unit.startswith(prefix) and unit[len(prefix) :].lower() in _BASES.get(base, "").split():
            return power
    return None


def scaled(number: Any, power: int) -> Any:
    return number * 10.0**power if power >= 0 else number / 10.0**-power


def number_in(value: Any, base: str, power: int = 0) -> float | None:
    """The number in "910 nanometers", in units of 10**power `base`. Prose has none."""
    text = text_of(value)
    if text is None:
        items = items_of(value)
        return float(items[0]) if len(items) == 1 else None
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?)\s*(\S*)\s*", text)
    own = (power_of_ten(match[2], base) if match[2] else power) if match else None
    return None if not match or own is None else scaled(float(match[1]), own - power)
