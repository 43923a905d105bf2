"""Which formats a session holds, by asking the extractors about a sample of its files."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from exp2nwb.exp2dict.plugins import Extractor, Registry
from exp2nwb.lab.inventory import Inventory

_NUMBERS = re.compile(r"\d+")

_Layout = frozenset[str]


class Detector:
    def __init__(self, registry: Registry) -> None:
        self._all = [
            extractor for extractor in registry.extractors.values() if extractor.can_detect
        ]
        # What ours find in a folder, and in none of its files, they find by the names in it.
        # So one that has passed over a layout need not walk the next folder that has the same.
        self._others = [e for e in self._all if not e.module.__name__.startswith("exp2nwb.")]
        self._takers: dict[_Layout, list[Extractor]] = {}

    def formats(self, inventory: Inventory) -> set[str]:
        """Of files whose names differ only in their numbers, one stands for all."""
        samples: dict[tuple[str, str], str] = {}
        for label in sorted(inventory.files, reverse=True):
            if "/." not in f"/{label}":
                folder, _, name = label.rpartition("/")
                samples[folder, _NUMBERS.sub("0", name)] = label
        found = _taking(self._all, [inventory.home / label for label in samples.values()])
        folders = [inventory.home / label for label in inventory.folders if "/." not in f"/{label}"]
        layout = frozenset(_NUMBERS.sub("0", label) for label in samples.values())
        asked = {*self._takers.get(layout, self._all), *self._others} - {*found}
        by_folder = _taking(asked, folders)
        self._takers.setdefault(layout, found + by_folder)
        return {extractor.name for extractor in found + by_folder}


def _taking(extractors: Iterable[Extractor], paths: list[Path]) -> list[Extractor]:
    found = []
    for extractor in extractors:
        with suppress(Exception):  # the conversion reports what is wrong
            if any(map(extractor.module.detect, paths)):
                found.append(extractor)
    return found
