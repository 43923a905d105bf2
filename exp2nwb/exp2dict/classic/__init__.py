"""The keys of the original exp2nwb and of NWB 1, translated to current paths.

Current keys pass through unchanged, and every entry stays in the part that gave it.
"""

from exp2nwb.exp2dict.classic.rules import RULES, has_classic_keys
from exp2nwb.exp2dict.classic.work import Work
from exp2nwb.model.errors import Problems
from exp2nwb.model.values import Entries


def translate(
    parts: dict[str, Entries], all_classic: bool, problems: Problems
) -> dict[str, Entries]:
    """With `all_classic` the source is an old file: whatever does not fit is kept, not refused."""
    if not all_classic and not any(map(has_classic_keys, parts.values())):
        return parts
    work = Work(parts, all_classic, problems)
    for rule in RULES:
        for branch in work.matches(rule.pattern):
            rule.apply(work, branch)
    return work.finish()
