"""Finding the object that an option names, or the only one that it could mean."""

from collections.abc import Iterable, Sequence
from typing import Any

from exp2nwb.analysis.history import runs_of
from exp2nwb.analysis.session import AnalysisSession
from exp2nwb.model.errors import listing
from exp2nwb.model.keys import did_you_mean, split_key


def of_type(session: AnalysisSession, kind: str) -> list[Any]:
    """Each object once, however many links lead to it."""
    return list({found.path: found for found in session.nwb.find(kind)}.values())


def not_made_by(session: AnalysisSession, analysis: str, objects: Iterable[Any]) -> list[Any]:
    runs = [
        run for run in runs_of(session.path, session.nwb.provenance) if run.analysis == analysis
    ]
    return [item for item in objects if not any(run.holds(split_key(item.path)) for run in runs)]


def called(objects: Sequence[Any], name: str) -> list[Any]:
    """The objects whose path is the name or ends with it; failing that, in any letter case."""
    wanted = "." + name.strip("/").replace("/", ".")
    paths = [("." + item.path.strip("/").replace("/", "."), item) for item in objects]
    return (
        [item for path, item in paths if path == wanted]
        or [item for path, item in paths if path.endswith(wanted)]
        or [item for path, item in paths if path.lower().endswith(wanted.lower())]
    )


def named(session: AnalysisSession, option: str, name: str, objects: list[Any], what: str) -> Any:
    found = called(objects, name)
    if not found:
        has = f"It has {listing(item.path for item in objects)}." if objects else "It has none."
        hint = did_you_mean(name, [item.name for item in objects])
        raise session.fault(f"the option {option}: there is no {what} called {name}.{hint} {has}")
    return only(session, option, found, what)


def only(session: AnalysisSession, option: str, objects: list[Any], what: str) -> Any:
    if len(objects) > 1:
        raise session.fault(
            f"more than one {what} fits: {listing((item.path for item in objects), 30)}. Name "
            f"one, as in -O {option}={objects[0].path}"
        )
    session.uses(objects[0].path)
    return objects[0]


def column_name(session: AnalysisSession, option: str, table: Any, name: str) -> str:
    if found := matching_column(table, name):
        return found
    raise session.fault(
        f"the option {option}: {table.path} has no column {name}."
        f"{did_you_mean(name, table.colnames)} It has {listing(table.colnames, 30)}."
    )


def matching_column(table: Any, name: str) -> str | None:
    if name in table.colnames:
        return name
    alike = [own for own in table.colnames if plain(own) == plain(name)]
    return alike[0] if len(alike) == 1 else None


def plain(text: str) -> str:
    """Without the letter case and spacing in which people differ."""
    return "_".join(text.lower().replace("-", " ").replace("_", " ").split())
