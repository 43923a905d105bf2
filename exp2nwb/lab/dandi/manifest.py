"""What a dandiset folder remembers: DANDI's verdicts, and which of its files exp2nwb wrote."""

import json
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from exp2nwb.model.errors import ConversionError
from exp2nwb.storage.atomic import replacing

MANIFEST = ".exp2nwb-dandiset.json"  # the client uploads no hidden file
FORMAT = 1
_SAVE_EVERY = 2.0  # seconds


@dataclass
class Verdict:
    of: str = ""  # the state of the file, and the versions of the checks
    lasts: bool = True  # False if the check itself failed, and might not the next time
    errors: list[str] = field(default_factory=list)
    advice: list[list[str]] = field(default_factory=list)  # a check's name and its message
    names: list[str] = field(default_factory=list)  # the usual one, and one with the object id
    subject: str = ""
    media: list[dict[str, Any]] = field(default_factory=list)
    uploaded: list[str] = field(default_factory=list)  # the suffixes that the client sends


@dataclass
class Placed:
    source: str  # the NWB file that it is, or belongs to
    recipe: str = ""  # all that it was made from
    mark: str = ""  # its size and date, or a link's target; empty until it is written


class Manifest:
    def __init__(self, dandiset: Path) -> None:
        self._file, self._saved_at = dandiset / MANIFEST, time.monotonic()
        self.verdicts: dict[str, Verdict] = {}  # by a source's absolute path, or a copy's name
        self.files: dict[str, Placed] = {}
        if self._file.exists():
            self._load()
        self._saved = self._text()

    def _load(self) -> None:
        try:
            content = json.loads(self._file.read_bytes())
            if content["format"] > FORMAT:
                raise ConversionError(
                    f"{self._file}: it has format {content['format']}, and this exp2nwb reads "
                    f"format {FORMAT}. Upgrade exp2nwb, or give another folder with -o."
                )
            self.verdicts = {key: Verdict(**v) for key, v in content["verdicts"].items()}
            self.files = {name: Placed(**v) for name, v in content["files"].items()}
            names = (*self.files, *(name for v in self.verdicts.values() for name in v.names))
            if not all(map(_is_inside, names)):
                raise ValueError("it names a file outside the dandiset")
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ConversionError(
                f"{self._file}: it is damaged ({error}). Delete it, and run again with -r."
            ) from error

    def _text(self) -> str:
        verdicts = {key: asdict(verdict) for key, verdict in self.verdicts.items()}
        files = {name: asdict(placed) for name, placed in self.files.items()}
        return json.dumps({"format": FORMAT, "verdicts": verdicts, "files": files}, sort_keys=True)

    def save(self) -> None:
        if (text := self._text()) != self._saved:
            with replacing(self._file) as partial:
                partial.write_text(text, "ascii")
        self._saved, self._saved_at = text, time.monotonic()

    def forget_verdicts_of_gone_files(self) -> None:
        in_use = {*self.files, *(placed.source for placed in self.files.values())}
        self.verdicts = {k: v for k, v in self.verdicts.items() if k in in_use or Path(k).exists()}

    def save_now_and_then(self) -> None:
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self.save()


def _is_inside(name: str) -> bool:
    return name.startswith("sub-") and "\\" not in name and ".." not in PurePosixPath(name).parts
