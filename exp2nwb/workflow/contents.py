"""A line for each series, table, image and group of entities of a tree, for summaries."""

import re
from contextlib import suppress

from exp2nwb.model.arrays import load
from exp2nwb.model.entities import NAMESPACE
from exp2nwb.model.errors import listing
from exp2nwb.model.keys import dotted
from exp2nwb.model.tree import Dataset, Group

_MOST_ALIKE = 12


def describe_contents(root: Group) -> list[str]:
    lines = []
    for key, node in root.walk():
        if isinstance(node, Dataset) and node.type and node.type.endswith("Image"):
            lines.append(f"{dotted(key)}: {node.type}, {_shape(node)}")
        if not isinstance(node, Group) or not node.type:
            continue
        data, ids = node.children.get("data"), node.children.get("id")
        if "colnames" in node.attrs:
            count = ids.length if isinstance(ids, Dataset) else None
            rows = "" if count is None else f", {count:,} row{'s' * (count != 1)}"
            lines.append(f"{dotted(key)}: {node.type}{rows}")
        elif isinstance(data, Dataset):
            size = "in an external file" if "external_file" in node.children else _shape(data)
            lines.append(f"{dotted(key)}: {node.type}, {size}{_timing(node)}")
    return _abridged(sorted(lines + _entity_lines(root)))


def _entity_lines(root: Group) -> list[str]:
    names: dict[str, list[str]] = {}
    for key, node in root.walk():
        if node.namespace == NAMESPACE and len(key) > 2 and "uuid" in node.attrs:
            names.setdefault(dotted(key[:2]), []).append(key[-1])
    return [f"{home}: {listing(own, 6)}" for home, own in names.items()]


def _abridged(lines: list[str]) -> list[str]:
    """Hundreds of sweeps, which differ only in their numbers, would bury the rest."""
    alike: dict[str, list[str]] = {}
    for line in lines:
        alike.setdefault(re.sub(r"\d+", "#", line.split(",")[0]), []).append(line)
    return [
        line
        for group in alike.values()
        for line in (
            group
            if len(group) <= _MOST_ALIKE
            else [group[0], f"  and {len(group) - 1} more like it"]
        )
    ]


def _shape(dataset: Dataset) -> str:
    return " x ".join(f"{size:,}" for size in dataset.shape) if dataset.shape else "streamed"


def _timing(series: Group) -> str:
    start = series.children.get("starting_time")
    if isinstance(start, Dataset) and "rate" in start.attrs:
        with suppress(TypeError, ValueError):
            return f" at {float(start.attrs['rate']):.9g} Hz from {float(load(start.value)):.9g} s"
    return " with timestamps"
