"""AOData HDF5 files: their entities, links, parameters and data."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from exp2nwb.extractors import _options
from exp2nwb.extractors._labels import file_labels, holds
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts, objects, safe_name

from exp2nwb import Session, Table

if TYPE_CHECKING:
    from exp2nwb.extractors.aodata.tree import Tree

MANY_FILES = True
TRIED_ON = "AOData's own test file, whose values are placeholders; generated ones with timed epochs"
OPTIONS = {
    "name": "the name of its processing module (default: aodata), and a prefix for its entities"
}
_SUFFIXES = (".h5", ".hdf5")


def detect(path: Path) -> bool:
    return holds(path, _is_own, *_SUFFIXES)


def _is_own(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(1 << 16)
    if not head.startswith(b"\x89HDF") or b"Experiment" not in head:
        return False
    import h5py

    try:
        with h5py.File(path) as file:
            is_here = isinstance(file.get("Experiment", getlink=True), h5py.HardLink)
            return is_here and "EntityType" in file["Experiment"].attrs
    except (OSError, KeyError, RuntimeError):
        return b"AOData" in head or b"aod." in head  # damaged, which `parts` will say


def parts(session: Session) -> Parts:
    # These import h5py, which detection should not wait for.
    from exp2nwb.extractors.aodata import entities, standard, timed, tree

    faults, trees = Faults(), []
    for path in filter(_is_own, session.files(*(f"*{suffix}" for suffix in _SUFFIXES))):
        session.claim(path)
        with faults.collect():
            trees.append(tree.Tree(session, path))
    faults.raise_all()
    if not trees:
        return {}
    name = _options.text(session, "name")
    labels = file_labels(session, [own.path for own in trees], name or "aodata")
    labels = labels if len(trees) > 1 else [safe_name(name or "aodata")]
    starts = [timed.epoch_starts(own) for own in trees]
    zero = min((at for own in starts for at in own.values()), key=datetime.timestamp, default=None)
    subject = _agreed([standard.subject_fields(own) for own in trees])
    subject = subject if "general.subject.subject_id" in subject else {}
    written, epochs = entities.Written(), []
    for own, label, own_starts in zip(trees, labels, starts, strict=True):
        listed = entities.Entities(own, label, label if len(trees) > 1 else name, written)
        timed.add_series(listed, own_starts, zero)
        listed.finish()
        standard.add_models(listed)
        if subject:
            standard.link_subject(listed)
        epochs += timed.epoch_rows(listed, own_starts, zero)
    found = _by_part(written.objects)
    if epochs:
        values = map(list, zip(*sorted(epochs), strict=True))
        columns = dict(zip(("start_time", "stop_time", "entity"), values, strict=True))
        table = Table(columns, {"entity": "The path of the epoch's entity in this file."})
        found["intervals.epochs"] = {"intervals.epochs": table}
    found["general.top_datasets"] = _agreed([standard.general_fields(own) for own in trees])
    found["general.subject"] = subject
    found["top_datasets"] = {"session_start_time": zero or _day(session, trees)}
    return as_parts({pstring: fields for pstring, fields in found.items() if fields})


def _by_part(fields: dict[str, Dictionary]) -> dict[str, Dictionary]:
    found: dict[str, Dictionary] = {}
    for key, own in objects(fields).items():
        found.setdefault(".".join(key.split(".")[:2]), {}).update(own)
    return found


def _agreed(stated: list[Dictionary]) -> Dictionary:
    """The fields on which all files agree."""
    return {
        key: value
        for key, value in stated[0].items()
        if value and all(other.get(key) == value for other in stated)
    }


def _day(session: Session, trees: list["Tree"]) -> datetime | None:
    """No time counts from the experiment's date, so it serves only if no start is given."""
    from exp2nwb.extractors.aodata.tree import ROOT, parse_date

    dates = [parse_date(own.value(own.items[ROOT], "experimentDate")) for own in trees]
    if "session_start_time" in session.metadata or not any(dates):
        return None
    session.note("its start is the experimentDate, which may be a day only; set session_start_time")
    return min(session.localize(date) for date in dates if date)
