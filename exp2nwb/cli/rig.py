"""The commands under rig that drive hardware."""

from collections.abc import Callable

COMMANDS: dict[str, Callable[..., None]] = {}
