"""Progress, rate and time left: a bar on a terminal, a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import typer

from exp2nwb.cli.messages import say
from exp2nwb.model.errors import size_text
from exp2nwb.model.progress import Progress

_FIRST_LINE_AFTER, _LINE_EVERY = 1.0, 10.0  # seconds


class _Lines(Progress):
    def __init__(self, verbose: bool) -> None:
        self.verbose = verbose
        self.begin("")

    def begin(self, label: str, total_bytes: int | None = None) -> None:
        self.label, self.total, self.done = label, total_bytes or 0, 0
        self.began = time.monotonic()
        self.next_line = self.began + _FIRST_LINE_AFTER
        if label:
            self.detail(label)

    def advance(self, done_bytes: int) -> None:
        self.done += done_bytes
        now = time.monotonic()
        if now >= self.next_line and 0 < self.done < self.total:
            self.next_line = now + _LINE_EVERY
            rate = self.done / (now - self.began)
            left = timedelta(seconds=round((self.total - self.done) / rate))
            share = f"{self.done / self.total:.0%} of {size_text(self.total)}"
            say(f"{self.label}: {share}, {size_text(rate)}/s, {left} left", error=True)

    def detail(self, message: str) -> None:
        if self.verbose:
            say(message, error=True)


class _Bar(Progress):
    def __init__(self, verbose: bool) -> None:
        from rich import progress as rich
        from rich.console import Console

        self.verbose = verbose
        self.bar = rich.Progress(
            rich.TextColumn("{task.description}", markup=False),
            rich.BarColumn(),
            rich.TaskProgressColumn(),
            rich.TransferSpeedColumn(),
            rich.TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
        )
        self.task = self.bar.add_task("Starting", total=None)

    def begin(self, label: str, total_bytes: int | None = None) -> None:
        self.bar.remove_task(self.task)
        self.task = self.bar.add_task(label, total=total_bytes or None)

    def advance(self, done_bytes: int) -> None:
        self.bar.advance(self.task, done_bytes)

    def detail(self, message: str) -> None:
        if self.verbose:
            say(message, error=True)


@contextmanager
def showing_progress(verbose: bool = False) -> Iterator[Progress]:
    try:
        if sys.stderr.isatty():
            display = _Bar(verbose)
            with display.bar:
                yield display
        else:
            yield _Lines(verbose)
    except KeyboardInterrupt:
        say("Stopped. Any earlier output is unchanged; the same command continues the work.", True)
        raise typer.Exit(130) from None
