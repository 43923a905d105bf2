"""A sequence of rest and run states in a virtual track, under the microscope."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from exp2nwb.rig.checked_yaml import checked, read_mapping
from exp2nwb.rig.task_rig import Rig, start_track


@dataclass(frozen=True)
class State:
    name: str
    running: bool
    seconds: float
    code: int | None = None


@dataclass(frozen=True)
class Plan:
    cues: dict[int, float]  # cm, by code
    states: list[State]


def experiment(rig: Rig, plan: Plan) -> None:
    track = start_track(rig, plan.cues)
    if rig.has("microscope"):
        rig.start_imaging()
    rig.log.describe(
        "epochs",
        description="The experiment's states.",
        columns={
            "label": "The state's name.",
            "state": "rest: brake on and screens off. run: the wheel drives the track.",
            "code": "The experiment's own code for the state.",
        },
    )
    for number, state in enumerate(plan.states, 1):
        kind = "run" if state.running else "rest"
        for output, on in (("brake", not state.running), ("screens", state.running)):
            if rig.has(output):
                rig.switch(output, on)
        track.set_moving(state.running)
        rig.show("state", f"{state.name} ({kind}), {number} of {len(plan.states)}")
        code: dict[str, Any] = {} if state.code is None else {"code": state.code}
        rig.log.begin("epochs", label=state.name, state=kind, tags=[state.name], **code)
        try:
            rig.wait(state.seconds)
        finally:
            rig.log.end("epochs")


def trial_plan(seconds: float) -> Plan:
    """A short experiment in the simulator's track."""
    parts = [("baseline", False, 0.15), ("task", True, 0.7), ("cooldown", False, 0.15)]
    states = [State(name, running, share * seconds) for name, running, share in parts]
    return Plan(dict.fromkeys(range(5), 30.0), states)


def load_plan(file: Path) -> Plan:
    """Read our layout, or that of sl-experiment."""
    content = read_mapping(file)
    if "experiment_states" in content:
        keys = checked(content, _SUN_LAB, file)
        cues = keys["cue_map"]
        states = [
            State(name, s["vr_state_code"] == 2, s["state_duration_s"], s["experiment_state_code"])
            for name, s in keys["experiment_states"].items()
        ]
    else:
        keys = checked(content, _OURS, file)
        cues = keys["cues"]
        states = [
            State(s.get("name", s["state"]), s["state"] == "run", s["seconds"])
            for s in keys["states"]
        ]
    return Plan({int(code): float(cm) for code, cm in cues.items()}, states)


def _mapping(description: str, optional: tuple[str, ...] = (), **keys: Any) -> dict[str, Any]:
    return {
        "description": description,
        "type": "object",
        "properties": keys,
        "required": [key for key in keys if key not in optional],
        "additionalProperties": False,
    }


_SECONDS = {"description": "Give seconds above 0.", "type": "number", "exclusiveMinimum": 0}
_CUES = {
    "description": "Give each cue's code and its length in cm, as {0: 30, 1: 30}.",
    "type": "object",
    "minProperties": 1,
    "propertyNames": {"description": "A cue's code is a number.", "pattern": "^[0-9]{1,3}$"},
    "additionalProperties": _SECONDS | {"description": "Give its length in cm."},
}
_OURS = _mapping(
    "An experiment has version, cues and states.",
    version={"description": "Write `version: 1`.", "const": 1},
    cues=_CUES,
    states={
        "description": "List the states in their order.",
        "type": "array",
        "minItems": 1,
        "items": _mapping(
            "Write {name: ..., state: rest or run, seconds: ...}.",
            ("name",),
            name={"type": "string"},
            state={"description": "Give rest or run.", "enum": ["rest", "run"]},
            seconds=_SECONDS,
        ),
    },
)
_SUN_LAB = _mapping(
    "An sl-experiment file has cue_map and experiment_states.",
    cue_map=_CUES,
    experiment_states={
        "type": "object",
        "minProperties": 1,
        "additionalProperties": _mapping(
            "A state has two codes and a duration.",
            experiment_state_code={"type": "integer"},
            vr_state_code={"description": "Give 1 for rest, or 2 for run.", "enum": [1, 2]},
            state_duration_s=_SECONDS,
        ),
    },
)
