"""A trial run: only the first seconds of each series."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from exp2nwb.model.arrays import head, is_array, load
from exp2nwb.model.casting import guess
from exp2nwb.model.keys import alias
from exp2nwb.model.values import Entries, Stream

STUB_SECONDS = 2.0
_MOST_SAMPLES = 200_000
_SAMPLES_WITHOUT_TIMES = 100
_PER_SAMPLE = ("data", "timestamps", "control", "confidence")


def cut_to_stub(entries: Entries) -> Entries:
    values = {alias(key): entry.value for key, entry in entries.items()}
    cut = dict(entries)
    for key, entry in entries.items():
        series = key[:-1]
        if key[-1] in _PER_SAMPLE and _has_rows(entry.value):
            rate, stamps = guess(values.get((*series, "rate"))), values.get((*series, "timestamps"))
            if _has_rows(values.get((*series, "data"))) and (rate or stamps is not None):
                cut[key] = replace(entry, value=head(entry.value, _stub_length(rate, stamps)))
    return cut


def _has_rows(value: Any) -> bool:
    return is_array(value) or isinstance(value, list | Stream)


def _stub_length(rate: Any, stamps: Any) -> int:
    if is_array(stamps) or isinstance(stamps, list):
        times = load(head(guess(stamps), _MOST_SAMPLES))
        if times.size and times.dtype.kind in "iuf":
            return max(2, int(np.count_nonzero(times < times.flat[0] + STUB_SECONDS)))
    if isinstance(rate, int | float | np.number) and 0 < rate < np.inf:
        return max(2, ceil(STUB_SECONDS * float(rate)))
    return _SAMPLES_WITHOUT_TIMES
