"""Signals end a session in good order, and questions give way to them."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from exp2nwb.rig.hub import Hub, Stopped

# Ctrl-Z is among them: a suspended program could leave the valve open.
_NAMES = ("INT", "TERM", "HUP", "QUIT", "TSTP", "USR1", "USR2", "ALRM", "XCPU", "BREAK")
Ask = Callable[[str], str]


@contextmanager
def handling_signals(hub: Hub) -> Iterator[Ask]:
    """Yield the function that asks the user. It answers "" where there is nobody to ask."""
    asking = False

    def handle(number: int, frame: FrameType | None) -> None:
        hub.alarmed = True
        hub.stop(signal.Signals(number).name)
        if asking:
            raise Stopped

    def ask(question: str) -> str:
        nonlocal asking
        try:
            print(question, end=" ", flush=True)
            asking = True
            answer = sys.stdin.readline() if sys.stdin else ""
            if not (answer and sys.stdin.isatty()):
                print(answer.strip())
            return answer
        except OSError:  # the terminal has gone
            return ""
        finally:
            asking = False

    numbers = [getattr(signal, f"SIG{name}") for name in _NAMES if hasattr(signal, f"SIG{name}")]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {n: signal.signal(n, handle) for n in numbers if not _is_nohup(n)}
    try:
        yield ask
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _is_nohup(number: signal.Signals) -> bool:
    return number.name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN


def agrees(ask: Ask, question: str) -> bool:
    return ask(f"{question} [y/N]").strip().lower() in ("y", "yes")
