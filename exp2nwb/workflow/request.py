"""What the user asked for, and the names that follow from it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.folder import absolute

PathLike = str | os.PathLike[str]
Settings = Mapping[str, Any] | Sequence[str]


def paths(given: PathLike | Sequence[PathLike] | None) -> list[Path]:
    return [
        Path(item) for item in ([given] if isinstance(given, str | os.PathLike) else given or ())
    ]


def default_name(data: Path) -> str:
    data = absolute(data)
    return (data.name if data.is_dir() else data.stem) or "session"


def default_output(project: Path) -> Path:
    return Path(f"{default_name(project).removesuffix('.parts')}.nwb")


@dataclass(frozen=True)
class Request:
    data: Path
    meta: Path | None = None
    output_file: Path | None = None
    project_dir: Path | None = None
    pstrings: Sequence[str] = ()
    extractor: str | None = None
    options: Settings = ()
    metadata: Sequence[Path] = ()
    settings: Settings = ()
    plugins: Sequence[Path] = ()
    profile: str | None = None
    compress: str = "fast"
    jobs: int | None = None
    stub: bool = False
    replace: bool = False
    keep_parts: bool = False
    check: bool = True
    strict: bool = False

    @property
    def output(self) -> Path:
        name = f"{default_name(self.data)}.nwb"
        if self.output_file is None:
            return Path(name)
        return self.output_file / name if self.output_file.is_dir() else self.output_file

    @property
    def project(self) -> Path:
        name = default_name(self.data)
        is_taken = self.data.is_dir() or Path(name).is_file()
        return self.project_dir or Path(f"{name}.parts" if is_taken else name)

    def wants(self, pstring: str) -> bool:
        return not self.pstrings or any(fnmatchcase(pstring, glob) for glob in self.pstrings)
