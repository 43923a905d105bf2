"""The commands under rig that look after finished sessions: archive and purge."""

from collections.abc import Callable

COMMANDS: dict[str, Callable[..., None]] = {}
