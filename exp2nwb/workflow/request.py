"""What the user asked for, and the names that follow from it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.folder import absolute
from exp2nwb.model.errors import ConversionError

_KINDS = {"ephys": "svoboda_alm", "ophys": "svoboda_ssc"}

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
    kind: str | None = None
    options: Settings = ()
    metadata: Sequence[Path] = ()
    settings: Settings = ()
    plugins: Sequence[Path] = ()
    profile: str | None = None
    enforce_profiles: bool = True  # or else they only give their defaults
    compress: str = "fast"
    jobs: int | None = None
    stub: bool = False
    replace: bool = False
    output_is_ours: bool = (
        False  # all changes to it since are the caller's, who will make them again
    )
    keep_parts: bool = False
    check: bool = True
    strict: bool = False
    merged: Sequence[Path] = ()  # NWB files, if they are the only sources
    prefer: Path | None = None

    @property
    def output(self) -> Path:
        name = f"{default_name(self.data)}.nwb"
        if self.output_file and not self.output_file.is_dir():
            return self.output_file
        output = (self.output_file or Path()) / name
        is_the_source = output.exists() and self.data.exists() and output.samefile(self.data)
        return output.with_suffix(".converted.nwb") if is_the_source else output

    @property
    def chosen_extractor(self) -> str | None:
        if self.kind is not None and (self.kind not in _KINDS or self.extractor):
            raise ConversionError(f"-t {self.kind}: give ephys or ophys, and no -x beside it.")
        return _KINDS[self.kind] if self.kind else self.extractor

    @property
    def project(self) -> Path:
        name = default_name(self.data)
        is_taken = self.data.is_dir() or Path(name).is_file()
        return self.project_dir or Path(f"{name}.parts" if is_taken else name)

    def wants(self, pstring: str) -> bool:
        return not self.pstrings or any(fnmatchcase(pstring, glob) for glob in self.pstrings)
