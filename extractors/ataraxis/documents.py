"""The YAML files of a session, in both layouts."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from exp2nwb import ConversionError, Session, read_text

HARDWARE_FILES = ("hardware_configuration.yaml", "hardware_state.yaml")
_KNOWN = {
    *HARDWARE_FILES, "session_data.yaml", "session_descriptor.yaml", "surgery_metadata.yaml",
    "zaber_positions.yaml", "mesoscope_positions.yaml", "experiment_configuration.yaml",
    "system_configuration.yaml", "camera_manifest.yaml", "microcontroller_manifest.yaml",
}  # fmt: skip
_PRIVATE = re.compile(r"(?im)^( *)\w*(sheet_id|credentials|password)\w* *:.*\n?(\1 +.*\n?)*")
_NULLS = ("", "null", "~", "none")


@dataclass
class Document:
    """Scalars stay as text, so that the animal 007 does not become the number 7."""

    path: Path
    content: dict[str, Any]
    source_text: str = ""

    def text(self, key: str) -> str | None:
        value = self.content.get(key)
        return value.strip() if isinstance(value, str) and value.lower() not in _NULLS else None

    def number(self, key: str) -> float | None:
        text = self.text(key)
        try:
            if text is None or math.isfinite(number := float(text)):
                return None if text is None else number
        except ValueError:
            pass
        raise ConversionError(f"{self.path}: {key} is {text!r}. Give a number, with a point.")

    def within(self, key: str) -> "Document":
        value = self.content.get(key)
        return Document(self.path, value if isinstance(value, dict) else {})

    def each(self, key: str) -> list["Document"]:
        value = self.content.get(key)
        items = value if isinstance(value, list) else []
        return [Document(self.path, item) for item in items if isinstance(item, dict)]

    def lines(self, *without: str) -> list[str]:
        return [f"{k}: {text}" for k in self.content if k not in without and (text := self.text(k))]

    @property
    def shareable(self) -> str:
        """Without what gives access to the lab's sheets, as NWB files get published."""
        return _PRIVATE.sub("", self.source_text)


def load(session: Session, path: Path) -> Document:
    """BaseLoader builds only text, lists and mappings."""
    text = read_text(path, warn=session.warn)
    try:
        content = yaml.load(text.replace(":\xa0", ": "), yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise ConversionError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: this is not valid YAML "
            f"({getattr(error, 'problem', error)}). Correct it; put text with a colon in quotes."
        ) from error
    if content is not None and not isinstance(content, dict):
        raise ConversionError(f"{path}: expected keys with values. Restore it, or remove it.")
    return Document(path, content or {}, text)


class Documents:
    def __init__(self, session: Session, log_folder: Path, beside: list[Path]) -> None:
        self.folder = folder = log_folder.parent  # raw_data
        files = [file for file in beside if file.suffix.lower() == ".yaml"]
        if not folder.is_relative_to(session.path):  # only the log was named
            files += sorted(folder.glob("*.yaml"))
        self._files = {file.name.lower(): file for file in reversed(files)}
        self.all = {
            n: load(session, file) for n, file in sorted(self._files.items()) if n in _KNOWN
        }
        self.session = self.named("session_data.yaml")
        self.descriptor = self.named("session_descriptor.yaml")
        self.hardware = self.named(*HARDWARE_FILES)
        own = f"{self.session.text('experiment_name')}.yaml".lower()
        if own in self._files and own != "exp2nwb.yaml":
            self.all[own] = load(session, self._files[own])
        self.experiment = self.named("experiment_configuration.yaml", own)
        # The first layout keeps the surgery with the animal, not with the session.
        shared = folder.parent.parent / "metadata" / "surgery_metadata.yaml"
        if shared.name not in self.all and folder.name == "raw_data" and shared.is_file():
            self.all[shared.name] = load(session, shared)
        self.surgery = self.named(shared.name)
        session.claim(*(d.path for d in self.all.values() if d.path.is_relative_to(session.root)))

    def named(self, *names: str) -> Document:
        found = (self.all[name] for name in names if name in self.all)
        return next(found, Document(self.folder / names[0], {}))
