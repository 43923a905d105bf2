"""Which formats a session holds, by asking the extractors about a sample of its files."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from exp2nwb.exp2dict.plugins import Registry
from exp2nwb.lab.inventory import Inventory

_NUMBERS = re.compile(r"\d+")


def detect_formats(inventory: Inventory, registry: Registry) -> set[str]:
    found: set[str] = set()
    paths = list(_samples(inventory))
    for extractor in registry.extractors.values():
        if extractor.can_detect:
            with suppress(Exception):  # the conversion reports what is wrong
                if any(map(extractor.module.detect, paths)):
                    found.add(extractor.name)
    return found


def _samples(inventory: Inventory) -> Iterator[Path]:
    """Each folder, and one file for all in it whose names differ only in their numbers."""
    if not inventory.folders:
        yield from (inventory.home / name for name in inventory.files)
    for label, names in inventory.folders.items():
        if "/." not in f"/{label}":
            folder = inventory.home / label
            alike = {_NUMBERS.sub("", name): name for name in sorted(names, reverse=True)}
            yield from (folder / name for name in alike.values() if not name.startswith("."))
            yield folder
