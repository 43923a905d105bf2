"""Checking any NWB file with pynwb's validator and NWB Inspector."""

import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

from exp2nwb.assembly import official_check
from exp2nwb.assembly.assembler import Assembly
from exp2nwb.model.errors import ConversionError, Problems, size_text
from exp2nwb.model.keys import hdf5_path
from exp2nwb.model.progress import Progress
from exp2nwb.model.tree import Group
from exp2nwb.storage.nwb_files import open_nwb
from exp2nwb.storage.parts import find_parts
from exp2nwb.storage.trees import TreeReader

_LEVELS = {
    "ERROR": "error",
    "PYNWB_VALIDATION": "invalid",
    "CRITICAL": "critical",
    "BEST_PRACTICE_VIOLATION": "violation",
    "BEST_PRACTICE_SUGGESTION": "suggestion",
}
# A subject matters to archives; the orientation check faults every movie shorter than it is wide.
_ONLY_ADVICE = ("check_subject", "check_data_orientation")
_LARGEST_TRIAL = 5_000_000_000  # bytes


@dataclass
class Finding:
    level: str
    location: str
    message: str
    check: str
    fails: bool


def inspect_file(path: Path, dandi: bool = False, strict: bool = False) -> list[Finding]:
    """The worst first. Without `dandi`, a subject's missing details do not fail a file."""
    with open_nwb(path) as file:
        # First, as pynwb would follow a link out of the file, or for ever.
        root = TreeReader(path, file, None).read()
    import nwbinspector

    faults = official_check.faults(str(path))
    findings = [Finding("invalid", "", fault, "pynwb", True) for fault in faults]
    config = nwbinspector.load_config("dandi") if dandi else None
    with warnings.catch_warnings(action="ignore"):
        messages = list(nwbinspector.inspect_nwbfile(path, skip_validate=True, config=config))
    for message in filter(None, messages):
        level, check = _LEVELS[message.importance.name], message.check_function_name or ""
        if level == "error":
            text = f"the check could not run: {message.message.strip().splitlines()[-1]}"
        else:
            text = " ".join(message.message.split())
        is_grave = level in ("error", "critical") and (dandi or not check.startswith(_ONLY_ADVICE))
        fails = is_grave or (strict and level != "suggestion")
        place = message.location or _place(root, message.object_name, message.object_type)
        findings.append(Finding(level, place, text, check, fails))
    return sorted(findings, key=lambda finding: list(_LEVELS.values()).index(finding.level))


def inspect_parts(project: Path, scratch: Path) -> list[Finding]:
    """The findings for the file that the parts would make, which is left in `scratch`."""
    parts = find_parts(project)
    size = sum(part.stat().st_size for part in parts)
    if size > min(_LARGEST_TRIAL, shutil.disk_usage(scratch).free / 2):
        raise ConversionError(
            f"the parts hold {size_text(size)}, too much to assemble on trial. "
            "Assemble them, and check that file."
        )
    trial = scratch / "trial.nwb"
    Assembly(parts, Problems()).write(trial, None, True, Progress())
    return inspect_file(trial)


def _place(root: Group, name: str | None, kind: str | None) -> str:
    """NWB Inspector gives no path for an object that has no array in it."""
    keys = [key for key, node in root.walk() if key[-1:] == (name,) and node.type == kind]
    return hdf5_path(keys[0]) if len(keys) == 1 else name or ""
