"""The live display. It and the keys have their own threads, so a stuck terminal is harmless."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from exp2nwb.model.errors import describe
from exp2nwb.rig.hub import Hub
from exp2nwb.rig.keys import HELP, Controls, keyboard

_FRAME = 0.25  # seconds, which is also one column of a trace
_COLUMNS = 38  # which fits a terminal of 80
_LINE_EVERY = 10.0  # seconds between lines, where there is no terminal
_BARS = " ▁▂▃▄▅▆▇█"


def tally(hub: Hub, seconds: float) -> str:
    parts = [_counted(hub.licks, "lick")] if "lick" in hub.owners else []
    if hub.valve:
        parts.append(f"{_counted(hub.valve.times, 'reward')} ({hub.valve.given_ul:.1f} µL)")
    if "wheel" in hub.owners:
        parts.append(f"{hub.distance:.1f} cm")
    return ", ".join([_clock(seconds), *parts])


class Panel:
    def __init__(self, hub: Hub, controls: Controls, title: str, seconds: float) -> None:
        self._hub, self._controls, self._title, self._seconds = hub, controls, title, seconds
        self._speeds: deque[float] = deque([0.0] * _COLUMNS, _COLUMNS)

    def render(self, keys: bool) -> RenderableType:
        hub, controls = self._hub, self._controls
        self._speeds.append(hub.speed)
        rows = []
        if "lick" in hub.owners:
            rows.append(("licks", str(len(hub.licks)), self._marks(hub.licks, "│")))
        if valve := hub.valve:
            water = f"{len(valve.times)} ({valve.given_ul:.0f} of {valve.limit_ul:g} µL)"
            rows.append(("rewards", water, self._marks(valve.times, "●")))
        if "wheel" in hub.owners:
            top = max(*self._speeds, 1.0)
            trace = "".join(_BARS[round(8 * max(speed, 0) / top)] for speed in self._speeds)
            rows.append(("speed", f"{hub.speed:.1f} cm/s, {hub.distance:.0f} cm", trace))
        grid = Table.grid(padding=(0, 2))
        for width in (16, 22, None):
            grid.add_column(no_wrap=True, width=width, overflow="crop")
        for label, value, trace in rows:
            grid.add_row(Text(label, "bold"), Text(value), Text(trace, "cyan"))
        facts = dict(hub.shown)
        if corrupt := hub.corrupt.total():
            facts["corrupt packets"] = str(corrupt)
        lines = [_fact(label, value) for label, value in facts.items()]
        for each in list(hub.thresholds.values()):
            mark = "  ◀ + -" if keys and each is controls.chosen else ""
            lines.append(_fact("threshold", f"{each.name} {each.value:g} {each.unit}{mark}"))
        lines += [Text(warning, "yellow") for warning in hub.warnings]
        if controls.note is not None:
            lines.append(Text(f"note (Enter saves, Esc cancels): {controls.note}▏", "bold"))
        elif keys:
            lines.append(Text(HELP, "dim"))
        total = f" of {_clock(self._seconds)}" if self._seconds < 1e9 else ""
        title = Text(f"{self._title}   {_clock(hub.task_time())}{total}   ", "bold")
        title.append(" PAUSED " if hub.paused else controls.message, "reverse" * hub.paused)
        return Group(title, grid, *lines)

    def _marks(self, times: Sequence[float], mark: str) -> str:
        last = int(self._hub.log.now() / _FRAME)
        ages = {last - int(time / _FRAME) for time in times[-400:]}
        return "".join(mark if age in ages else "·" for age in reversed(range(_COLUMNS)))


@contextmanager
def showing(hub: Hub, title: str, seconds: float) -> Iterator[None]:
    controls, console, done = Controls(hub), Console(), threading.Event()
    panel = Panel(hub, controls, title, seconds)

    def listen(read: Callable[[], str]) -> None:
        while not done.is_set():
            try:
                keys = read()
            except (OSError, EOFError):  # the terminal has gone, and its signal stops the session
                return
            try:
                controls.press(keys)
            except Exception as error:
                hub.fail(describe(error))

    def draw(keys: bool) -> None:
        with suppress(OSError, SystemExit):  # rich exits at a broken pipe
            if not console.is_terminal or console.is_dumb_terminal:
                while not done.wait(_LINE_EVERY):
                    print(tally(hub, hub.task_time()), flush=True)
                return
            with Live(panel.render(keys), console=console, auto_refresh=False) as live:
                live.refresh()
                while not done.wait(_FRAME):
                    live.update(panel.render(keys), refresh=True)
                live.update(panel.render(False))

    with keyboard() as read:
        threads = [threading.Thread(target=draw, args=[read is not None], daemon=True)]
        if read:
            threads.append(threading.Thread(target=listen, args=[read], daemon=True))
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            done.set()
            for thread in threads:
                thread.join(2)
            controls.finish()


def _counted(times: Sequence[float], noun: str) -> str:
    return f"{len(times)} {noun}{'s' * (len(times) != 1)}"


def _fact(label: str, value: str) -> Text:
    return Text.assemble((f"{label:<17} ", "bold"), value)


def _clock(seconds: float) -> str:
    return f"{int(seconds // 60)}:{int(seconds % 60):02d}"
