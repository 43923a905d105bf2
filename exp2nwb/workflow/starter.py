"""A commented exp2nwb.yaml for one folder. Nothing in it is set until the user sets it."""

import json
import os
import re
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.metadata import FILE_NAME
from exp2nwb.exp2dict.profiles import Profile, ProfileField
from exp2nwb.exp2dict.profiles.checking import expectation
from exp2nwb.exp2dict.profiles.loading import is_dandi
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import START_TIME, split_key
from exp2nwb.model.progress import Progress
from exp2nwb.storage.atomic import replacing
from exp2nwb.workflow.planning import Plan, make_plan
from exp2nwb.workflow.request import Request

_USUAL = {
    "session_description": "what was done in this session",
    "general.session_id": "your own name for the session",
    "general.experimenter": 'a list, as in ["Surname, Given name"]',
    "general.lab": "",
    "general.institution": "",
    "general.experiment_description": "the aim of the whole study",
    "general.keywords": "a list",
}
_SUBJECT = {
    "general.subject.subject_id": "",
    "general.subject.species": "the Latin name, as in Mus musculus",
    "general.subject.sex": "M, F, O (other) or U (unknown)",
    "general.subject.age": "an ISO 8601 duration, as in P90D",
}
_HINTS = {"location": "the brain area", "excitation_lambda": "in nm", "emission_lambda": "in nm"}


def write_starter(request: Request) -> tuple[Path, Plan]:
    if not request.data.is_dir():
        raise ConversionError(f"{request.data}: no such folder. Give the session's folder.")
    file = request.data / FILE_NAME
    if file.exists():
        raise ConversionError(f"{file}: it exists already. Edit it, or delete it first.")
    if request.profile:
        Profile(request.profile)  # a faulty one must not leave a file without its fields
    plan = make_plan(request, Progress())
    with replacing(file) as partial:
        partial.write_text("\n".join(_lines(plan)) + "\n", "utf-8")
    return file, plan


def _lines(plan: Plan) -> list[str]:
    lines = [
        "# Metadata for exp2nwb. Fill in what you know; a key left empty is not set.",
        "# What holds for the whole lab can go in an exp2nwb.yaml in a parent folder.",
        "version: 1",
        "",
    ]
    if (profile := plan.request.profile) and not plan.metadata.profile:
        lines.append(f"profile: {_quoted(_from_folder(profile, plan.request.data))}")
    if plan.metadata.timezone is None:
        lines.append(_blank("timezone", "where it was recorded, as in America/New_York"))
    if START_TIME not in plan.metadata.entries:
        is_known = any(source.start for source in plan.sources)
        need = (
            "leave empty to use the recording's own"
            if is_known
            else "needed, as in 2024-05-31T14:30:00"
        )
        lines.append(_blank("session_start_time", need))
    asked = plan.profiled.missing() if plan.profiled else {}
    asked.pop(START_TIME[0], None)  # it has its line above
    sections = {
        "": _USUAL,
        "DANDI needs these four.": _SUBJECT,
        "These are stored as unknown until you give them.": {
            key: _HINTS.get(split_key(key)[-1], "") for key in plan.unknown if key not in _USUAL
        },
    }
    for title, fields in sections.items():
        missing = [
            _blank(key, hint)
            for key, hint in fields.items()
            if key not in asked and not plan.tree.find(split_key(key))
        ]
        lines += ["", f"# {title}"] * bool(title and missing) + missing
    lines += ["", "# The profile asks for these."] * bool(asked)
    lines += [_blank(key, _profile_hint(*own)) for key, own in asked.items()]
    return lines + _source_lines(plan) + _unclaimed_lines(plan)


def _from_folder(profile: str, folder: Path) -> str:
    if is_dandi(profile):
        return profile
    try:
        return Path(os.path.relpath(Path(profile).resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return Path(profile).resolve().as_posix()


def _profile_hint(field: ProfileField, rule: dict[str, Any]) -> str:
    need = "needed" if field.required else "optional"
    need = need if field.default is None else f"{field.default} if left empty"
    return " ".join("; ".join(filter(None, (need, expectation(rule), field.description))).split())


def _source_lines(plan: Plan) -> list[str]:
    lines = ["", "# The sources found here. To set an option, fill it in.", "sources:"]
    for source in plan.sources:
        lines += [f"  - extractor: {source.extractor.name}", f"    path: {_quoted(source.label)}"]
        for name, about in (source.extractor.options or {}).items():
            value = source.options.given.get(name)
            setting = f"{name}:" if value is None else f"{name}: {json.dumps(value, default=str)}"
            lines.append(f"    {setting:<20} # {about}")
    return lines


def _unclaimed_lines(plan: Plan) -> list[str]:
    if not plan.unclaimed:
        return []
    lines = [
        "",
        "# No extractor claimed these. Add each under `sources`, or remove its # to ignore it.",
        "ignore:",
    ]
    return lines + [f"  # - {_quoted(name)}" for name in plan.unclaimed]


def _blank(key: str, hint: str) -> str:
    return f"{_quoted(key) + ':':<36} # {hint}" if hint else f"{_quoted(key)}:"


def _quoted(text: Any) -> str:
    is_plain = re.fullmatch(r"[A-Za-z.][\w./-]*", text) and text.lower() != "null"
    return text if is_plain else json.dumps(text)
