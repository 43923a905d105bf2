"""What an extractor is given."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.folder import Folder, absolute
from exp2nwb.exp2dict.recordings import Recording
from exp2nwb.model.dates import localize
from exp2nwb.model.errors import ConversionError, Problems


class Options(Mapping[str, Any]):
    """Remembers which options were read, so that none is silently passed over."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.given = dict(values)
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        self.used.add(name)
        return self.given[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.given)

    def __len__(self) -> int:
        return len(self.given)

    def __repr__(self) -> str:
        return repr(self.given)


@dataclass(frozen=True, eq=False)
class SyncLine:
    name: str
    objects: Sequence[str]
    pulses: Callable[[], Sequence[Any]]
    group: Hashable


@dataclass
class Findings:
    """What an extractor told us beside its dictionaries."""

    problems: Problems = field(default_factory=Problems)
    notes: list[str] = field(default_factory=list)
    claimed: list[Path] = field(default_factory=list)
    leader: Recording | None = None
    clocks: "list[Session]" = field(default_factory=list)  # of the sources whose times it copies
    sync_lines: list[SyncLine] = field(default_factory=list)


class Session:
    """One source's view of the session."""

    def __init__(
        self,
        path: Path,
        *,
        meta_path: Path | None = None,
        options: Mapping[str, Any] | None = None,
        metadata: Mapping[str, Any] | None = None,
        timezone: tzinfo | None = None,
    ) -> None:
        self.path = Path(path)
        self.meta_path = meta_path
        self.options: Mapping[str, Any] = options if options is not None else {}
        self.metadata: Mapping[str, Any] = metadata or {}
        self.timezone = timezone
        self.root = self.path if self.path.is_dir() else self.path.parent
        self.stub_seconds: float | None = None
        self.recordings: Sequence[Recording] = ()
        self._findings = Findings()
        self._folder: Folder | None = None
        self._chosen: list[Path] | None = None

    def files(self, *patterns: str) -> list[Path]:
        """The files at or beneath `path` whose names match, in any case, in natural order.

        Those that the user ignores or that another source has claimed are left out.
        """
        folder = self._folder or Folder(self.path, (), (), self._findings.problems)
        files = self._chosen or [
            file
            for file in folder.files_under(absolute(self.path))
            if file == self.path or not (file in folder.claims or folder.is_hidden(file))
        ]
        lowered = [pattern.lower() for pattern in patterns or ("*",)]
        return [f for f in files if any(fnmatchcase(f.name.lower(), p) for p in lowered)]

    def claim(self, *files: Path) -> None:
        """Say that these files are converted, so that the summary does not list them as left."""
        self._findings.claimed += map(absolute, files)

    def warn(self, message: str) -> None:
        """Something that the user should check. With -e it stops the conversion."""
        self._findings.problems.warn(message)

    def note(self, message: str) -> None:
        """A choice that the summary should state."""
        self._findings.notes.append(message)

    def localize(self, moment: datetime | str, file: Path | None = None) -> datetime:
        """The instant of a wall-clock time from `file`, in the session's time zone.

        Without a zone the conversion will fail, but only after other problems are found too.
        """
        try:
            return localize(moment, self.timezone)
        except ConversionError as error:
            stand_in = localize(moment, UTC)
            if not self._findings.problems.errors:
                self._findings.problems.error(f"{file or self.path}: {error}")
            return stand_in

    def follow(self, leader: "Recording | Session") -> None:
        """This source's times are on another source's clock, and move with its `sync`.

        Its Rows count in the tables of the source that gave the first `Recording` it follows.
        """
        if isinstance(leader, Recording):
            self._findings.leader = self._findings.leader or leader
        self._findings.clocks.append(
            leader._source.session if isinstance(leader, Recording) else leader
        )

    def sync_line(
        self,
        name: str,
        objects: Sequence[str],
        pulses: Callable[[], Sequence[Any]],
        group: Hashable = None,
    ) -> None:
        """These series and events are on one device's clock, which `pulses` ties to the others'.

        Devices of a `group` were started together, and are aligned to the first. `pulses` gives
        the rising edges of each line that may be the shared one; alone, it is never called.
        """
        self._findings.sync_lines.append(SyncLine(name, objects, pulses, group))
