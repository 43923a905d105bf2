"""Laying the metadata over what extractors report."""

from dataclasses import replace

from exp2nwb.model.keys import Key, alias, default_pstring, object_depth
from exp2nwb.model.values import Entries


def overlay(extracted: Entries, metadata: Entries) -> Entries:
    """Each stated key joins the part that holds its object, or else a part of its own."""
    stated = {alias(key) for key in metadata}
    stated |= {
        (*k[:-1], n) for k in stated if k[-1] == "timestamps" for n in ("rate", "starting_time")
    }
    homes: dict[Key, str] = {}
    for key, entry in extracted.items():
        short = alias(key)
        for depth in range(min(object_depth(short), len(short)), len(short) + 1):
            homes.setdefault(short[:depth], entry.part)
    merged = {key: entry for key, entry in extracted.items() if alias(key) not in stated}
    for key, entry in metadata.items():
        short = alias(key)
        prefixes = (short[:depth] for depth in range(len(short), 0, -1))
        part = next((homes[prefix] for prefix in prefixes if prefix in homes), None)
        merged[key] = replace(entry, part=part or default_pstring(key))
    return merged
