"""What the YAML files say of the session, the animal and its surgery."""

from datetime import UTC, datetime, timedelta

from exp2nwb.extractors._imaging import Dictionaries
from exp2nwb.extractors._parts import Dictionary, objects, safe_name
from exp2nwb.extractors.ataraxis.documents import Document, Documents

from exp2nwb import ConversionError, Session

_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F"}


def _wall_clock(document: Document, key: str) -> datetime | None:
    """The surgery sheet's local times were stored as though they were UTC."""
    if not (microseconds := document.number(key)):
        return None
    try:
        return datetime(1970, 1, 1) + timedelta(microseconds=microseconds)
    except OverflowError:
        raise ConversionError(f"{document.path}: {key} is no date. Correct it.") from None


def _text(lines: list[str]) -> str | None:
    return "\n".join(lines) or None


def metadata(session: Session, documents: Documents, start: datetime) -> Dictionaries:
    data, descriptor = documents.session, documents.descriptor
    about = [data.text("session_type"), data.text("experiment_name")]
    experimenter, project = descriptor.text("experimenter"), data.text("project_name")
    general = {
        "session_id": data.text("session_name"),
        "experiment_description": project and f"The project {project}.",
        "experimenter": experimenter and [experimenter],
        "notes": descriptor.text("experimenter_notes"),
        "data_collection": _text(descriptor.lines("experimenter", "experimenter_notes")),
        **_surgery(documents.surgery),
    }
    if (descriptor.text("incomplete") or "").lower() == "true":
        session.warn(f"{descriptor.path}: the rig marked this session as incomplete.")
    top = {"session_start_time": start, "session_description": ": ".join(filter(None, about))}
    found = {
        "top_datasets": top,
        "general.top_datasets": {f"general.{key}": value for key, value in general.items()},
        **objects({"general.subject": _subject(session, documents)}),
    }
    found = {part: {k: v for k, v in fields.items() if v} for part, fields in found.items()}
    copies = {
        f"scratch.{safe_name(document.path.name)}": {
            "": document.shareable,
            "notes": f"The text of {document.path.name}.",
        }
        for document in documents.all.values()
        if document.content
    }
    return {part: fields for part, fields in found.items() if fields} | objects(copies)


def _subject(session: Session, documents: Documents) -> Dictionary:
    subject, animal = documents.surgery.within("subject"), documents.session.text("animal_id")
    operated = subject.text("id")
    if animal and operated and animal.lstrip("0") != operated.lstrip("0"):
        raise ConversionError(
            f"{subject.path}: it is about the animal {operated}, but the session is of {animal}. "
            "Replace the file, or remove it."
        )
    weight, born = (
        documents.descriptor.number("mouse_weight_g"),
        _wall_clock(subject, "date_of_birth_us"),
    )
    sex = _SEXES.get((subject.text("sex") or "").lower())
    used = ("id", "genotype", "date_of_birth_us", "sex" if sex else "")
    lines = [line.replace("weight_g", "weight_before_surgery_g") for line in subject.lines(*used)]
    return {
        "subject_id": animal or operated,
        "species": "Mus musculus" if "mouse_weight_g" in documents.descriptor.content else None,
        "sex": sex,
        "genotype": subject.text("genotype"),
        "date_of_birth": born and born.replace(tzinfo=session.timezone or UTC),
        "weight": f"{weight:g} g" if weight else None,
        "description": _text(lines),
    }


def _surgery(surgery: Document) -> Dictionary:
    procedure, keys = surgery.within("procedure"), ("surgery_start_us", "surgery_end_us")
    lines = [
        f"{key.removesuffix('_us')}: {moment:%Y-%m-%d %H:%M}"
        for key in keys
        if (moment := _wall_clock(procedure, key))
    ]
    lines += procedure.lines(*keys, "protocol")
    return {
        "surgery": _text(lines + [", ".join(each.lines()) for each in surgery.each("implants")]),
        "virus": _text([", ".join(each.lines()) for each in surgery.each("injections")]),
        "pharmacology": _text(surgery.within("drugs").lines()),
        "protocol": procedure.text("protocol"),
    }
