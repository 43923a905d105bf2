"""Working the valve, the brake and the motors with no session."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.rig.adapters.zaber import Zaber
from exp2nwb.rig.calibration import Calibration, fit, load_calibration, save_calibration
from exp2nwb.rig.config import RigConfig
from exp2nwb.rig.hardware import Hardware
from exp2nwb.rig.hub import Hub, Stopped
from exp2nwb.rig.mounting import Motors
from exp2nwb.rig.recorder import Recorder
from exp2nwb.rig.signals import Ask, agrees, handling_signals

ACTIONS = """\
valve open SECONDS     fill or flush the line, for up to 120 s
valve close
valve reward [COUNT]   give rewards; 200 check the calibration
brake on|off
motors                 show where they are
motors home
motors POSITION        go to park, mount or another named position
motors MOTOR STEPS     move one motor to a position
calibrate              measure the valve's power law"""
PULSES_MS = (15.0, 30.0, 45.0, 60.0)
_CALIBRATION_PULSES = 500
_GAP = 0.2  # seconds between pulses, in which the valve settles
_LONGEST_OPENING = 120.0  # seconds
_UNUSED = ("camera", "unity", "microscope")


class Workshop:
    def __init__(
        self, config: RigConfig, hardware: Hardware, ask: Ask, say: Callable[[str], None]
    ) -> None:
        self._config, self._hub, self._ask, self._say = config, hardware.hub, ask, say
        self._motors = Motors(hardware.of_kind(Zaber))
        self.weigh: Callable[[], float] | None = None  # a simulated scale, in grams

    def converse(self) -> None:
        self._say(f"{ACTIONS}\nquit")
        while (line := self._ask("maintain>")) and line.strip() not in ("quit", "q", "exit"):
            self._hub.raise_if_stopped()
            try:
                self.do(line.split())
            except ConversionError as error:
                self._say(f"error: {error}")

    def do(self, words: Sequence[str], alone: bool = False) -> None:
        """With `alone`, the rig returns to its safe state as soon as this returns."""
        match words:
            case []:
                pass
            case ["valve", "open", seconds]:
                self._open_valve(_number(seconds, _LONGEST_OPENING))
            case ["valve", "close"]:
                self._hub.output("valve").set(False)
                self._say("The valve is closed.")
            case ["valve", "reward", *count] if len(count) < 2:
                pulses = math.ceil(_number(count[0] if count else "1", 1000))
                volume = self._config.water.reward_ul
                self._pulse(load_calibration(self._config).pulse(volume), pulses)
                self._say(
                    f"Gave {pulses} × {volume:g} µL, which weighs {pulses * volume / 1e3:g} g."
                )
            case ["brake", ("on" | "off") as state]:
                self._hub.output("brake").set(state == "on")
                self._say(f"The brake is {state}.")
                if alone and state == "off":
                    self._ask("Press Enter to engage it again.")
            case ["motors", *rest] if len(rest) < 3:
                self._work_motors(rest)
            case ["calibrate"]:
                self.calibrate(PULSES_MS, None)
            case _:
                raise ConversionError(f"{' '.join(words)!r} is no action. Choose from:\n{ACTIONS}")

    def calibrate(self, pulses_ms: Sequence[float], count: int | None) -> None:
        self._hub.require("valve")
        count = count or (5 if self.weigh else _CALIBRATION_PULSES)  # the virtual scale is exact
        lengths = sorted({round(_number(str(ms), 1000) * 1000) for ms in pulses_ms})
        fit({length: float(length) for length in lengths})  # refuse bad lengths before any water
        points = {}
        for length in lengths:
            question = f"Is an empty, tared tube under the port, for {count} × {length / 1e3:g} ms?"
            if not (self.weigh or agrees(self._ask, question)):
                raise ConversionError("the calibration was given up, and the old one stays.")
            before = self.weigh() if self.weigh else 0.0
            self._pulse(length, count)
            grams = self.weigh() - before if self.weigh else self._grams(count)
            points[length] = grams * 1000 / count
            self._say(f"{length / 1e3:g} ms: {points[length]:.3f} µL a pulse")
        report_fit(fit(points), None if self.weigh else self._config, self._say)

    def _grams(self, count: int) -> float:
        while answer := self._ask("The water's weight in grams:"):
            try:
                return _number(answer.strip().replace(",", "."), count * 0.2)  # 200 µL a pulse
            except ConversionError as error:
                self._say(f"error: {error}")
        raise ConversionError("no weight was given, and the old calibration stays.")

    def _open_valve(self, seconds: float) -> None:
        valve = self._hub.output("valve")
        self._say(f"The valve is open for {seconds:g} s; Ctrl-C closes it.")
        try:
            valve.set(True)
            self._hub.sleep(seconds)
        finally:
            valve.set(False)

    def _pulse(self, microseconds: int, count: int) -> None:
        valve, ended = self._hub.output("valve"), []
        valve.finish = lambda: ended.append(True)
        for number in range(count):
            self._hub.raise_if_stopped()
            valve.pulse(microseconds / 1e6)
            due = time.monotonic() + microseconds / 1e6 + 2
            while len(ended) <= number:
                if time.monotonic() > due:
                    raise ConversionError("the board did not confirm a pulse. Check its cable.")
                self._hub.sleep(0.005)
            self._hub.sleep(_GAP)

    def _work_motors(self, words: Sequence[str]) -> None:
        motors = self._motors
        if not motors:
            raise ConversionError("the rig has no motors. Add a zaber device to the rig file.")
        if words:
            targets = {} if words == ["home"] else self._targets(words)
            motors.check(targets)
            moves = ", ".join(f"{name} to {target}" for name, target in targets.items())
            question = f"Is the way clear to move {moves}?" if moves else "Is the rig EMPTY?"
            if not agrees(self._ask, question):
                raise ConversionError("nothing moved. Answer y to move.")
            if targets:
                motors.move(targets, withdrawing=words[0] in ("park", "mount"))
            else:
                motors.home(again=True)
        for name, motor in motors.by_name().items():
            lowest, highest = motor.limits
            homed = "" if motor.axis.is_homed() else ", not homed"
            self._say(f"{name}: {motor.position()} (from {lowest} to {highest}{homed})")

    def _targets(self, words: Sequence[str]) -> dict[str, int]:
        if len(words) == 1:
            return self._motors.named(words[0])
        name, steps = words
        if name not in (known := self._motors.by_name()):
            raise ConversionError(f"there is no motor {name}. Choose from {listing(known)}.")
        try:
            return {name: int(steps)}
        except ValueError:
            raise ConversionError(f"{steps!r} is no position. Give whole steps.") from None


