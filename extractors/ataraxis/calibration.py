"""The constants that turn counts into units: from the options, or else the hardware file."""

from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors.ataraxis.documents import Document, load

from exp2nwb import ConversionError, Session

CONSTANTS = {
    "cm_per_pulse": "centimetres run for each pulse of the wheel's encoder",
    "lick_threshold": "the lowest reading of the lick sensor that is a contact, in ADC counts",
    "valve_scale_coefficient": "a, in microlitres = a * (microseconds open) ** b",
    "valve_nonlinearity_exponent": "b of the same",
    "torque_per_adc_unit": "newton centimetres for each count of the torque sensor",
    "maximum_brake_strength": "the brake's torque when on, in newton centimetres",
    "minimum_brake_strength": "the brake's torque when off, in newton centimetres",
    "screens_initially_on": "true or false",
}


def spellings(name: str) -> list[str]:
    """Files before sl-experiment 4 spell the brake `break`."""
    return list(dict.fromkeys([name, name.replace("brake", "break")]))


class Calibration:
    def __init__(self, session: Session, hardware: Document) -> None:
        self._session, self.file = session, hardware
        if named := _options.text(session, "hardware"):
            paths = (session.root / named, Path(named))
            self.file = load(session, next(filter(Path.is_file, paths), paths[0]))
            session.claim(self.file.path)
        # Each option is checked, whether or not its module ran.
        self._stated = {name: self._option(name) for name in CONSTANTS}

    def _option(self, name: str) -> float | None:
        key = next((key for key in spellings(name) if key in self._session.options), None)
        if key is None:
            return None
        if name == "screens_initially_on":
            return _options.flag(self._session, key)
        return _options.number(self._session, key, positive=not name.startswith("minimum"))

    def _key(self, name: str) -> str | None:
        return next((key for key in spellings(name) if key in self.file.content), None)

    def value(self, name: str) -> float | None:
        key = self._key(name)
        if self._stated[name] is not None or key is None or not (text := self.file.text(key)):
            return self._stated[name]
        if name == "screens_initially_on":
            if text.lower() not in ("true", "false"):
                raise ConversionError(f"{self.file.path}: {key} is {text!r}. Give true or false.")
            return text.lower() == "true"
        number = self.file.number(key) or 0.0
        if number <= 0 and not name.startswith("minimum"):
            raise ConversionError(f"{self.file.path}: {key} is {text}. Give a number above 0.")
        return number

    def is_switched_off(self, names: tuple[str, ...]) -> bool:
        """A null is how the rig says that a session does not use a module."""
        return bool(names) and all(self._key(n) and self.value(n) is None for n in names)

    def require(self, module: str, names: tuple[str, ...]) -> list[float]:
        if missing := [name for name in names if self.value(name) is None]:
            where = (
                f"{self.file.path} does not give it"
                if self.file.path.is_file()
                else "there is no hardware_configuration.yaml or hardware_state.yaml beside the log"
            )
            raise ConversionError(
                *(
                    f"{self._session.path}: the {module} needs {name} ({CONSTANTS[name]}), and "
                    f"{where}. Set it with -O {name}=VALUE, or leave the data out with "
                    f"-O skip={module}."
                    for name in missing
                )
            )
        return [self.value(name) or 0.0 for name in names]
