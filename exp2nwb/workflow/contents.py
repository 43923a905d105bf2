"""A line for each series, table and image of a tree, for summaries."""

from contextlib import suppress

from exp2nwb.model.arrays import load
from exp2nwb.model.keys import dotted
from exp2nwb.model.tree import Dataset, Group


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
            lines.append(f"{dotted(key)}: {node.type}, {_shape(data)}{_timing(node)}")
    return sorted(lines)


def _shape(dataset: Dataset) -> str:
    return " x ".join(f"{size:,}" for size in dataset.shape) if dataset.shape else "streamed"


def _timing(series: Group) -> str:
    start = series.children.get("starting_time")
    if isinstance(start, Dataset) and "rate" in start.attrs:
        with suppress(TypeError, ValueError):
            return f" at {float(start.attrs['rate']):.9g} Hz from {float(load(start.value)):.9g} s"
    return " with timestamps"
