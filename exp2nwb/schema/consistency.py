"""Checks that the schema cannot express, and that a wrong file would otherwise pass."""

from dataclasses import replace
from typing import Any

import numpy as np

from exp2nwb.model.arrays import is_lazy, load
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.keys import Key, did_you_mean, dotted, key_of_path
from exp2nwb.model.tree import WHOLE, Dataset, Group, Node, SoftLink
from exp2nwb.model.values import Link
from exp2nwb.schema.dtypes import check_shape
from exp2nwb.schema.inference import SERIES
from exp2nwb.schema.spec import Schema, Spec
from exp2nwb.schema.tables import ID, INDEX, REGION

_CHANNEL_AXES = ("num_channels", "num_ROIs")
_PHYSICAL_UNITS = ("volts", "amperes", "watts")


class Checker:
    def __init__(self, root: Group, schema: Schema, problems: Problems, whole: bool) -> None:
        self.root, self.schema, self.problems, self.whole = root, schema, problems, whole

    def error(self, key: Key, node: Node, message: str) -> None:
        self.problems.error(": ".join(filter(None, (node.origin, dotted(key), message))))

    def check(self, key: Key, node: Node, spec: Spec) -> None:
        """Check one node as it was given, before any default is added to it or its members."""
        if isinstance(node, SoftLink):
            self._target(key, node, node.target, spec.target_type or spec.type)
            return
        for name, value in node.attrs.items():
            if isinstance(value, Link):
                dtype = spec.attributes[name].dtype if name in spec.attributes else None
                self._target((*key, name), node, value.key, _target_type(dtype))
            elif isinstance(value, Dataset):
                self._dataset((*key, name), replace(value, origin=node.origin), Spec({}, "dataset"))
        if isinstance(node, Dataset):
            self._dataset(key, node, spec)
        elif isinstance(node, Group) and self.schema.is_a(node.type, SERIES):
            self._times(key, node, spec)
            self._scale(key, node, spec)
            self._channels(key, node, spec)

    def _target(self, key: Key, node: Node, target: Key, wanted: str | None) -> None:
        found = self.root.find(target)
        if found is None and self.whole:
            parent = self.root.find(target[:-1])
            hint = did_you_mean(target[-1], parent.children) if isinstance(parent, Group) else ""
            self.error(
                key,
                node,
                f"it links to {dotted(target)}, which is not in the file.{hint} "
                "Add that object, or correct the link.",
            )
        elif found and wanted and not self.schema.is_a(found.type, wanted):
            kind = found.type or "not a typed object"
            self.error(key, node, f"it must link to a {wanted}, but {dotted(target)} is {kind}.")

    def _dataset(self, key: Key, dataset: Dataset, spec: Spec) -> None:
        if dataset.shape is not None:
            try:
                check_shape(tuple(dataset.shape), spec)
            except ConversionError as error:
                self.error(key, dataset, str(error))
        for field in dataset.references:
            paths, dtype = np.asarray(dataset.value), spec.dtype
            if field != WHOLE:
                paths = paths[field]
                dtype = next((f["dtype"] for f in dtype or () if f["name"] == field), None)
            for path in set(paths.flat) - {""}:
                self._target(
                    key, dataset, key_of_path(path.partition("\t")[0]), _target_type(dtype)
                )
        table = dataset.attrs.get("table")
        if self.schema.is_a(dataset.type, REGION) and isinstance(table, Link) and dataset.length:
            count, rows = self._rows_of(self.root.find(table.key)), load(dataset.value)
            outside = rows[(rows < 0) | (rows >= (count or 0))]
            if count is not None and outside.size:
                self.error(
                    key,
                    dataset,
                    f"it names row {outside[0]} of {dotted(table.key)}, which has {count} rows. "
                    "Count rows from 0.",
                )

    def _rows_of(self, table: Node | None) -> int | None:
        if not isinstance(table, Group):
            return None
        for name, child in table.children.items():
            index = table.children.get(f"{name}_index")
            if isinstance(child, Group) and name != "meanings_tables":
                return self._rows_of(child)
            if isinstance(child, Dataset) and (name == ID or not index or index.type != INDEX):
                return child.length
        return 0

    def _member(self, key: Key, name: str) -> Dataset | None:
        node = self.root.find((*key, name))
        return node if isinstance(node, Dataset) else None

    def _times(self, key: Key, series: Group, spec: Spec) -> None:
        data, stamps = self._member(key, "data"), self._member(key, "timestamps")
        start = series.children.get("starting_time")
        rate = start.attrs.get("rate") if start else None
        if rate is not None and not _is_number(rate):
            return  # the validator says what is wrong with it
        if "timestamps" in series.children and start:
            self.error(key, series, "it has both timestamps and a rate or starting_time. Keep one.")
        elif "timestamps" not in series.children and rate is None:
            self.error(
                key,
                series,
                "its rate is missing, and frame numbers are not seconds. Give the option `rate` in "
                f"Hz (-O rate=30), or set {dotted((*key, 'rate'))} or its timestamps.",
            )
        elif rate is not None and not (
            0 < rate < np.inf or (rate == 0 and data and data.length == 1)
        ):
            self.error((*key, "rate"), series, f"it is {rate}. Give a rate above 0, in Hz.")
        if "external_file" in series.children:
            if rate is not None and "num_samples" not in series.children:
                self.error(
                    key, series, "external files timed by a rate need `num_samples`. Set it."
                )
        elif data and stamps and len({data.length, stamps.length} - {None}) > 1:
            self.error(
                key,
                series,
                f"it has {data.length} samples but {stamps.length} timestamps. Give one "
                "timestamp for each sample, and put time on the first axis.",
            )
        if stamps and stamps.length and not is_lazy(stamps.value):
            fault = _first_not_rising(stamps.value)
            if fault is not None:
                self.problems.warn(
                    f"{series.origin}: {dotted(key)}: timestamp {fault} is {stamps.value[fault]}, "
                    "which does not rise from the one before."
                )

    def _scale(self, key: Key, series: Group, spec: Spec) -> None:
        data = series.children.get("data")
        if not isinstance(data, Dataset):
            return
        unit = spec.children["data"].attributes["unit"].fixed
        is_counts = hasattr(data.value, "dtype") and np.dtype(data.value.dtype).kind in "iu"
        scaled = "conversion" in data.attrs or "channel_conversion" in series.children
        if unit in _PHYSICAL_UNITS and is_counts and not scaled and "unit" not in data.attrs:
            self.error(
                key,
                series,
                f"its samples are integers with no scale, and one count is not one {unit[:-1]}. "
                f"Set {dotted((*key, 'conversion'))} to the {unit} per count.",
            )
        scale = data.attrs.get("conversion", np.ones(()))
        if _is_number(scale) and (not np.isfinite(scale) or scale == 0):
            self.error((*key, "conversion"), series, f"it is {scale}. Give the units per count.")

    def _channels(self, key: Key, series: Group, spec: Spec) -> None:
        data = self._member(key, "data")
        if data is None or not data.shape:
            return
        shape = data.shape
        dims = next((d for d in spec.children["data"].dims if len(d) == len(shape)), [])
        if len(shape) > 1 and (len(dims) < 2 or dims[1] not in _CHANNEL_AXES):
            return
        channels = shape[1] if len(shape) > 1 else 1
        for name, child in series.children.items():
            per_channel = self.schema.is_a(child.type, REGION) or name == "channel_conversion"
            if per_channel and isinstance(child, Dataset) and child.length not in (None, channels):
                self.error(
                    key,
                    series,
                    f"its data has the shape {tuple(shape)}, but {name} has {child.length} "
                    "entries. Put time first, and give one entry for each column.",
                )


def _target_type(dtype: Any) -> str | None:
    return dtype.get("target_type") if isinstance(dtype, dict) else None


def _first_not_rising(times: np.ndarray) -> int | None:
    rises = np.r_[times[0] == times[0], times[1:] >= times[:-1]]
    return None if rises.all() else int(rises.argmin())


def _is_number(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "iuf"
