"""One recording folder, and where its clock lies in the session."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from exp2nwb.extractors import _options
from exp2nwb.extractors._parts import safe_name

from exp2nwb import ConversionError, Session, read_text

STRUCTURE = "structure.oebin"


class Run:
    """What one record node saved of an experiment, or of one recording in it."""

    def __init__(self, session: Session, node: Path, experiment: str, recording: str) -> None:
        self.session = session
        self.prefix: str | None = None
        self.suffix = ""
        node_name = re.sub(r"(?i)record node\s*", "node", node.name)
        self.labels = (node.parent.name, node_name, experiment, recording)
        # Sample numbers restart with each experiment, on all of its nodes together.
        self.clock_key = (node.parent if node_name != node.name else node, experiment)
        number = experiment.removeprefix("experiment")
        self.settings = node / ("settings.xml" if number == "1" else f"settings_{number}.xml")

    def name(self, *pieces: str) -> str:
        return safe_name(self.prefix, *pieces, self.suffix)

    def clock_zero(self, first: float | None) -> datetime | None:
        """The instant when acquisition began. `first` is the time of the first sample."""
        raise NotImplementedError

    def _local_start(self) -> datetime | None:
        """Before 0.6 the GUI notes only the local time of an experiment's first recording."""
        text = read_text(self.settings) if self.settings.is_file() else ""
        if date := re.search(r"<DATE>(.*?)</DATE>", text):
            with suppress(ConversionError):  # a month in another language
                return self.session.localize(date[1], self.settings)
        named = re.search(r"(\d{4}-\d\d-\d\d)_(\d\d)-(\d\d)-(\d\d)", self.clock_key[0].name)
        if named and self.clock_key[1] == "experiment1":
            return self.session.localize("{}T{}:{}:{}".format(*named.groups()), self.clock_key[0])
        return None


class RecordingFolder(Run):
    """<session>/Record Node 101/experiment1/recording1."""

    def __init__(self, session: Session, structure: Path) -> None:
        self.path = structure.parent
        super().__init__(session, self.path.parent.parent, self.path.parent.name, self.path.name)
        self.messages = self.path / "sync_messages.txt"
        session.claim(structure, self.settings, self.messages)
        with self.reading():
            self.structure: dict[str, Any] = dict(json.loads(read_text(structure)))

    @contextmanager
    def reading(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, ValueError, TypeError) as error:
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise ConversionError(
                f"{self.path / STRUCTURE}: {cause}. Restore the file that the GUI wrote."
            ) from error

    def listed(self, kind: str) -> Iterator[dict[str, Any]]:
        """The entries of the structure whose folders are here."""
        for entry in self.structure.get(kind, ()):
            with self.reading():
                name = entry.get("folder") or entry["folder_name"]
                folder = self.path / kind / name.replace("\\", "/")
            if ".." in folder.relative_to(self.path.anchor).parts or not folder.is_relative_to(
                self.path
            ):
                raise ConversionError(
                    f"{self.path / STRUCTURE}: {folder} is outside the recording."
                )
            if folder.is_dir():
                yield {**entry, "folder": folder}
            else:
                self.session.warn(f"{folder} is listed in {STRUCTURE} but absent; it is left out.")

    def clock_zero(self, first: float | None) -> datetime | None:
        text = read_text(self.messages) if self.messages.is_file() else ""
        counts = re.findall(r"(?im)start time for .*@ *([\d.]+) *Hz: *(\d+)", text)
        began = min((int(n) / float(rate) for rate, n in counts if float(rate)), default=first)
        if software := re.search(r"(?i)software time \(milliseconds[^)]*\): *(\d+)", text):
            wall: datetime | None = datetime.fromtimestamp(int(software[1]) / 1000, UTC)
        else:
            wall = self._local_start() if self.path.name == "recording1" else None
        return wall - timedelta(seconds=began) if wall and began is not None else None


def place_in_time(
    session: Session, firsts: dict[Run, float | None]
) -> tuple[datetime | None, dict[Run, float]]:
    """The instant of time 0, and the seconds to add to each recording's own times."""
    zeros: dict[tuple[Path, str], datetime | None] = {}
    for recording, first in firsts.items():
        zeros[recording.clock_key] = zeros.get(recording.clock_key) or recording.clock_zero(first)
    for (folder, experiment), zero in zeros.items():
        if zero is None and len(zeros) > 1:
            raise ConversionError(
                f"{folder}: nothing says when {experiment} began, so it cannot be placed among the "
                "others. Restore its sync_messages.txt and settings file, or convert it alone."
            )
    if len(zeros) > 1:
        session.note(f"{len(zeros)} experiments are placed by the computer's clock")
    earliest = min(filter(None, zeros.values()), default=None)
    offsets = {}
    for recording in firsts:
        zero = zeros[recording.clock_key]
        offsets[recording] = (zero - earliest).total_seconds() if zero and earliest else 0.0
    lead = min(
        (offsets[r] + first for r, first in firsts.items() if first is not None), default=0.0
    )
    if _options.choice(session, "zero", ("acquisition", "recording")) == "acquisition":
        if lead > 1:
            session.note(
                f"as in the GUI, times count from the start of acquisition, {lead:.3f} s before "
                "the first sample (-O zero=recording counts from that sample)"
            )
        return earliest, offsets
    return earliest and earliest + timedelta(seconds=lead), {
        r: t - lead for r, t in offsets.items()
    }
