"""From stored numbers to physical units, and what each channel is called."""

from dataclasses import dataclass

import numpy as np

from exp2nwb.model.errors import ConversionError
from exp2nwb.viewer.content.nodes import Node, Reference

_NO_UNIT = ("", "n/a", "n.a.", "na", "none", "unknown")


@dataclass(frozen=True)
class Scale:
    """A value in `unit` is a stored number times its column's gain, plus the offset."""

    gains: np.ndarray
    offset: float
    unit: str

    def apply(self, stored: np.ndarray, columns: np.ndarray | int = 0) -> np.ndarray:
        return stored * self.gains[columns] + self.offset


def unit_of(data: Node) -> str:
    """Empty if the dataset states none."""
    unit = str(data.attribute("unit", ""))
    return "" if unit.lower() in _NO_UNIT else unit


def scale_of(data: Node, series: Node | None = None, columns: int = 1) -> Scale:
    if series is None and data.name == "data":
        series = data.content.find(data.path.rpartition("/")[0])
    gains = np.full(columns, float(data.attribute("conversion", 1)))
    if series is not None and "channel_conversion" in series.children:
        own = np.ravel(series["channel_conversion"].read())
        channels = data.shape[1] if len(data.shape) > 1 else 1
        if len(own) != channels and not (len(own) == 1 and series.is_a("SpikeEventSeries")):
            raise ConversionError(
                f"{series.path}: it has {len(own)} values of channel_conversion for {channels} "
                "channels, so its physical values are not known."
            )
        gains *= np.repeat(own, columns // len(own))
    unit = unit_of(data)
    if not unit and series is not None and series.type and series.type in series.content.schema:
        # A part leaves the unit that the schema fixes to assembly.
        spec = series.content.schema.spec(series.type).children.get("data")
        stated = spec.attributes.get("unit") if spec else None
        unit = str(stated.fixed or stated.default or "") if stated else ""
    return Scale(gains, float(data.attribute("offset", 0)), unit)


def channel_names(series: Node, shape: tuple[int, ...]) -> list[str]:
    """A name for each column of data of this shape, from the table that the series points into."""
    count = shape[1] if len(shape) > 1 else 1
    names = _names_in_table(series, count)
    if names is None and count <= 3 and series.is_a("SpatialSeries"):
        names = list("xyz"[:count])
    if names is None:
        names = [str(column) for column in range(count)] if len(shape) > 1 else [series.name]
    inner = [list(place) for place in np.ndindex(shape[2:])]
    return [f"{name} {place}" if place else name for name in names for place in inner]


def _names_in_table(series: Node, count: int) -> list[str] | None:
    for name, prefix in (("electrodes", ""), ("rois", "ROI "), ("source_channels", "")):
        region = series.get(name)
        link = region.attribute("table") if region else None
        table = series.content.find(link.path) if isinstance(link, Reference) else None
        if region is None or table is None or region.shape != (count,):
            continue
        labels = table.value("channel_name", table.value("name"))
        if labels is None or not len(labels):
            labels = [f"{prefix}{number}" for number in table.value("id", ())]
        rows = region.read()
        if count and rows.min() >= 0 and rows.max() < len(labels):
            return [str(labels[row]) for row in rows]
        return [f"{prefix}{row}" for row in rows] if "id" not in table.children else None
    return None
