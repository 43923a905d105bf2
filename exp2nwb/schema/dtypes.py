"""Giving a value the type and shape that the schema asks for."""

from datetime import tzinfo
from typing import Any

import numpy as np

from exp2nwb.model.arrays import is_lazy, load
from exp2nwb.model.casting import (
    as_array,
    as_items,
    as_text,
    each,
    exact_cast,
    guess,
    holds_links,
    parse_number,
)
from exp2nwb.model.dates import localize
from exp2nwb.model.errors import ConversionError
from exp2nwb.model.keys import hdf5_path
from exp2nwb.model.tree import WHOLE, Dataset
from exp2nwb.model.values import Link, Ragged, Rows, Stream, Table
from exp2nwb.schema.spec import Spec

TEXT = ("text", "utf", "utf8", "utf-8", "ascii", "bytes")
DATES = ("isodatetime", "datetime", "date")
_SYNONYMS = {
    "float": "float32",
    "double": "float64",
    "short": "int16",
    "int": "int32",
    "long": "int64",
    "uint": "uint32",
}


def number_type(dtype: Any) -> np.dtype | None:
    """The narrowest type that a schema dtype allows, if it names one."""
    if not isinstance(dtype, str) or dtype in (*TEXT, *DATES, "numeric", "object"):
        return None
    return np.dtype(_SYNONYMS.get(dtype, dtype))


def conform(value: Any, spec: Spec | None, zone: tzinfo | None) -> Dataset:
    """The value as it will be stored under `spec`; with no spec, in its own type."""
    if isinstance(value, Table | Rows | Ragged):
        raise ConversionError(f"a {type(value).__name__} cannot stand here. Give plain values.")
    dtype = spec.dtype if spec else None
    if isinstance(value, Stream) and (dtype in (None, "numeric") or number_type(dtype)):
        return Dataset(value=value, dtype=number_type(dtype))
    if is_lazy(value) and not isinstance(value, Stream) and _can_stay_lazy(value, dtype):
        dataset = Dataset(value=value, dtype=stored_type(np.dtype(value.dtype), dtype))
    else:
        dataset = _in_memory(load(value) if is_lazy(value) else value, dtype, zone)
    if spec is not None:
        _fit_shape(dataset, spec)
    return dataset


def _can_stay_lazy(value: Any, dtype: Any) -> bool:
    own = value.dtype
    if not isinstance(own, np.dtype):
        own = np.dtype(own) if isinstance(own, str | type) else np.dtype(object)
    if own.kind == "V":
        return dtype is None and not own.hasobject
    return own.kind in "biuf" and (dtype in (None, "numeric") or number_type(dtype) is not None)


def stored_type(own: np.dtype, dtype: Any) -> np.dtype:
    """A schema's type is a minimum: wider values stay wide."""
    own = own.newbyteorder("=")
    least = dtype if isinstance(dtype, np.dtype) else number_type(dtype)
    if least is None:
        if dtype == "numeric" and own.kind == "b":
            return np.dtype(np.uint8)
        return np.dtype(np.float32) if own == np.float16 else own
    if least.kind == "b":
        return least
    size = own.itemsize
    if (own.kind, least.kind) in (("i", "f"), ("u", "f"), ("u", "i")):
        size *= 2
    return np.dtype(f"{least.kind}{min(8, max(size, least.itemsize))}")


def _in_memory(value: Any, dtype: Any, zone: tzinfo | None) -> Dataset:
    if isinstance(dtype, list):
        return _records(value, dtype, zone)
    if isinstance(dtype, dict):
        return Dataset(value=each(_path, as_items(value)), references=(WHOLE,))
    if dtype in TEXT:
        return Dataset(value=each(as_text, as_items(value)))
    if dtype in DATES:
        return Dataset(value=each(lambda item: localize(item, zone).isoformat(), as_items(value)))
    array = as_array(value)
    if dtype is None:
        if holds_links(array):
            return Dataset(value=each(_path, array), references=(WHOLE,))
        if array.dtype.names:
            return _records(array, [], zone)
        if array.dtype == object:
            return Dataset(value=array)
    if array.dtype.kind not in "biuf":
        array = as_array(each(_number, as_items(value)))
    if array.dtype.kind not in "biuf":
        raise ConversionError("it has integers that no number type holds exactly beside the rest.")
    return Dataset(value=exact_cast(array, _narrowest(array, dtype)))


