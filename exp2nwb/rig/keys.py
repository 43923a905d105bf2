"""The experimenter's keys."""

import codecs
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from exp2nwb.rig.hub import Hub
from exp2nwb.rig.thresholds import Threshold

HELP = "r reward   Tab choose threshold   + - change it   n note   p pause   q stop"
_KEY = re.compile(r"\x1b[\[O][0-9;]*[@-~]|.", re.DOTALL)
_ARROWS = {"A": "+", "B": "-", "C": "\t", "D": "\t"}


class Controls:
    def __init__(self, hub: Hub) -> None:
        self._hub = hub
        self.note: str | None = None  # while one is being typed
        self.message = ""
        self._noted_at = 0.0
        self._chosen = 0
        self._brake_before = True

    @property
    def chosen(self) -> Threshold | None:
        """The task's own thresholds come before the lick sensor's."""
        ordered = sorted(self._hub.thresholds.values(), key=lambda each: each.name == "lick")
        return ordered[self._chosen % len(ordered)] if ordered else None

    def press(self, keys: str) -> None:
        for key in _KEY.findall(keys):
            if self._hub.reason:
                return
            if self.note is not None:
                self._type(key)
            else:
                self._act(_ARROWS.get(key[-1], "") if len(key) > 1 else key.lower())

    def finish(self) -> None:
        """A half-typed note is kept."""
        if self.note is not None:
            self._type("\n")
        self._hub.set_paused(False)

    def _act(self, key: str) -> None:
        hub = self._hub
        if key == "r":
            # A key that is held down must not queue up a flood.
            given = hub.valve and not hub.valve.backlog and hub.valve.give("key")
            self._did("reward" if given else "reward withheld")
        elif key == "\t":
            self._chosen += 1
        elif key in ("+", "=", "-", "_") and (threshold := self.chosen):
            rising = key in "+="
            threshold.set(threshold.value + (threshold.step if rising else -threshold.step), "key")
            self._did(f"{'raise' if rising else 'lower'} {threshold.name}")
        elif key == "n":
            self.note, self._noted_at = "", hub.log.now()
        elif key == "p":
            self._pause(not hub.paused)
        elif key == "q":
            self._did("stop")
            hub.stop("the key q")

    def _pause(self, paused: bool) -> None:
        brake = self._hub.outputs.get("brake")
        if brake and not paused:
            brake.set(self._brake_before)
        self._hub.set_paused(paused)
        if brake and paused:
            self._brake_before = brake.wanted
            brake.set(True)
        self._did("pause" if paused else "resume")

    def _type(self, key: str) -> None:
        assert self.note is not None
        if key in ("\r", "\n"):
            if text := self.note.strip():
                self._hub.log.event("notes", self._noted_at, annotation=text)
                self._did("note")
            self.note = None
        elif key == "\x1b":
            self.note = None
        elif key in ("\x7f", "\b"):
            self.note = self.note[:-1]
        elif key.isprintable():
            self.note += key

    def _did(self, action: str) -> None:
        self.message = action
        self._hub.log.event("controls", action=action)


@contextmanager
def keyboard() -> Iterator[Callable[[], str] | None]:
    """Yield a function that waits briefly for keys, or None where there is no terminal."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield None
    elif sys.platform == "win32":
        import msvcrt

        def read_console() -> str:
            time.sleep(0.02)
            key = msvcrt.getwch() if msvcrt.kbhit() else ""
            if key in ("\x00", "\xe0"):  # the first half of an arrow or a function key
                return {"H": "\x1b[A", "P": "\x1b[B"}.get(msvcrt.getwch(), "")
            return key

        yield read_console
    else:
        with _terminal(sys.stdin.fileno()) as read:
            yield read


@contextmanager
def _terminal(descriptor: int) -> Iterator[Callable[[], str] | None]:
    import select
    import termios

    with suppress(OSError):
        if os.tcgetpgrp(descriptor) != os.getpgrp():  # a background job would be suspended
            yield None
            return
    before, mode = termios.tcgetattr(descriptor), termios.tcgetattr(descriptor)
    mode[0] &= ~termios.IXON  # Ctrl-S would freeze the display
    mode[3] &= ~(termios.ICANON | termios.ECHO)
    mode[6][termios.VMIN], mode[6][termios.VTIME] = 1, 0
    decoder = codecs.getincrementaldecoder("utf-8")("replace")

    def read() -> str:
        if not select.select([descriptor], [], [], 0.05)[0]:
            return ""
        if not (data := os.read(descriptor, 1024)):
            raise EOFError
        return decoder.decode(data)

    def change(to: list) -> None:  # type: ignore[type-arg]
        termios.tcsetattr(descriptor, termios.TCSANOW, to)
        termios.tcflush(descriptor, termios.TCIFLUSH)  # a stray key must not answer a question

    change(mode)
    try:
        yield read
    finally:
        with suppress(termios.error):
            change(before)
