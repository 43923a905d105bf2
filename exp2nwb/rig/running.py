"""`rig run`: what comes before and after the live session."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.rig import records
from exp2nwb.rig.config import RigConfig, check_folder_name
from exp2nwb.rig.log_format import LOG_NAME
from exp2nwb.rig.session import Outcome, Session
from exp2nwb.rig.simulator.process import chosen_rig
from exp2nwb.rig.tasks import Task, choose_task
from exp2nwb.rig.tasks.experiment import load_plan, trial_plan

_TRIAL_SECONDS = 60.0  # of a simulated experiment that has no file and no duration


@dataclass
class Order:
    """The command line's wishes. Without `rig`, the rig is simulated."""

    task: str
    animal: str
    rig: Path | None = None
    out: Path | None = None
    duration: float | None = None
    options: Sequence[str] = ()
    experiment: Path | None = None
    project: str | None = None
    user: str | None = None
    weight: float | None = None
    given: float | None = None


def nwb_file(folder: Path) -> Path:
    named = folder if folder.name not in ("", "..") else folder.resolve()
    return named.with_name(f"{named.name}.nwb")


def run_session(order: Order) -> tuple[Path, Outcome]:
    """The session's folder, and how it went. All that can be checked is, before it starts."""
    check_folder_name(order.animal, "animal")
    if order.project:
        check_folder_name(order.project, "project")
    for flag, value in (("duration", order.duration), ("weight", order.weight)):
        if value is not None and not 0 < value < math.inf:
            raise ConversionError(f"--{flag} is {value:g}. Give a number above 0.")
    if order.given is not None and not 0 <= order.given < math.inf:
        raise ConversionError(f"--given is {order.given:g}. Give the mL, which are 0 or more.")
    task = _task(order)
    with chosen_rig(order.rig) as (config, simulator):
        now = datetime.now(UTC)
        local = now.astimezone(config.timezone)
        home = _animal_folder(order, config)
        folder = _new_folder(order, config, home, now)
        if config.water_sheet:
            records.check_water(config.water_sheet, order.animal, local)
        spare = config.file.parent / "motor_positions" / f"{order.animal}.json"
        positions = home / "motor_positions.json" if home else spare if order.rig else None
        metadata = _metadata(order, config, task, local)
        session = Session(config, task, order.animal, folder, positions, metadata)
        if simulator:
            session.ask = lambda question: "y"  # no animal is in the way
            simulator.save_counts(folder / "simulator.json")
        outcome = session.run()
    if config.water_sheet:
        try:
            records.append_water(
                config.water_sheet,
                order.animal,
                local,
                dispensed_ml=outcome.water_ml,
                given_ml=order.given,
                weight_g=order.weight,
                task=task.name,
                session=folder.resolve().name,
                experimenter=order.user,
            )
        except ConversionError as error:
            outcome.failures += error.problems
    return folder, outcome


def _task(order: Order) -> Task:
    given: dict[str, Any] = {}
    if order.task != "experiment":
        if order.experiment:
            raise ConversionError("--experiment is only for the task experiment. Leave it out.")
    elif order.experiment:
        given["plan"] = load_plan(order.experiment)
    elif order.rig:
        raise ConversionError("an experiment needs its states. Add --experiment FILE.")
    else:
        given["plan"] = trial_plan(order.duration or _TRIAL_SECONDS)
    task = choose_task(order.task, order.options, given)
    if order.duration and (order.experiment or "plan" not in given):
        task.options["maximum_time"] = order.duration / 60
    return task


def _animal_folder(order: Order, config: RigConfig) -> Path | None:
    project = order.project or config.project
    if order.rig is None:
        return None if order.out else Path(project or "simulated", order.animal)
    return config.root / project / order.animal if config.root and project else None


def _new_folder(order: Order, config: RigConfig, home: Path | None, now: datetime) -> Path:
    if order.out:
        folder = order.out
    elif home:
        folder = home / now.strftime("%Y-%m-%d-%H-%M-%S-%f")
    else:
        raise ConversionError(
            f"{config.file}: it needs `root` and `project` to say where sessions go. Add them, "
            "or give --out."
        )
    for taken in (folder / LOG_NAME, nwb_file(folder)):
        if taken.exists():
            raise ConversionError(f"{taken} exists, and is never replaced. Give another --out.")
    if folder.is_file():
        raise ConversionError(f"{folder} is a file. Give a folder for --out.")
    if re.search(r"(?i)\.nwb$", folder.name):
        raise ConversionError(f"--out names the session's folder. Give {folder.with_suffix('')}.")
    return folder


def _metadata(order: Order, config: RigConfig, task: Task, now: datetime) -> dict[str, Any]:
    facts: dict[str, Any] = {
        "session_description": f"The task {task.name}, on {config.name}.",
        "general.subject.subject_id": order.animal,
    }
    if order.rig is None:
        facts |= {f"general.subject.{key}": value for key, value in _VIRTUAL_MOUSE.items()}
    if config.surgery_sheet or config.water_sheet:
        sheets = (config.surgery_sheet, config.water_sheet)
        facts |= records.subject_metadata(order.animal, *sheets, now, config.timezone)
    if order.weight:
        facts["general.subject.weight"] = f"{order.weight:g} g"
    if order.given is not None:
        facts["general.notes"] = f"Water given by hand: {order.given:g} mL."
    if order.user:
        facts["general.experimenter"] = [order.user]
    return facts


_VIRTUAL_MOUSE = {
    "description": "The simulator's virtual mouse. No animal took part.",
    "species": "Mus musculus",
    "sex": "U",
    "age": "P90D",
}
