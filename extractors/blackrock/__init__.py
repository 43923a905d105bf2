"""Blackrock NSx and NEV files of versions 2.1 to 3.0: signals, spikes, inputs and comments."""

from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from exp2nwb.extractors import _options
from exp2nwb.extractors._ephys import NAME_OPTION, Output, first_bytes, holds
from exp2nwb.extractors._parts import Faults, Parts
from exp2nwb.extractors.blackrock.nev import NEV_MAGIC, Nev
from exp2nwb.extractors.blackrock.nsx import NANOSECONDS, NSX_MAGIC, Nsx

from exp2nwb import ConversionError, Session

MANY_FILES = True
TRIED_ON = "real files of version 2.1; generated ones of 2.3 and 3.0"
OPTIONS = {
    "name": NAME_OPTION,
    "conversion": "volts per count, for channels with no gain, as in version 2.1 without its .nev",
    "rate": "the sampling rate in Hz, for a file that states none",
    "clock": "the header's date is `utc` (default from version 2.2) or `local` (default before)",
    "stretch": "if the clock was reset, the stretch to convert: a number from 1, or `last`",
}
_SUFFIXES = (".nev", *(f".ns{number}" for number in range(1, 10)))


def _is_blackrock(path: Path) -> bool:
    return first_bytes(path, 8) in (NEV_MAGIC if path.suffix.lower() == ".nev" else NSX_MAGIC)


def detect(path: Path) -> bool:
    return holds(path, _is_blackrock, _SUFFIXES)


def _open(session: Session, path: Path) -> Nev | Nsx:
    if not _is_blackrock(path):
        raise ConversionError(f"{path}: it has no Blackrock header. Copy it again, or `ignore` it.")
    return Nev(session, path) if path.suffix.lower() == ".nev" else Nsx(session, path)


class _Recording:
    """The files of one name."""

    def __init__(self, session: Session, paths: list[Path]) -> None:
        self.session, self.place = session, paths[0].with_suffix("")
        files = [_open(session, path) for path in paths]
        for file in files:
            file.scan()
        self.files = [file for file in files if file.stretches]
        # Those that are not converted still give the gains and the clock.
        for path in {paths[0].with_suffix(end) for end in _SUFFIXES} - set(paths):
            with suppress(ConversionError):
                files.append(_open(session, path))
        files.sort(key=lambda file: (isinstance(file, Nev), file.path))
        self.gains = next((file.gains for file in files if isinstance(file, Nev)), {})
        self.stretch, was_reset = self._stretch()
        self.start = None if was_reset and self.stretch else self._start(files)
        # From version 3.0 the clock runs on between recordings.
        ticks = [f.first_tick for f in files if f.version == "3.0" and f.first_tick is not None]
        self.zero = 0 if was_reset else min(ticks, default=0)
        self.is_precise = not was_reset and all(file.ticks == NANOSECONDS for file in files)
        if self.zero and len({file.ticks for file in files}) > 1:
            raise ConversionError(
                f"{self.place}: the files of this name count time in different units, so they are "
                "not one recording. Rename one."
            )

    def _stretch(self) -> tuple[int, bool]:
        counts = {len(file.stretches) for file in self.files}
        if counts <= {1}:
            return 0, False
        file = max(self.files, key=lambda file: len(file.stretches))
        given = _options.text(self.session, "stretch")
        allowed = [*map(str, range(1, max(counts) + 1))] if len(counts) == 1 else []
        if given not in (*allowed, "last"):
            raise ConversionError(
                f"{file.path}: its clock was reset, and nothing says how its {max(counts)} "
                "stretches lie in time. Convert one at a time with the option `stretch`: "
                f"{', '.join([*allowed, 'last'])}."
            )
        self.session.warn(
            f"{file.path}: of its {max(counts)} stretches, only one ({given}) is converted."
        )
        return (-1 if given == "last" else allowed.index(given or "")), True

    def _start(self, files: list[Nev | Nsx]) -> datetime | None:
        file = next((file for file in files if file.origin), None)
        if not file or not file.origin:
            return None
        choices = ("local", "utc") if file.version == "2.1" else ("utc", "local")
        clock = _options.choice(self.session, "clock", choices)
        self.session.note(f"the date in {file.path.name} is taken as {clock} time (option `clock`)")
        if clock == "local":
            return self.session.localize(file.origin, file.path)
        return file.origin.replace(tzinfo=UTC).astimezone(self.session.timezone or UTC)


def parts(session: Session) -> Parts:
    paths = session.files(*(f"*{end}" for end in _SUFFIXES))
    # Neuralynx's event files end in .nev too.
    paths = [path for path in paths if path.suffix.lower() != ".nev" or _is_blackrock(path)]
    session.claim(*paths)
    faults, groups, recordings = Faults(), defaultdict(list), []
    for path in paths:
        groups[path.with_suffix("")].append(path)
    for group in groups.values():
        with faults.collect():
            recordings.append(_Recording(session, group))
    faults.raise_all()
    output = Output(session, "blackrock")
    places = output.place([r.place for r in recordings], [r.start for r in recordings])
    precise = [(r.zero, s) for r, (_, s) in zip(recordings, places, strict=True) if r.is_precise]
    for recording, (label, shift) in zip(recordings, places, strict=True):
        if recording.is_precise:
            # Hubs share the precision clock, which is far better than their headers' dates.
            tick, then = min(precise)
            counted = then + (recording.zero - tick) / NANOSECONDS
            shift = counted if abs(counted - shift) < 10 else shift
        output.begin("Blackrock system.", label, shift)
        for file in sorted(recording.files, key=lambda file: isinstance(file, Nev)):
            with faults.collect():
                file.add(output, recording.stretch, recording.zero, recording.gains)
    faults.raise_all()
    return output.parts()
