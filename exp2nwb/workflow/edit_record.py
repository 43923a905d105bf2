"""The record of an edit, which names keys and never values, since people edit to blind."""

import json
import re
from datetime import UTC, datetime
from typing import Any

import numpy as np

from exp2nwb.model.keys import dotted
from exp2nwb.model.tree import Dataset, Group, text
from exp2nwb.model.version import VERSION
from exp2nwb.storage.record import PROVENANCE, PROVENANCE_FORMAT, RECORD

_MOST_ITEMS = 10_000
_SHORTEST_TELLING = 2


def texts_in(value: Any) -> set[str]:
    is_text = getattr(value, "dtype", None) is not None and value.dtype.kind in "OS"
    if not is_text or value.shape is None or np.prod(value.shape) > _MOST_ITEMS:
        return set()
    items = np.ravel(value[...]).tolist()
    texts = {
        i.decode(errors="replace") if isinstance(i, bytes) else i
        for i in items
        if isinstance(i, bytes | str)
    }
    return {t for t in texts if len(t) >= _SHORTEST_TELLING and t != "unknown"}


def _pattern(texts: set[str]) -> re.Pattern[str]:
    options = "|".join(map(re.escape, sorted(texts, key=len, reverse=True))) or "(?!)"
    return re.compile(rf"(?<![A-Za-z0-9])(?:{options})(?![A-Za-z0-9])")


def record_edit(
    root: Group, provenance: dict[str, Any], edit: dict[str, Any], gone: set[str]
) -> None:
    """Source names and options often hold a subject's id, so what is gone goes from them too."""
    pattern = _pattern(gone)

    def scrubbed(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                name: scrub_files(item) if name == "files" else scrubbed(item)
                for name, item in value.items()
            }
        if isinstance(value, list):
            return list(map(scrubbed, value))
        return pattern.sub("[removed]", value) if isinstance(value, str) else value

    def scrub_files(files: dict[str, Any]) -> dict[str, Any]:
        return {scrubbed(name): about for name, about in files.items()}

    provenance = {"format": PROVENANCE_FORMAT, **provenance}
    for name in provenance.keys() & {"sources", "options", "extractor", "timezone", "analyses"}:
        provenance[name] = scrubbed(provenance[name])
    made = {"time": datetime.now(UTC).isoformat(timespec="seconds"), "exp2nwb": VERSION, **edit}
    provenance["edits"] = [*provenance.get("edits", []), made]
    general = root.children.setdefault(PROVENANCE[0], Group())
    assert isinstance(general, Group)
    general.children[PROVENANCE[1]] = Dataset(value=text(json.dumps(provenance, indent=1)))


def traces(root: Group, gone: set[str], leave_out: set[tuple[str, ...]]) -> list[str]:
    """The keys whose names or texts still hold a value that was removed elsewhere."""
    pattern, found = _pattern(gone), []
    for key, node in root.walk() if gone else ():
        if key[:1] == ("specifications",) or key == PROVENANCE:
            continue
        values = {(*key, n): v for n, v in node.attrs.items() if n not in (RECORD, "colnames")}
        values |= {key: node.value} if isinstance(node, Dataset) else {}
        found += [
            k
            for k, v in values.items()
            if k not in leave_out and any(map(pattern.search, texts_in(v)))
        ]
        found += [key] * bool(key and pattern.search(key[-1]))
    return list(dict.fromkeys(map(dotted, found)))
