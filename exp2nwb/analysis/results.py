"""The dictionaries that several analyses return."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Parts = dict[str, Callable[[], dict[str, Any]]]


def module_parts(home: str, description: str, fields: dict[str, Any]) -> Parts:
    """One part, for a processing module."""
    return {home: lambda: {f"{home}.description": description, **fields}}


def images(key: str, about: str, pictures: Mapping[str, tuple[np.ndarray, str]]) -> dict[str, Any]:
    """Each picture is x by y, and comes with its description."""
    fields: dict[str, Any] = {"neurodata_type": "Images", "description": about}
    for name, (picture, description) in pictures.items():
        fields[name] = picture.astype(np.float32)
        fields[f"{name}.attrs"] = {"description": description}
        fields[f"{name}.neurodata_type"] = "GrayscaleImage"
    return {key: fields}