@contextmanager
def workshop(config: RigConfig, say: Callable[[str], None], motors: bool) -> Iterator[Workshop]:
    unused = _UNUSED if motors else (*_UNUSED, "zaber")
    devices = [device for device in config.devices if device.adapter not in unused]
    with TemporaryDirectory() as scratch, Recorder(scratch) as log:
        hub = Hub(log, dataclasses.replace(config.water, tone_s=0.0))
        try:
            with handling_signals(hub) as ask, Hardware(devices, hub) as hardware:
                yield Workshop(config, hardware, ask, say)
        except Stopped:
            hub.fail(f"stopped by {hub.reason}." if not hub.failures else hub.failures[0])
    if hub.failures:
        raise ConversionError(*hub.failures)


def fit_typed(points: Sequence[str]) -> Calibration:
    """The fit of measurements typed as MILLISECONDS=MICROLITRES."""
    measured = {}
    for point in points:
        ms, equals, volume = point.partition("=")
        if not equals:
            raise ConversionError(f"{point!r} is no measurement. Write ms=µL, such as 15=1.86.")
        if (length := round(_number(ms, 1000) * 1000)) in measured:
            raise ConversionError(f"{ms} ms is given twice. Give the mean of its volumes.")
        measured[length] = _number(volume, 1000)
    return fit(measured)


def report_fit(law: Calibration, config: RigConfig | None, say: Callable[[str], None]) -> None:
    say(f"µL = {law.scale:.5g} × µs^{law.exponent:.6f}")
    for length, volume in law.points.items():
        say(f"  {length / 1e3:g} ms: measured {volume:.3f} µL, fitted {law.volume(length):.3f} µL")
    if config and isinstance(file := config.water.calibration, Path):
        save_calibration(law, file)
        say(f"Saved to {file}.")
    else:
        points = ", ".join(f"{length}: {volume:.6g}" for length, volume in law.points.items())
        say(f"In the rig file, under `water`, write:\n  calibration: {{{points}}}")


def _number(text: str, most: float) -> float:
    try:
        if 0 < (number := float(text)) <= most:
            return number
    except ValueError:
        pass
    raise ConversionError(f"{text!r} will not do. Give a number above 0, up to {most:g}.")
