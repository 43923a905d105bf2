"""The commands for a folder of NWB files: search and dandi."""

from collections.abc import Callable

COMMANDS: dict[str, Callable[..., None]] = {}
