"""What a part says of its origin: extractors, their code, options and source files."""

import os
import subprocess
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import xxhash

from exp2nwb.exp2dict.folder import Folder, absolute
from exp2nwb.exp2dict.source import Source
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.tree import Group
from exp2nwb.storage.file_state import file_state
from exp2nwb.storage.fingerprint import source_files
from exp2nwb.storage.parts import Manifest
from exp2nwb.storage.source_checksums import SourceChecksums

_MOST_FILES_SAMPLED = 256


def streamed_files(tree: Group) -> set[Path]:
    return {
        absolute(file) for _, dataset in tree.datasets() for file in source_files(dataset.value)
    }


class Origins:
    """The provenance of one session's parts."""

    def __init__(self, folder: Folder, tree: Group, settings: dict[str, Any], stub: bool) -> None:
        self.folder, self.tree, self.settings, self.stub = folder, tree, settings, stub
        self.checksums = SourceChecksums({})
        self._states: dict[Path, str] = {}
        self._repositories = cache(_repository)

    @cached_property
    def _streamed(self) -> set[Path]:
        return streamed_files(self.tree)

    def _state(self, file: Path) -> str:
        if file not in self._states:
            try:
                state = file_state(file, sample=len(self._states) < _MOST_FILES_SAMPLED)
            except OSError as error:
                raise ConversionError(
                    f"{describe(error)}. Check that its drive is connected."
                ) from error
            self._states[file] = xxhash.xxh3_64_hexdigest(os.fsencode(state))
        return self._states[file]

    def _files(self, source: Source, tree: Group) -> list[Path]:
        """A large file belongs to the part that streams it, as reading it there gives its CRC."""
        own = streamed_files(tree)
        return [
            f
            for f in dict.fromkeys(source.files)
            if (f in own or f not in self._streamed) and f.is_file()
        ]

    def states(self, sources: list[Source], is_top: bool) -> list[str]:
        """For the fingerprint, so that provenance is never stale."""
        small = (file for source in sources for file in self._files(source, Group()))
        return [
            *map(self._state, small),
            *(source.salt for source in sources),
            repr(self.settings) * is_top,
        ]

    def fill(self, manifest: Manifest, sources: list[Source], tree: Group, is_top: bool) -> None:
        described = []
        for source in sources:
            files = {}
            for file in self._files(source, tree):
                crc = None if self.stub else self.checksums.of(file, self._state(file))
                files[self.folder.label(file)] = {"bytes": file.stat().st_size, "crc32": crc}
                manifest.source_checksums |= {self._state(file): crc} if crc else {}
            extractor = source.extractor
            described.append(
                {
                    "extractor": extractor.name,
                    "path": without_paths(source.label),
                    "code_hash": extractor.code_hash,
                    "git": None
                    if extractor.module.__name__.startswith("exp2nwb.")
                    else self._repositories(extractor.file),
                    "options": without_paths(
                        {
                            n: source.options.given[n]
                            for n in source.options.given
                            if n in source.options.used
                        }
                    ),
                    "files": files,
                }
            )
        manifest.provenance = {"sources": described, **(self.settings if is_top else {})}


def without_paths(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: without_paths(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(without_paths, value))
    if isinstance(value, bool | int | float | None):
        return value
    path = PureWindowsPath(str(value))  # which knows both kinds of slash
    return path.name if path.root else str(value)


def _repository(file: Path) -> dict[str, Any] | None:
    """The commit of the repository that holds a plugin, and whether it differs from that commit."""
    if "site-packages" in file.parts:
        return None
    command = [
        "git",
        "-c",
        "core.fsmonitor=false",
        "--no-optional-locks",
        "status",
        "--porcelain=v2",
        "--branch",
    ]
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(command, cwd=file.parent, capture_output=True, check=True, timeout=20)
        lines = done.stdout.decode(errors="replace").splitlines()
        commit = next(line.split()[2] for line in lines if line.startswith("# branch.oid"))
        changes = [
            line
            for line in lines
            if line[0] != "#" and (line[0] != "?" or line.endswith((".py", "./")))
        ]
        return {"commit": commit, "dirty": bool(changes)}
    return None
