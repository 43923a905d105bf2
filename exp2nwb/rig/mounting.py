"""Bringing the motors to the animal and away again. Every move is asked for first."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.rig.adapters.zaber import Motor, Zaber
from exp2nwb.rig.signals import Ask, agrees
from exp2nwb.storage.atomic import replacing
from exp2nwb.storage.text import read_text


class Motors:
    """All the chains. They move in the rig file's order, and withdraw in the opposite one."""

    def __init__(self, chains: Sequence[Zaber]) -> None:
        self._all = [(chain, motor) for chain in chains for motor in chain.motors]

    def __bool__(self) -> bool:
        return bool(self._all)

    def positions(self) -> dict[str, int]:
        return {motor.name: motor.position() for _, motor in self._all}

    def by_name(self) -> dict[str, Motor]:
        return {motor.name: motor for _, motor in self._all}

    def named(self, position: str) -> dict[str, int]:
        found = {m.name: m.positions[position] for _, m in self._all if position in m.positions}
        if not found:
            known = dict.fromkeys(name for _, motor in self._all for name in motor.positions)
            raise ConversionError(f"no motor has a position {position}. Use {listing(known)}.")
        return found

    def check(self, targets: Mapping[str, int]) -> None:
        for _, motor in self._all:
            if motor.name in targets:
                motor.check(targets[motor.name])

    def home(self, again: bool = False) -> None:
        for chain, motor in reversed(self._all):
            if again or not motor.axis.is_homed():
                chain.home(motor)

    def move(self, targets: Mapping[str, int], withdrawing: bool) -> None:
        self.check(targets)
        for chain, motor in reversed(self._all) if withdrawing else self._all:
            if motor.name in targets:
                chain.move(motor, targets[motor.name])

    def lock(self) -> None:
        for _, motor in self._all:
            motor.axis.park()


def mount(motors: Motors, animal: str, file: Path | None, ask: Ask) -> None:
    last = _last_positions(file) if file and file.exists() else {}
    try:
        motors.check(last)
    except ConversionError as error:
        raise ConversionError(f"{file}: {error} Or delete this file.") from error
    if not agrees(ask, "Is the rig EMPTY, so that the motors may home and go to mount?"):
        raise ConversionError("the motors may not move, so no session began. Answer y to go on.")
    motors.home()
    motors.move(motors.named("mount"), withdrawing=True)
    if last and agrees(ask, f"Mount {animal}. May the motors go to its last position?"):
        motors.move(last, withdrawing=False)
    if not agrees(ask, f"Is {animal} in place, with the motors adjusted? Start?"):
        raise ConversionError("no session began. The motors are locked where they are.")
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as partial:
            content = {"version": 1, "positions": last | motors.positions()}
            partial.write_text(json.dumps(content, indent=2) + "\n", "utf-8")


def unmount(motors: Motors, animal: str, ask: Ask) -> None:
    if agrees(ask, f"May the motors go to mount, so that {animal} can come off?"):
        try:
            motors.move(motors.named("mount"), withdrawing=True)
            if agrees(ask, "Is the rig EMPTY, so that the motors may go to park?"):
                motors.move(motors.named("park"), withdrawing=True)
        finally:
            motors.lock()


def _last_positions(file: Path) -> dict[str, int]:
    try:
        content = json.loads(read_text(file))
        if content["version"] != 1:
            raise ConversionError(f"{file}: version {content['version']} is later than 1. Upgrade.")
        if any(type(position) is not int for position in content["positions"].values()):
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ConversionError(
            f"{file}: it is damaged. Delete it, and set the motors by hand."
        ) from error
    return content["positions"]
