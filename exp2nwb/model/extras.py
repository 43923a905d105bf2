"""Importing a heavy library on use."""

from importlib import import_module
from typing import Any

from exp2nwb.model.errors import ConversionError


def require(module: str, extra: str, wanted_for: str) -> Any:
    """The module, or an error that names the command which installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ConversionError(
            f"{wanted_for} needs {module.partition('.')[0]}, which is not installed. "
            f'In the exp2nwb checkout, run: pip install ".[{extra}]"'
        ) from error