def _narrowest(array: np.ndarray, dtype: Any) -> np.dtype:
    """Python's integers have no width, so they take the schema's where they fit."""
    least = number_type(dtype)
    if least is not None and least.kind in "iu" and array.dtype.itemsize == 8:
        limits = np.iinfo(least)
        if not array.size or limits.min <= array.min() <= array.max() <= limits.max:
            return least
    return stored_type(array.dtype, dtype)


def _number(item: Any) -> Any:
    if item is None or isinstance(item := guess(item), int | float | np.number):
        return item
    number = parse_number(item) if isinstance(item, str) else None
    if number is None:
        raise ConversionError(
            f"expected a number, found {item!r:.60}. Write digits with a decimal point and no unit."
        )
    return number


def _path(item: Any) -> str:
    if not isinstance(item, Link | str):
        raise ConversionError(f"expected a link, found {item!r:.60}. Give Link('its.path').")
    return hdf5_path((item if isinstance(item, Link) else Link(item)).key)


def _records(value: Any, fields: list[dict[str, Any]], zone: tzinfo | None) -> Dataset:
    """A compound type, from a structured array or from tuples in the order of the fields."""
    dtypes = {field["name"]: field["dtype"] for field in fields}
    if isinstance(value, list) and value and isinstance(value[0], np.void):
        value = np.array(value)
    if getattr(getattr(value, "dtype", None), "names", None):
        columns = {name: np.asarray(value[name]) for name in value.dtype.names}
        shape = np.shape(value)
    else:
        items = as_items(value)
        items = items.reshape(0, len(fields)) if not items.size else items
        fits = items.ndim in (1, 2) and items.shape[-1] == len(fields)
        columns = {name: items[..., i] for i, name in enumerate(dtypes)} if fits else {}
        shape = items.shape[:-1]
    if not columns or not dtypes.keys() <= columns.keys():
        raise ConversionError(f"each row needs the fields ({', '.join(dtypes)}), as a tuple.")
    names = [*dtypes, *(name for name in columns if name not in dtypes)]
    done = {name: _in_memory(columns[name], dtypes.get(name), zone) for name in names}
    layout = [(name, d.value.dtype, d.value.shape[len(shape) :]) for name, d in done.items()]
    records = np.empty(shape, layout)
    for name, dataset in done.items():
        records[name] = dataset.value
    return Dataset(value=records, references=tuple(n for n, d in done.items() if d.references))


def _fit_shape(dataset: Dataset, spec: Spec) -> None:
    value, shapes = dataset.value, spec.shapes
    if shapes and not value.shape and any(len(shape) == 1 for shape in shapes):
        dataset.value = value.reshape(1)
    elif not shapes and spec.dtype is not None and tuple(value.shape) == (1,):
        dataset.value = load(value).reshape(())
    elif tuple(value.shape) == (0,) and shapes and all(len(shape) > 1 for shape in shapes):
        dataset.value = load(value).reshape(0, *(size or 0 for size in shapes[0][1:]))
    check_shape(tuple(dataset.value.shape), spec)


def check_shape(shape: tuple[int, ...], spec: Spec) -> None:
    if not spec.shapes:
        if shape and spec.dtype is not None and spec.type is None:
            raise ConversionError(f"expected a single value, found the shape {shape}. Give one.")
        return
    for allowed in spec.shapes:
        if len(allowed) == len(shape) and all(
            want in (None, size) for want, size in zip(allowed, shape, strict=True)
        ):
            return
    options = " or ".join(f"({', '.join(dims)})" for dims in spec.dims) or str(spec.shapes)
    raise ConversionError(f"expected the shape {options}, found {shape}. Reshape it.")
