"""The virtual rig's physics, its mouse, and its own count of what happened."""

import heapq
import itertools
import math
import random
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable
from typing import Any

WHEEL_DIAMETER = 15.0333  # cm
_STEP = 0.005  # seconds between the mouse's decisions


def valve_volume(microseconds: float) -> float:
    """The microlitres that the virtual valve lets through."""
    return 3.2e-6 * microseconds**1.36


class World:
    """Everything here runs under `lock`, as scheduled by `after`."""

    def __init__(self, seed: int | None) -> None:
        self.lock = threading.RLock()
        self.counts: dict[str, float] = defaultdict(int)
        self.counts.update(licks=0, rewards=0, water_ul=0.0, distance_cm=0.0)
        self.levels: dict[str, bool] = defaultdict(bool, brake=True)
        self.commands: deque[str] = deque(maxlen=200)  # the latest that outputs were given
        self.watchers: dict[str, list[Callable[[Any], None]]] = defaultdict(list)
        self.mouse = Mouse(self, random.Random(seed))
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._opened = 0.0

    def after(self, seconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._due, (time.monotonic() + seconds, next(self._order), action))

    def advance(self) -> float:
        """Do what is due, and return the seconds until more is."""
        now = time.monotonic()
        while self._due and self._due[0][0] <= now:
            heapq.heappop(self._due)[2]()
        return max(0.0, self._due[0][0] - time.monotonic()) if self._due else 1.0

    def emit(self, name: str, value: Any) -> None:
        for watcher in self.watchers[name]:
            watcher(value)

    def set(self, name: str, on: bool, microseconds: float | None = None) -> None:
        """`microseconds` is the exact length of a pulse that a board has timed."""
        if self.levels[name] == on:
            return
        self.levels[name] = on
        if name == "valve" and on:
            self._opened = time.monotonic()
        elif name == "valve":
            self.counts["rewards"] += 1
            open_for = microseconds or (time.monotonic() - self._opened) * 1e6
            self.counts["water_ul"] += valve_volume(open_for)
        self.emit(name, on)


class Mouse:
    """It runs in bouts, licks now and then, drinks its rewards and mostly knows go from no-go."""

    def __init__(self, world: World, chance: random.Random) -> None:
        self._world, self._chance = world, chance
        self.awake = self.still = self._licking = self._in_trials = False
        self._speed = self._goal = self._bout_ends = self._stepped = 0.0
        world.watchers["valve"].append(self._drink)
        world.watchers["go"].append(lambda on: self._stimulus(on, 0.85))
        world.watchers["no_go"].append(lambda on: self._stimulus(on, 0.2))

    def wake(self) -> None:
        if not self.awake and not self.still:
            self.awake, self._stepped = True, time.monotonic()
            self._lick_soon(2)
            self._step()

    def _drink(self, flowing: bool) -> None:
        if flowing:
            self._lick_soon(self._chance.randint(3, 6))

    def _stimulus(self, on: bool, readiness: float) -> None:
        self._in_trials = True
        if not on and self._chance.random() < readiness:
            self._lick_soon(2)

    def _lick_soon(self, licks: int) -> None:
        if not self._licking and not self.still:
            self._licking = True
            self._world.after(self._chance.uniform(0.12, 0.3), lambda: self._lick(licks))

    def _lick(self, left: int) -> None:
        self._licking = left > 0
        if left:
            self._world.set("lick", True)
            self._world.after(0.04, lambda: self._world.set("lick", False))
            self._world.after(self._chance.uniform(0.11, 0.15), lambda: self._lick(left - 1))

    def _step(self) -> None:
        now, world, chance = time.monotonic(), self._world, self._chance
        passed, self._stepped = now - self._stepped, now
        if now > self._bout_ends:
            self._goal = 0.0 if self._goal else chance.uniform(12, 30)
            self._bout_ends = now + (chance.uniform(3, 6) if self._goal else chance.uniform(0.5, 2))
        self._speed += (self._goal - self._speed) * (1 - math.exp(-passed / 0.15))
        if not world.levels["brake"]:
            world.emit("wheel", self._speed * passed)
        elif chance.random() < 5 * passed:
            world.emit("torque", round(self._speed * chance.uniform(-5, 20)))
        if not self._in_trials and chance.random() < 0.25 * passed:
            self._lick_soon(chance.randint(1, 4))
        world.after(_STEP, self._step)
