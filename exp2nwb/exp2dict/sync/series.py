"""The series among a source's entries, and when their samples fall."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exp2nwb.model.arrays import blocks_of, is_array, load
from exp2nwb.model.casting import guess
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import Key, alias, dotted
from exp2nwb.model.values import Entries, Link, Stream

Values = dict[Key, Any]
_MOVIES = ("ImageSeries", "OnePhotonSeries", "TwoPhotonSeries", "OpticalSeries")


def values_of(entries: Entries, stated: Entries | None = None) -> Values:
    """By each key's short form. What the metadata states wins."""
    values = {alias(key): entry.value for key, entry in entries.items()}
    return values | {alias(key): guess(entry.value) for key, entry in (stated or {}).items()}


@dataclass(eq=False)
class Series:
    key: Key
    values: Values

    def get(self, name: str) -> Any:
        value = self.values.get((*self.key, name))
        return self.values.get(value.key, value) if isinstance(value, Link) else value

    @property
    def is_movie(self) -> bool:
        return str(self.get("neurodata_type")) in _MOVIES or self.get("external_file") is not None

    @property
    def rate(self) -> float | None:
        rate = self.get("rate")
        if isinstance(rate, str) or np.shape(rate) or rate is None:
            return None
        return float(rate) if 0 < float(rate) < np.inf else None

    @property
    def start(self) -> float:
        start = self.get("starting_time")
        return 0.0 if start is None or isinstance(start, str) else float(start)

    @property
    def is_timed(self) -> bool:
        return self.rate is not None or self.get("timestamps") is not None

    def count(self) -> int:
        data = self.get("data")
        if self.get("external_file") is not None:
            data = self.get("timestamps")
            if isinstance(count := self.get("num_samples"), int | np.integer):
                return int(count)
        if isinstance(data, Stream):
            return sum(map(len, data))
        if is_array(data):
            return int(data.shape[0])
        if isinstance(data, list | tuple):
            return len(data)
        raise ConversionError(f"{dotted(self.key)} does not say how many samples it has.")

    def times(self, samples: np.ndarray) -> np.ndarray:
        """Of rising sample numbers. Timestamps are streamed."""
        stamps = self.get("timestamps")
        if stamps is None:
            if self.rate is None:
                raise ConversionError(f"{dotted(self.key)} has no times. Give it a `rate`.")
            return self.start + samples / self.rate
        times, first = np.full(len(samples), np.nan), 0
        for block in blocks_of(load(stamps) if isinstance(stamps, list | tuple) else stamps):
            low, high = np.searchsorted(samples, (first, first + len(block)))
            times[low:high] = block[samples[low:high] - first]
            first += len(block)
        return times


def series_in(entries: Entries, values: Values) -> list[Series]:
    keys = (key[:-1] for key in map(alias, entries) if key[-1] in ("data", "external_file", "rate"))
    found = (Series(key, values) for key in dict.fromkeys(keys))
    return [series for series in found if _is_series(series)]


def _is_series(series: Series) -> bool:
    kind = series.get("neurodata_type")
    if series.key[:1] in ((), ("general",)):
        return False
    if series.key[0] == "scratch" or not (kind is None or str(kind).endswith("Series")):
        return series.is_timed
    return series.get("data") is not None or series.get("external_file") is not None
