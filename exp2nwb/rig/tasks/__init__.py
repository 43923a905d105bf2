"""A task is a function of the rig. Its other parameters are its options."""

import inspect
import math
import runpy
import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError, Problems, describe, listing
from exp2nwb.model.keys import near_miss
from exp2nwb.model.values import Typed
from exp2nwb.rig.task_rig import Rig
from exp2nwb.rig.tasks import experiment, go_nogo, training

# Every task has these. The session enforces them, so no task can forget to.
LIMITS = {"maximum_volume": 1.0, "maximum_time": math.inf}  # mL, minutes
_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


@dataclass
class Task:
    name: str
    function: Callable[..., object]
    needs: tuple[str, ...] = ()
    check: Callable[[dict[str, Any]], None] | None = None
    limits: dict[str, float] = field(default_factory=dict)
    ends_with_water: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    file: Path | None = None

    def run(self, rig: Rig) -> None:
        own = list(inspect.signature(self.function).parameters)[1:]
        self.function(rig, **{name: self.options[name] for name in own})

    def failure(self, error: BaseException) -> str:
        return _failure(self.name, self.file, error)


def _built_in() -> dict[str, Task]:
    minutes = {"maximum_time": 20.0}
    tasks = [
        Task("lick", training.lick, ("valve", "lick"), training.check_lick, minutes),
        Task("run", training.run, ("valve", "wheel"), training.check_run, minutes),
        Task("experiment", experiment.experiment, ("wheel", "track"), ends_with_water=False),
        Task("go-nogo", go_nogo.go_nogo, ("valve", "lick", "go", "no_go"), go_nogo.check),
    ]
    return {task.name: task for task in tasks}


def choose_task(name: str, settings: Sequence[str], given: dict[str, Any] | None = None) -> Task:
    """The task, with its options checked. `settings` are KEY=VALUE as typed."""
    known = _built_in()
    file, _, function = name.partition(".py:")
    if function or name.endswith(".py"):
        task = _load(Path(f"{file}.py" if function else name), function)
    elif name in known:
        task = known[name]
    else:
        raise ConversionError(f"there is no task {name}. Give {listing(known)}, or a FILE.py.")
    parameters = list(inspect.signature(task.function).parameters.values())[1:]
    defaults = LIMITS | task.limits | {each.name: each.default for each in parameters}
    task.options, problems = defaults | (given or {}), Problems()
    for setting in settings:
        key, equals, text = setting.partition("=")
        key = key.strip().replace("-", "_")
        with problems.collect(f"-O {setting}"):
            if not equals:
                raise ConversionError("write it as KEY=VALUE.")
            if key not in defaults or key in (given or ()):
                raise ConversionError(_unknown(task.name, key, defaults))
            task.options[key] = _converted(text.strip(), defaults[key])
    problems.raise_errors()
    for key, value in task.options.items():
        if value is inspect.Parameter.empty:
            problems.error(f"the task {task.name} needs {key}. Add -O {key}=VALUE.")
        elif key in LIMITS and not (isinstance(value, int | float) and value > 0):
            problems.error(f"{key} is {value}. Give a number above 0.")
        elif not task.file and isinstance(value, int | float) and value < 0:
            problems.error(f"{key} is {value}. Give 0 or more.")
    problems.raise_errors()
    if task.check:
        task.check(task.options)
    return task


def _unknown(task: str, key: str, defaults: dict[str, Any]) -> str:
    plain = {name: value for name, value in defaults.items() if name != "plan"}
    if meant := near_miss(key, plain):
        return f"{task} has no option {key}. Did you mean {meant}?"
    shown = (
        name if value is inspect.Parameter.empty else f"{name}={value}"
        for name, value in plain.items()
    )
    return f"{task} has no option {key}. It has {listing(shown, 30)}."


def _converted(text: str, default: Any) -> Any:
    if isinstance(default, str):
        return text
    value, kind = guess(Typed.of(text)), type(default)
    if kind is float and type(value) is int:
        value = float(value)
    if (kind in _KINDS and type(value) is not kind) or (kind is float and not math.isfinite(value)):
        raise ConversionError(f"give {_KINDS[kind]}.")
    return value


def _load(file: Path, name: str) -> Task:
    if not file.is_file():
        raise ConversionError(f"{file}: no such file. Give the path of a task.")
    file = file.resolve()
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # for helpers beside it; last, so it shadows nothing
    try:
        names = runpy.run_path(str(file))
    except (Exception, SystemExit) as error:
        raise ConversionError(_failure(file.stem, file, error)) from error
    function = names.get(name or "task")
    if not inspect.isfunction(function):
        raise ConversionError(
            f"{file}: it has no function {name or 'task'}. Write `def {name or 'task'}(rig):`, "
            "or name another as FILE.py:FUNCTION."
        )
    parameters = inspect.signature(function).parameters.values()
    plain = all(each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) for each in parameters)
    lazy = inspect.isgeneratorfunction(function) or inspect.iscoroutinefunction(function)
    if not parameters or not plain or lazy:
        raise ConversionError(
            f"{file}: a task is a plain function, which takes the rig and then named options: "
            f"def {function.__name__}(rig, delay=1.0)."
        )
    return Task(name or file.stem, function, file=file)


def _failure(task: str, file: Path | None, error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename) == file]
    if not lines and isinstance(error, ConversionError):
        return str(error)
    place = f" ({file}, line {lines[-1]})" if lines else ""
    return f"the task {task} failed{place}: {describe(error)}"
