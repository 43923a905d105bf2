"""Whether two sources give the same value."""

from typing import Any

import numpy as np

from exp2nwb.model.arrays import is_lazy, load, read_rows, rows_per_block
from exp2nwb.model.casting import as_array
from exp2nwb.model.columns import Column, as_column
from exp2nwb.model.differences import first_difference
from exp2nwb.model.values import Link, Ragged, Rows, Stream, Table
from exp2nwb.storage.checksums import stored_alike
from exp2nwb.storage.fingerprint import Fingerprinter, is_anonymous
from exp2nwb.storage.stored_array import StoredArray


def same_value(a: Any, b: Any) -> bool:
    if a is b:
        return True
    if isinstance(a, Table) and isinstance(b, Table):
        names = a.columns.keys()
        return names == b.columns.keys() and all(
            same_value(a.columns[n], b.columns[n]) for n in names
        )
    if isinstance(a, Link) and isinstance(b, Link):
        return a.key == b.key
    if isinstance(a, Rows | Column | Ragged) or isinstance(b, Rows | Column | Ragged):
        if not all(isinstance(value, Rows | Column | Ragged) for value in (a, b)):
            return False
        x, y = as_column(a), as_column(b)
        return x.region == y.region and same_value([x.values, *x.ends], [y.values, *y.ends])
    if any(isinstance(value, Stream | Table | Link) for value in (a, b)):
        return False
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same_value, a, b))
    if is_lazy(a) and is_lazy(b):
        prints = Fingerprinter()
        is_same_source = not is_anonymous(a) and prints.of_value(a) == prints.of_value(b)
        return a.shape == b.shape and (is_same_source or _same_content(a, b))
    if np.shape(a) != np.shape(b):
        return False
    x_values, y_values = as_array(load(a)), as_array(load(b))
    return bool(np.all((x_values == y_values) | ((x_values != x_values) & (y_values != y_values))))


def _same_content(a: Any, b: Any) -> bool:
    if isinstance(a, StoredArray) and isinstance(b, StoredArray):
        with a.opened() as first, b.opened() as second:
            if stored_alike(first, second):
                return True
    step, length = rows_per_block(a), a.shape[0]
    spans = ((start, min(start + step, length)) for start in range(0, length, step))
    return not any(first_difference(read_rows(a, *span), read_rows(b, *span)) for span in spans)
