"""The keys of the original exp2nwb and of NWB 1, translated to current paths.

Current keys pass through unchanged, and every entry stays in the part that gave it.
"""

from exp2nwb.exp2dict.classic.rules import RULES, has_classic_keys
from exp2nwb.exp2dict.classic.work import Work
from exp2nwb.model.entities import expand, needs_extension
from exp2nwb.model.errors import Problems
from exp2nwb.model.values import Entries


def translate(
    parts: dict[str, Entries], all_classic: bool, problems: Problems
) -> dict[str, Entries]:
    """With `all_classic` the source is an old file: whatever does not fit is kept, not refused."""
    if all_classic:
        return _translated(parts, True, problems)
    # A lab names its entities and parameters freely, so the rules must not see them.
    kept: dict[str, Entries] = {pstring: {} for pstring in parts}
    others: dict[str, Entries] = {pstring: {} for pstring in parts}
    for pstring, entries in parts.items():
        for key, entry in entries.items():
            (kept if needs_extension(key) else others)[pstring][key] = entry
    if any(map(has_classic_keys, others.values())):
        others = _translated(others, False, problems)
    return {p: expand(others.get(p, {}) | kept.get(p, {}), problems) for p in kept | others}


def _translated(
    parts: dict[str, Entries], all_classic: bool, problems: Problems
) -> dict[str, Entries]:
    work = Work(parts, all_classic, problems)
    for rule in RULES:
        for branch in work.matches(rule.pattern):
            rule.apply(work, branch)
    return work.finish()
