"""Rewards: one pulse at a time, each accounted for, and none beyond the limit."""

from collections import deque
from dataclasses import dataclass

from exp2nwb.rig.calibration import Calibration
from exp2nwb.rig.hub import Hub

_PATIENCE = 0.75  # seconds that a board may take to confirm
_ROUNDING = 1e-6  # microlitres


@dataclass
class _Reward:
    volume: float
    microseconds: int
    source: str
    sent: float = 0.0
    age: float = 0.0
    opened: float | None = None
    logged: bool = False


class Valve:
    """A board keeps one pending command and drops the one before, so rewards queue here."""

    def __init__(self, hub: Hub, calibration: Calibration, limit_ml: float) -> None:
        self._hub, self._calibration, self._output = hub, calibration, hub.output("valve")
        self.limit_ul = limit_ml * 1000
        self.given_ul = 0.0
        self.times: list[float] = []
        self._promised_ul = 0.0  # given, on its way or waiting
        self._waiting: deque[_Reward] = deque()
        self._current: _Reward | None = None
        self._shut = False
        calibration.pulse(hub.water.reward_ul)
        self._output.listeners.append(self._changed)
        self._output.finish = self._finished
        timer = "board" if self._output.timed_by_device else "computer"
        hub.log.describe(
            "rewards",
            description=f"Each opening of the water valve, whose length the {timer} timed.",
            columns={
                "volume_ul": "Microlitres, by the valve's calibration.",
                "source": "Who asked for it: task, key or unity.",
            },
            calibration={
                "law": "microlitres = scale * microseconds ** exponent",
                "scale": calibration.scale,
                "exponent": calibration.exponent,
                "points": [list(point) for point in calibration.points.items()],
            },
        )

    @property
    def busy(self) -> bool:
        return self._current is not None

    @property
    def backlog(self) -> int:
        return len(self._waiting)

    @property
    def spent(self) -> bool:
        """Whether the limit leaves no room for another usual reward."""
        return not self._fits(self._hub.water.reward_ul)

    def give(self, source: str, volume_ul: float | None = None) -> bool:
        volume = self._hub.water.reward_ul if volume_ul is None else float(volume_ul)
        reward = _Reward(volume, self._calibration.pulse(volume), source)
        with self._output.lock:
            if self._shut or self._hub.reason or self._is_held(source):
                return False
            if not self._fits(volume):
                self._hub.warn(f"Rewards were withheld at the limit of {self.limit_ul:g} µL.")
                return False
            self._promised_ul += volume
            self._waiting.append(reward)
            self._start_next()
        return True

    def check(self, passed: float) -> None:
        """Go on after a lost `finished` message, and stop if the valve never moved."""
        with self._output.lock:
            if not (reward := self._current):
                return
            reward.age += passed
            late = reward.age - reward.microseconds / 1e6 - _PATIENCE
            if reward.opened is None and late > 0:
                complain = self._hub.warn if self._shut else self._hub.fail
                complain(
                    f"{self._hub.owners['valve']}: it did not confirm a reward, which is "
                    "therefore not counted. Check its cable and the valve."
                )
                self._current = None
            elif late > self._hub.water.tone_s and reward.logged:
                self._finished()

    def shut(self) -> None:
        with self._output.lock:
            self._shut = True
            self._waiting.clear()
            self._output.seal(False)
            if not self._output.timed_by_device:
                self._current = None

    def _is_held(self, source: str) -> bool:
        return self._hub.paused and source != "key"

    def _fits(self, volume: float) -> bool:
        return self._promised_ul + volume <= self.limit_ul + _ROUNDING

    def _start_next(self) -> None:
        overrun = self._promised_ul > self.limit_ul + _ROUNDING  # a pulse timed here ran long
        while self._waiting and (overrun or self._is_held(self._waiting[0].source)):
            self._promised_ul -= self._waiting.popleft().volume
        if self._current is None and self._waiting:
            reward = self._current = self._waiting.popleft()
            reward.sent = self._hub.log.now()
            self._output.pulse(reward.microseconds / 1e6)
            if (tone := self._hub.outputs.get("tone")) and self._hub.water.tone_s:
                tone.pulse(self._hub.water.tone_s)

    def _changed(self, is_open: bool, moment: float) -> None:
        with self._output.lock:
            if not (reward := self._current) or reward.logged:
                return
            if reward.opened is None:
                reward.opened = moment if is_open else reward.sent
            if self._output.timed_by_device:  # it ends the pulse whatever becomes of us
                self._count(reward, reward.volume)
            elif not is_open:
                self._count(reward, self._calibration.volume((moment - reward.opened) * 1e6))

    def _finished(self) -> None:
        with self._output.lock:
            if reward := self._current:
                if not reward.logged:  # the report of its opening was damaged
                    reward.opened = reward.sent
                    self._count(reward, reward.volume)
                self._current = None
                self._start_next()

    def _count(self, reward: _Reward, volume: float) -> None:
        assert reward.opened is not None
        reward.logged = True
        self._promised_ul += volume - reward.volume
        self.given_ul += volume
        self.times.append(reward.opened)
        self._hub.log.event("rewards", reward.opened, volume_ul=volume, source=reward.source)
