"""What the devices, the task, the keys and the display of one session share."""

import threading
import time
from collections import Counter, deque
from typing import TYPE_CHECKING

from exp2nwb.model.errors import ConversionError, listing
from exp2nwb.rig.config import WaterConfig
from exp2nwb.rig.lines import Input, Output
from exp2nwb.rig.recorder import Recorder
from exp2nwb.rig.thresholds import Threshold

if TYPE_CHECKING:
    from exp2nwb.rig.water import Valve

TICK = 0.01  # seconds; the longest that a waiting thread goes without seeing a stop
_SPEED_WINDOW = 0.1  # seconds
_TRAIL_STEP = 0.001  # seconds
_COLUMNS = {
    "licks": ("The start of each contact of the tongue with the port.", {}),
    "controls": ("What the experimenter did at the keyboard.", {"action": "The key's action."}),
    "notes": ("Notes typed during the session, and the rig's own.", {}),
    "pauses": ("When the task was paused, with the brake on and no automatic rewards.", {}),
    "corrupt_packets": ("Damaged messages, which were skipped.", {"device": "Who sent it."}),
}
_RESERVED = {*_COLUMNS, "rewards", "thresholds", "trials", "epochs", "task", "distance", "cues"}


class Stopped(BaseException):
    """Unwinds a task when its session ends. Like KeyboardInterrupt, it is no Exception."""


class Hub:
    def __init__(self, log: Recorder, water: WaterConfig) -> None:
        self.log, self.water = log, water
        self.outputs: dict[str, Output] = {}
        self.inputs: dict[str, Input] = {}
        self.owners: dict[str, str] = {}  # the device behind each output, input or other role
        self.valve: Valve | None = None
        self.thresholds: dict[str, Threshold] = {}
        self.shown: dict[str, str] = {}
        self.corrupt: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.failures: list[str] = []
        self.reason: str | None = None  # why the session ends
        self.alarmed = False  # by a signal or a failure; no motor moves until it is cleared
        self.licks: list[float] = []
        self.licked = threading.Condition()
        self.distance = 0.0  # cm
        self._trail: deque[tuple[float, float]] = deque([(0.0, 0.0)], maxlen=128)
        self.began = 0.0
        self.pause_count = 0
        self._pause: tuple[float, float | None] = (0.0, None)  # seconds so far; this one's start
        for name, (description, columns) in _COLUMNS.items():
            log.describe(name, description=description, columns=columns)

    def stop(self, reason: str) -> None:
        """Takes no lock, so a signal handler may call it."""
        self.reason = self.reason or reason

    def fail(self, message: str) -> None:
        if message not in self.failures:
            self.failures.append(message)
        self.alarmed = True
        self.stop(message)

    def raise_if_stopped(self) -> None:
        if self.reason:
            raise Stopped

    def sleep(self, seconds: float) -> None:
        end = self.log.now() + seconds
        self.raise_if_stopped()
        while (left := end - self.log.now()) > 0:
            time.sleep(min(left, TICK))
            self.raise_if_stopped()

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.log.event("notes", annotation=message)

    def claim(self, role: str, device: str) -> None:
        if role in _RESERVED:
            raise ConversionError(f"the session logs {role} itself. Give the line another name.")
        if role in self.owners:
            raise ConversionError(f"{role} is on {self.owners[role]} already. Keep one of them.")
        self.owners[role] = device

    def require(self, *roles: str) -> None:
        if missing := [role for role in roles if role not in self.owners]:
            raise ConversionError(
                f"this needs {listing(missing)}, and the rig has "
                f"{'only ' + listing(sorted(self.owners), 30) if self.owners else 'nothing'}. "
                "Add it under `devices` in the rig file."
            )

    def output(self, name: str) -> Output:
        self.require(name)
        if name not in self.outputs:
            raise ConversionError(f"{name} is no output. The outputs are {listing(self.outputs)}.")
        return self.outputs[name]

    def lick(self, contact: bool, moment: float) -> None:
        if contact:
            with self.licked:
                self.licks.append(moment)
                self.licked.notify_all()
            self.log.event("licks", moment)

    def moved(self, cm: float) -> None:
        now = self.log.now()
        if now - self._trail[-1][0] > _TRAIL_STEP:
            self._trail.append((now, self.distance))
        self.distance += cm
        self.log.sample("distance", self.distance, now)

    @property
    def speed(self) -> float:
        since = self.log.now() - _SPEED_WINDOW
        before = next((cm for at, cm in self._trail.copy() if at >= since), None)
        return 0.0 if before is None else (self.distance - before) / _SPEED_WINDOW

    @property
    def paused(self) -> bool:
        return self._pause[1] is not None

    def set_paused(self, paused: bool) -> None:
        (total, since), now = self._pause, self.log.now()
        if paused and since is None:
            self._pause = (total, now)
            self.pause_count += 1
            self.log.begin("pauses", now)
        elif not paused and since is not None:
            self._pause = (total + now - since, None)
            self.log.end("pauses", now)

    def task_time(self) -> float:
        """Seconds since the task began, without its pauses."""
        total, since = self._pause
        return (self.log.now() if since is None else since) - self.began - total
