"""One live session, from opening the devices to a closed log."""

import gc
import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.rig.adapters.zaber import Zaber
from exp2nwb.rig.calibration import load_calibration
from exp2nwb.rig.config import RigConfig
from exp2nwb.rig.display import showing, tally
from exp2nwb.rig.hardware import Hardware
from exp2nwb.rig.hub import TICK, Hub, Stopped
from exp2nwb.rig.mounting import Motors, mount, unmount
from exp2nwb.rig.recorder import Recorder
from exp2nwb.rig.signals import Ask, handling_signals
from exp2nwb.rig.task_rig import Rig
from exp2nwb.rig.tasks import Task
from exp2nwb.rig.tasks.experiment import Plan
from exp2nwb.rig.water import Valve

_UNATTENDED = ("SIGTERM", "SIGHUP")  # a question would only hold up the file


@dataclass
class Outcome:
    reason: str
    tally: str
    water_ml: float
    failures: list[str]
    warnings: list[str]


@dataclass
class Session:
    config: RigConfig
    task: Task
    animal: str
    folder: Path
    positions: Path | None  # the animal's last motor positions
    metadata: dict[str, Any] = field(default_factory=dict)
    ask: Ask | None = None  # the terminal, unless given
    began: bool = field(default=False, init=False)
    _seconds: float = field(default=0.0, init=False)

    def run(self) -> Outcome:
        """Raises only if the task never began, and then leaves no log behind."""
        existed, log = self.folder.exists(), Recorder(self.folder)
        hub = Hub(log, self.config.water)
        with handling_signals(hub) as ask:
            try:
                with log, Hardware(self.config.devices, hub) as hardware:
                    self._conduct(hardware, self.ask or ask)
            except Stopped:
                pass
            except Exception as error:
                for problem in getattr(error, "problems", [describe(error)]):
                    hub.fail(problem)
        if not self.began:
            with suppress(OSError):
                log.path.unlink()
                if not existed:
                    self.folder.rmdir()
            raise ConversionError(*hub.failures or [f"{hub.reason} came before the task began."])
        corrupt = [f"{name} sent or got {n} corrupt packets." for name, n in hub.corrupt.items()]
        water = hub.valve.given_ul / 1000 if hub.valve else 0.0
        counts = tally(hub, self._seconds)
        return Outcome(hub.reason or "", counts, water, hub.failures, hub.warnings + corrupt)

    def _conduct(self, hardware: Hardware, ask: Ask) -> None:
        hub, options = hardware.hub, self.task.options
        try:
            hub.require(*self.task.needs)
        except ConversionError as error:
            raise ConversionError(f"{self.config.file}: {self.task.name}: {error}") from error
        if "valve" in hub.outputs:
            limit = min(options["maximum_volume"], self.config.water.limit_ml or math.inf)
            if limit < options["maximum_volume"]:
                hub.warn(f"The rig file limits the water to {limit:g} mL.")
            hub.valve = Valve(hub, load_calibration(self.config), limit)
        if "brake" in hub.outputs:
            hub.outputs["brake"].set(True)
        chains = hardware.of_kind(Zaber)
        if motors := Motors(chains):
            mount(motors, self.animal, self.positions, ask)
        hub.raise_if_stopped()
        hub.log.metadata(self.metadata)
        with _responsive():
            hardware.start()
            self.began = True
            self._supervise(hardware)
        hardware.close([adapter for adapter in hardware.adapters if adapter not in chains])
        hardware.settle(chains)
        if motors and not any(map(hardware.is_lost, chains)) and hub.reason not in _UNATTENDED:
            with suppress(OSError):  # an open valve cannot wait for the answers
                for failure in hub.failures:
                    print(f"fault: {failure}", file=sys.stderr, flush=True)
            hub.alarmed = False
            unmount(motors, self.animal, ask)

    def _supervise(self, hardware: Hardware) -> None:
        """The task has a thread of its own, so that even one that hangs cannot delay a stop."""
        hub, task = hardware.hub, self.task
        seconds = task.options["maximum_time"] * 60
        worker = threading.Thread(target=self._perform, args=[hardware], name="task", daemon=True)
        hub.began = hub.log.now()
        _begin_log(hub.log, task, hub.began)
        with showing(hub, f"{task.name}, {self.animal}, {self.config.name}", seconds):
            try:
                worker.start()
                while not hub.reason:
                    time.sleep(TICK)
                    if hub.task_time() >= seconds:
                        hub.stop("the time limit")
                    elif not (hub.valve and hub.valve.busy):
                        if not worker.is_alive():
                            hub.stop("the task itself")
                        elif hub.valve and hub.valve.spent and task.ends_with_water:
                            hub.stop("the water limit")
            finally:
                self._seconds, ended = hub.task_time(), hub.log.now()
                hardware.make_safe()
            worker.join(1)
        hub.log.end("task", ended, ended_by=hub.reason)

    def _perform(self, hardware: Hardware) -> None:
        try:
            self.task.run(Rig(hardware))
        except Stopped:
            pass
        except BaseException as error:
            if not (isinstance(error, SystemExit) and not error.code):
                hardware.hub.fail(self.task.failure(error))


def _begin_log(log: Recorder, task: Task, moment: float) -> None:
    options = {
        f"option_{key}": value if isinstance(value, int | float) else str(value)
        for key, value in task.options.items()
        if value != math.inf and not isinstance(value, Plan)  # a plan is logged as it is run
    }
    columns = {key: f"The task's option {key.removeprefix('option_')}." for key in options}
    columns |= {"task": "Its name.", "ended_by": "What ended it."}
    log.describe("task", description="The task's run.", columns=columns)
    log.begin("task", moment, task=task.name, **options)


@contextmanager
def _responsive() -> Iterator[None]:
    """A lick must not wait Python's usual 5 ms for the interpreter, nor for a long collection."""
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(0.0002)
    gc.freeze()
    gc.set_threshold(2000)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.set_threshold(*thresholds)
        gc.unfreeze()
