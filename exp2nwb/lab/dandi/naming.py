"""Choosing each file's name in the dandiset, so that none collides and none changes needlessly."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from exp2nwb.lab.dandi.manifest import Verdict
from exp2nwb.model.errors import listing


def choose_names(
    verdicts: Mapping[str, Verdict], earlier: Mapping[str, str], taken: Mapping[str, str]
) -> tuple[dict[str, str], dict[str, str]]:
    """Each source's name; and for a source that gets none, the source that it repeats.

    `earlier` has the names that sources had in the last run, and `taken` the source of each name
    that stays in use. Names that differ only in case collide, as they do on Windows and macOS.
    """
    users = {name.casefold(): source for name, source in taken.items()}
    kept = [source for source, verdict in verdicts.items() if earlier.get(source) in verdict.names]
    firsts: dict[str, str] = {}
    for source in (*kept, *verdicts):
        firsts.setdefault(verdicts[source].names[1].casefold(), source)
    wishes = Counter(verdicts[source].names[0].casefold() for source in firsts.values())
    names, repeats = {}, {}
    for source in dict.fromkeys((*kept, *verdicts)):
        usual, unique = verdicts[source].names
        is_free = wishes[usual.casefold()] == 1 and usual.casefold() not in users
        name = earlier[source] if source in kept else usual if is_free else unique
        other = firsts[unique.casefold()]
        if other == source:
            other = users.setdefault(name.casefold(), source)
        if other == source:
            names[source] = name
        else:
            repeats[source] = other
    return names, repeats


def shared_folders(verdicts: Mapping[str, Verdict]) -> list[str]:
    """DANDI turns most punctuation into hyphens, so m_7 and m.7 would look like one animal."""
    subjects = defaultdict(set)
    for verdict in verdicts.values():
        subjects[verdict.names[0].partition("/")[0].casefold()].add(verdict.subject)
    return [
        f"the subjects {listing(sorted(ids))} share the folder {folder}. If they are different "
        "animals, give them ids that differ in a letter or digit."
        for folder, ids in subjects.items()
        if len(ids) > 1
    ]
