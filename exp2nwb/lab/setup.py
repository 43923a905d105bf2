"""Where a lab's sessions, subjects and outputs are: from flags, or else from the lab file."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from exp2nwb.exp2dict.yaml_reader import Lined, parse_yaml
from exp2nwb.lab.inventory import digest
from exp2nwb.lab.ledger import is_output_folder
from exp2nwb.lab.patterns import Pattern
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import did_you_mean
from exp2nwb.storage.text import read_text

LAB_FILE = "exp2nwb-lab.yaml"
LAB_FORMAT = 1

_KEYS = ("version", "pattern", "subjects", "output")
_SPELLINGS = (LAB_FILE, "exp2nwb-lab.yml", f"{LAB_FILE}.txt", "exp2nwb_lab.yaml")


@dataclass(frozen=True)
class Selection:
    """What the user asked for."""

    root: Path
    pattern: str | None = None
    where: str | None = None
    output: Path | None = None
    subjects: Path | None = None


@dataclass(frozen=True)
class Lab:
    root: Path
    pattern: Pattern
    output: Path
    subjects: Path | None

    @classmethod
    def of(cls, asked: Selection, problems: Problems) -> "Lab":
        if not asked.root.is_dir():
            names = (path.name for path in asked.root.parent.glob("*"))
            raise ConversionError(
                f"{asked.root}: no such folder.{did_you_mean(asked.root.name, names)} Give the "
                "folder that holds the lab's sessions."
            )
        root = asked.root.resolve()
        stated = _read_lab_file(root, problems)
        if not (pattern := asked.pattern or stated.get("pattern")):
            raise ConversionError(
                f"{asked.root}: say where its sessions are, as in --pattern "
                f'"{{subject_id}}/{{session_id}}", or put `pattern:` in {asked.root / LAB_FILE}.'
            )
        files = {
            key: root / Path(stated[key].replace("\\", "/")).expanduser()
            for key in stated.keys() & {"subjects", "output"}
        }
        output = asked.output or files.get("output") or _last_output(root)
        output = (output or Path(f"{root.name}-nwb")).resolve()
        if output == root:
            raise ConversionError(
                f"{output}: this holds the raw data. Give -o a folder of its own."
            )
        return cls(root, Pattern(pattern), output, asked.subjects or files.get("subjects"))

    def remember_output(self) -> None:
        """So that a later scan needs no -o. The root is never written to."""
        with suppress(OSError):
            _note(self.root).parent.mkdir(parents=True, exist_ok=True)
            _note(self.root).write_bytes(os.fsencode(self.output))


def cache_folder() -> Path:
    return Path(os.environ.get("EXP2NWB_CACHE") or platformdirs.user_cache_dir("exp2nwb"))


def _note(root: Path) -> Path:
    return cache_folder() / "last-output-1" / digest(str(root))


def _last_output(root: Path) -> Path | None:
    with suppress(OSError, ValueError):
        folder = os.fsdecode(_note(root).read_bytes())
        return Path(folder) if is_output_folder(folder) else None
    return None


def lab_files(root: Path) -> list[Path]:
    return sorted(file for file in root.glob("[eE]*") if file.name.lower() in _SPELLINGS)


def _read_lab_file(root: Path, problems: Problems) -> dict[str, str]:
    files = lab_files(root)
    if len(files) > 1:
        raise ConversionError(f"{root}: it has {listing(f.name for f in files)}. Keep one.")
    if not files:
        return {}
    file, faults = files[0], Problems()
    text = read_text(file, warn=problems.warn)
    quote = "Put a pattern in single quotes: pattern: '{subject_id}/{session_id}'"
    try:
        content = parse_yaml(text, str(file), faults) or Lined()
    except ConversionError as error:
        raise ConversionError(f"{error} {quote}") from None
    if not isinstance(content, Lined):
        raise ConversionError(f"{file}: expected lines of `key: value`. {quote}")
    if (version := content.get("version") or str(LAB_FORMAT)) != str(LAB_FORMAT):
        raise ConversionError(
            f"{file}: it has version {version}, and this exp2nwb reads version {LAB_FORMAT}. "
            "Upgrade exp2nwb."
        )
    for key, value in content.items():
        place = f"{file}, line {content.lines[key]}"
        if key not in _KEYS:
            faults.error(
                f"{place}: {key} is not a key.{did_you_mean(key, _KEYS)} The keys are "
                f"{listing(_KEYS)}; metadata goes in exp2nwb.yaml."
            )
        elif not isinstance(value, str | None):
            faults.error(f"{place}: {key} takes one text. {quote if key == 'pattern' else ''}")
    faults.raise_errors()
    return {key: str(value) for key, value in content.items() if value}
