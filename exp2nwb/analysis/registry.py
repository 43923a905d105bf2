"""Finding an analysis. It is a module like any extractor, and is loaded only when it is named."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from exp2nwb.exp2dict.plugins import ENTRY_POINTS as EXTRACTORS
from exp2nwb.exp2dict.plugins import Extractor, load_file
from exp2nwb.model.errors import ConversionError, describe, listing
from exp2nwb.model.keys import did_you_mean

ANALYSES = "exp2nwb.analyses"
BUILT_IN = ("calcium", "peri-event", "intrinsic", "performance")


def _spelling(name: str) -> str:
    return name.lower().replace("_", "-")


def _imported(name: str, module: str) -> Extractor:
    try:
        return Extractor(name, import_module(module), installed=True)
    except ConversionError:
        raise
    except Exception as error:
        raise ConversionError(
            f"{name} does not load from {module} ({describe(error)}). Install it again; -D shows "
            "the traceback."
        ) from error


def _plugin_files(folders: Sequence[Path]) -> list[Path]:
    listed = os.environ.get("EXP2NWB_PLUGINS", "").split(os.pathsep)
    found = []
    for folder in (*folders, *map(Path, filter(None, listed))):
        if not folder.is_dir():
            raise ConversionError(f"{folder}: no such folder of plugins. Correct the path.")
        found += sorted([*folder.glob("*.py"), *(f.parent for f in folder.glob("*/__init__.py"))])
    return [file for file in found if not file.name.startswith(("_", ".", "test_", "conftest"))]


def available(folders: Sequence[Path]) -> dict[str, Callable[[], Extractor]]:
    """How to load each analysis. A lab's own come first, and hide others of their name."""
    loaders: dict[str, Callable[[], Extractor]] = {}
    for file in _plugin_files(folders):
        loaders.setdefault(_spelling(file.stem), partial(load_file, file))
    for point in entry_points(group=ANALYSES):
        loaders.setdefault(_spelling(point.name), partial(_imported, point.name, point.module))
    for name in BUILT_IN:
        module = f"{__package__}.{name.replace('-', '_')}"
        loaders.setdefault(name, partial(_imported, name, module))
    return loaders


def find_analysis(name: str, folders: Sequence[Path]) -> Extractor:
    if name.endswith(".py") or Path(name).name != name:
        return load_file(Path(name))
    loaders = available(folders)
    if load := loaders.get(_spelling(name)):
        return load()
    if (point := _extractor_point(name)) and not point.module.startswith("exp2nwb."):
        return _imported(name, point.module)
    raise ConversionError(
        f"there is no analysis called {name}.{did_you_mean(name, loaders)} Choose from "
        f"{listing(loaders, 40)}, or give your own as FILE.py or with --plugins."
    )


def _extractor_point(name: str) -> EntryPoint | None:
    return next(iter(entry_points(group=EXTRACTORS, name=name)), None)


def installed_extractor(name: str) -> Extractor:
    point = _extractor_point(name)
    if point is None:
        raise ConversionError(f"the extractor {name} is not installed. Install exp2nwb again.")
    return _imported(name, point.module)


def catalogue(name: str | None, folders: Sequence[Path]) -> list[dict[str, Any]]:
    """The analysis of that name, or all of them. One that does not load has that as its summary."""
    found = []
    for own in [name] if name else available(folders):
        try:
            analysis = find_analysis(own, folders)
            summary, options = analysis.summary, dict(analysis.options or {})
        except ConversionError as error:
            if name:
                raise
            summary, options = f"left out: {error}", {}
        found.append({"name": own, "summary": summary, "options": options})
    return found
