"""What a conversion or an assembly reports."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Result:
    """It can be passed wherever a path can: it stands for the output, or the project after -s."""

    output: Path | None
    project: Path
    up_to_date: bool = False
    stub: bool = False
    parts: list[str] = field(default_factory=list)
    reused: list[str] = field(default_factory=list)
    contents: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)
    moved: dict[str, str] = field(default_factory=dict)  # keys with no place in NWB -> where kept
    unclaimed: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __fspath__(self) -> str:
        return str(self.output or self.project)

    def __str__(self) -> str:
        return self.__fspath__()


def warn_of(result: Result) -> Result:
    """Scripts have no summary to read, so they get Python warnings."""
    moved = [f"NWB has no place for {key}; it is kept as {at}." for key, at in result.moved.items()]
    for message in (*result.warnings, *moved):
        warnings.warn(message, stacklevel=3)
    return result
