"""What AOData holds that NWB has a standard field for. The entities keep the originals."""

import posixpath
from typing import Any

from exp2nwb.extractors._parts import Dictionary, safe_name
from exp2nwb.extractors.aodata.entities import Entities
from exp2nwb.extractors.aodata.tree import ROOT, Item, Tree, parse_date

from exp2nwb import Link

_SEXES = {"male": "M", "m": "M", "female": "F", "f": "F", "unknown": "U", "u": "U"}


def _text(value: Any) -> str | None:
    if isinstance(value, list):
        return "\n".join(item for item in value if isinstance(item, str)) or None
    return value or None if isinstance(value, str) else None


def general_fields(tree: Tree) -> Dictionary:
    experiment = tree.items[ROOT]
    names = {"experiment_description": "description", "lab": "Laboratory", "notes": "notes"}
    fields: Dictionary = {key: _text(tree.value(experiment, name)) for key, name in names.items()}
    person = _text(tree.value(experiment, "Administrator"))
    fields["experimenter"] = person and person.split("\n")
    return {f"general.{key}": value for key, value in fields.items()}


def subject_fields(tree: Tree) -> Dictionary:
    """Sources nest, as an animal, its eye and a place in that. Age is left, as it has no unit."""
    tops = _top_sources(tree)
    if len(tops) != 1:
        return {}
    source = tops[0]
    species, birth = _text(tree.value(source, "Species")), tree.value(source, "DateOfBirth")
    born = parse_date(birth)
    fields = {
        "subject_id": _text(tree.value(source, "Name")) or posixpath.basename(source.path),
        "species": species and species[0].upper() + species[1:],
        "sex": _SEXES.get(str(tree.value(source, "Sex")).lower()),
        "description": _text(tree.value(source, "Demographics")),
        "date_of_birth": born and born.date().isoformat(),
    }
    return {f"general.subject.{key}": value for key, value in fields.items()}


def link_subject(entities: Entities) -> None:
    for source in _top_sources(entities.tree):
        links = entities.fields(source).setdefault("links", {})
        links.setdefault("subject", Link("general.subject"))


def add_models(entities: Entities) -> None:
    tree = entities.tree
    for device in tree.entities("DEVICE"):
        fields = entities.fields(device)
        fields["serial_number"] = _text(tree.value(device, "SerialNumber"))
        maker, model = (_text(tree.value(device, name)) for name in ("Manufacturer", "Model"))
        if maker and model:
            home = f"general.devices.models.{safe_name(maker, model) or 'unnamed'}"
            stated = {"manufacturer": maker, "model_number": model}
            while entities.written.objects.setdefault(home, stated) != stated:
                home += "_2"
            fields["model"] = Link(home)


def _top_sources(tree: Tree) -> list[Item]:
    return [s for s in tree.entities("SOURCE") if tree.owner(s.path) is tree.items[ROOT]]
