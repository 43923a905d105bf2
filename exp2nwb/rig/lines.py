"""Things that are on or off. Each is logged as a series of its changes."""

import threading
from collections.abc import Callable

from exp2nwb.model.errors import describe
from exp2nwb.rig.recorder import Recorder

_MEANINGS = {
    "valve": "1 while the water valve is open.",
    "puff": "1 while the gas valve is open.",
    "tone": "1 while the tone sounds.",
    "brake": "1 while the wheel's brake is engaged.",
    "screens": "1 while the screens are on.",
    "lick": "1 while the tongue touches the port.",
}


class Input:
    def __init__(self, log: Recorder, name: str) -> None:
        self.name, self._log = name, log
        self.on: bool | None = None
        self._off_since: float | None = None
        self.listeners: list[Callable[[bool, float], None]] = []
        meaning = _MEANINGS.get(name, f"1 while the line {name} is high.")
        log.describe(name, unit="n.a.", description=meaning, fields={"continuity": "step"})

    def report(self, on: bool) -> None:
        """The device's present state. Repeating it changes nothing."""
        if on == self.on:
            return
        first, self.on, now = self.on is None, bool(on), self._log.now()
        for listener in self.listeners:
            listener(self.on, now)
        if first and not on:  # a line that is never used stays out of the file
            self._off_since = now
            return
        if self._off_since is not None:
            self._log.sample(self.name, 0, self._off_since)
            self._off_since = None
        self._log.sample(self.name, int(on), now)


class Output(Input):
    """`pulse` lets the device time a pulse; without it a timer here switches off.

    A device that `confirms` calls `report` and `finish` itself, when they have happened.
    """

    def __init__(
        self,
        log: Recorder,
        name: str,
        switch: Callable[[bool], object],
        pulse: Callable[[float], object] | None,
        fail: Callable[[str], None],
        confirms: bool = False,
    ) -> None:
        super().__init__(log, name)
        self._switch, self._pulse, self._fail, self._confirms = switch, pulse, fail, confirms
        self.lock = threading.RLock()
        self.wanted = False
        self.left_to_its_user = False  # another adapter needs it to reach its own safe state
        self.finish: Callable[[], None] = lambda: None
        self._timer: threading.Timer | None = None
        self._sealed = False

    @property
    def timed_by_device(self) -> bool:
        return self._pulse is not None

    def set(self, on: bool) -> None:
        with self.lock:
            if self._sealed:
                return
            self.wanted = on
            self._cancel_timer()
            self._switch(on)
            if not self._confirms:
                self.report(on)

    def pulse(self, seconds: float) -> None:
        with self.lock:
            if self._sealed:
                return
            self._cancel_timer()
            if self._pulse:
                self._pulse(seconds)
            else:
                self._switch(True)
            if not (self._confirms and self._pulse):
                began = self._log.now()
                self._timer = threading.Timer(0, self._end_pulse, [began + seconds])
                self._timer.start()  # before anything that can fail
            if not self._confirms:
                self.report(True)

    def seal(self, on: bool) -> None:
        """Take the last state of the session. A task that lingers can no longer change it."""
        with self.lock:
            try:
                self.set(on)
            finally:
                self._sealed = True

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _end_pulse(self, due: float) -> None:
        timer = threading.current_thread()
        assert isinstance(timer, threading.Timer)
        timer.finished.wait(due - self._log.now())  # a due time, as starting a thread takes a while
        try:
            with self.lock:
                if self._timer is timer:
                    self._timer = None
                    if not self._pulse:
                        self._switch(False)
                    if not self._confirms:
                        self.report(False)
                    self.finish()
        except Exception as error:
            self._fail(f"{self.name} could not be switched off ({describe(error)}). Check it now.")
