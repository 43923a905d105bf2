"""The commands for many sessions: scan, batch and watch."""

from collections.abc import Callable

COMMANDS: dict[str, Callable[..., None]] = {}
