"""What entities need once the file is whole: the targets of their short links, and UUIDs."""

import uuid
from datetime import UTC, datetime

from exp2nwb.model.arrays import load
from exp2nwb.model.casting import as_text, each
from exp2nwb.model.entities import NAMESPACE, Address, address
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import START_TIME, Key, did_you_mean, dotted, hdf5_path, key_of_path
from exp2nwb.model.tree import WHOLE, Dataset, Group, Node, text

_UUID_SPACE = uuid.UUID("3d0f5c52-7f0b-4a8e-9c36-5b1e2a7d4c90")
_OF_THE_LAB = ("Device", "System", "Channel", "StimulusProtocol")


def settle_entities(root: Group, problems: Problems) -> None:
    general = root.children.get("general")
    nodes = dict(general.walk(("general",))) if isinstance(general, Group) else {}
    if not any(node.namespace == NAMESPACE for node in nodes.values()):
        return
    places = {key: found for key in nodes if (found := address(key))}
    entities = {key: nodes[key] for key, found in places.items() if not found.field}
    owners: dict[str, Key] = {}
    for key, node in entities.items():
        if node.namespace == NAMESPACE:
            with problems.collect(_place(key, node)):
                own = _uuid(root, places[key], node)
                if owners.setdefault(own, key) != key:
                    raise ConversionError(
                        f"{dotted(owners[own])} has the same uuid. Give each entity its own."
                    )
    names: dict[str, list[Key]] = {own: [key] for own, key in owners.items()}
    for key in entities:
        names.setdefault(key[-1], []).append(key)
    for key, found in places.items():
        if isinstance(node := nodes[key], Dataset):
            with problems.collect(_place(key, node)):
                _check_unit(node)
                if node.references == (WHOLE,) and node.shape:
                    _find_targets(root, node, found, names)


def _place(key: Key, node: Node) -> str:
    return ": ".join(filter(None, (node.origin, dotted(key))))


def _uuid(root: Group, found: Address, node: Node) -> str:
    if "uuid" not in node.attrs:
        seed = "\n".join((hdf5_path(found.entity), *_identity(root, found)))
        node.attrs["uuid"] = text(str(uuid.uuid5(_UUID_SPACE, seed)))
    stated = _text(node.attrs["uuid"])
    try:
        node.attrs["uuid"] = text(str(uuid.UUID(stated.strip())))
    except ValueError:
        raise ConversionError(
            f"its uuid {stated!r} is not a UUID. Give 32 hexadecimal digits, as in "
            f"{_UUID_SPACE}, or leave it out to have one made."
        ) from None
    return _text(node.attrs["uuid"])


def _identity(root: Group, found: Address) -> tuple[str, ...]:
    """What, beside its path, makes an entity the same one in another session."""
    subject = _field(root, ("general", "subject", "subject_id"))
    if found.type in _OF_THE_LAB:
        return (_field(root, (*found.entity, "serial_number")),)
    if found.type in ("Subject", "Source") and subject:
        return (subject,)
    if found.type == "Calibration" and (day := _field(root, (*found.entity, "date"))):
        return (day[: len("2024-05-31T14:30:00")],)  # a bare date's offset is the session's
    start = _field(root, START_TIME)
    return (start and datetime.fromisoformat(start).astimezone(UTC).isoformat(), subject)


def _field(root: Group, key: Key) -> str:
    node, holder = root.find(key), root.find(key[:-1])
    if isinstance(node, Dataset):
        return _text(node.value)
    return _text(holder.attrs[key[-1]]) if holder and key[-1] in holder.attrs else ""


def _text(value: object) -> str:
    return "".join(map(as_text, load(value).ravel().tolist()))


def _check_unit(node: Dataset) -> None:
    """An earlier layer's unit must not be left on a text that a later one gave."""
    kind = getattr(getattr(node.value, "dtype", None), "kind", None)
    if node.type == "Parameter" and "unit" in node.attrs and kind in ("O", "S"):
        raise ConversionError(
            f"it is text, but has the unit {_text(node.attrs['unit'])}. Give a number and its "
            "unit, as in 488 nm."
        )


def _find_targets(root: Group, node: Dataset, at: Address, names: dict[str, list[Key]]) -> None:
    def target(path: str) -> str:
        key = key_of_path(path)
        name = ".".join(key)
        fitting = names.get(name) or names.get(name.lower(), [])
        if at.field == ("devices",):
            fitting = [other for other in fitting if other[1] == "devices"] or fitting
        fitting = [other for other in fitting if other != at.entity] or fitting
        if (there := root.find(key)) and there.type:
            fitting = [key] if node.verbatim else [key, *fitting]
        if len(fitting) > 1:
            raise ConversionError(
                f"{name} could be any of {listing(map(dotted, fitting))}. Give the whole path."
            )
        if not fitting and len(key) == 1 and there is None:
            raise ConversionError(
                f"no entity is named {name}.{did_you_mean(name, names)} Add it, or give the "
                "target's whole path."
            )
        return hdf5_path(fitting[0]) if fitting else path

    paths, node.value = node.value, node.value[:0]  # so that a fault here is reported only once
    node.value = each(target, paths)
