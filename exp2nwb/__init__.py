"""Convert a neurophysiology session to NWB. Everything public is listed here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from exp2nwb.model.version import VERSION as __version__

if TYPE_CHECKING:
    from exp2nwb.analysis.api import analyze
    from exp2nwb.exp2dict.recordings import Recording
    from exp2nwb.exp2dict.session import Session
    from exp2nwb.lab.catalog.searching import search
    from exp2nwb.lab.scanning import scan
    from exp2nwb.model.arrays import LazyArray
    from exp2nwb.model.errors import ConversionError
    from exp2nwb.model.values import Link, Ragged, Rows, Stream, Table
    from exp2nwb.reading.file import read
    from exp2nwb.rig.adapter import Adapter
    from exp2nwb.rig.recorder import Recorder
    from exp2nwb.rig.task_rig import Rig
    from exp2nwb.sheets.sheet import Sheet, read_table
    from exp2nwb.storage.file_array import FileArray
    from exp2nwb.storage.text import read_text
    from exp2nwb.workflow.api import assemble, convert, write_part
    from exp2nwb.workflow.file_api import diff, edit, find, merge, show, split, verify
    from exp2nwb.workflow.result import Result

__all__ = [
    "Adapter",
    "ConversionError",
    "FileArray",
    "LazyArray",
    "Link",
    "Ragged",
    "Recorder",
    "Recording",
    "Result",
    "Rig",
    "Rows",
    "Session",
    "Sheet",
    "Stream",
    "Table",
    "__version__",
    "analyze",
    "assemble",
    "convert",
    "diff",
    "edit",
    "find",
    "merge",
    "read",
    "read_table",
    "read_text",
    "scan",
    "search",
    "show",
    "split",
    "verify",
    "write_part",
]

# Loaded on first use, so that `exp2nwb --help` need not wait for NumPy and HDF5.
_HOMES = {
    "analysis.api": ("analyze",),
    "exp2dict.recordings": ("Recording",),
    "exp2dict.session": ("Session",),
    "lab.catalog.searching": ("search",),
    "lab.scanning": ("scan",),
    "model.arrays": ("LazyArray",),
    "model.errors": ("ConversionError",),
    "model.values": ("Link", "Ragged", "Rows", "Stream", "Table"),
    "reading.file": ("read",),
    "workflow.file_api": ("diff", "edit", "find", "merge", "show", "split", "verify"),
    "rig.adapter": ("Adapter",),
    "rig.recorder": ("Recorder",),
    "rig.task_rig": ("Rig",),
    "sheets.sheet": ("Sheet", "read_table"),
    "storage.file_array": ("FileArray",),
    "storage.text": ("read_text",),
    "workflow.api": ("assemble", "convert", "write_part"),
    "workflow.result": ("Result",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
