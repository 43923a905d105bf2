"""pynwb's verdict on a file. Run as a script, it waits for paths on standard input.

It imports nothing of ours, so that it starts quickly as a process of its own.
"""

import gc
import json
import os
import sys
import warnings
from functools import cache
from typing import Any

_CORE = {"core", "hdmf-common", "hdmf-experimental"}
_ONLY_FOR_THEIR_ARRAYS = ("zarr", "hdmf_zarr", "scipy")


def faults(path: str) -> list[str]:
    """What the validator finds, and whether pynwb then fails to read the file."""
    import h5py
    import pynwb

    with warnings.catch_warnings(action="ignore"):
        try:
            with h5py.File(path, "r") as file:
                with_extensions = bool(set(file.get("specifications", ())) - _CORE)
                version = pynwb.get_nwbfile_version(file)[0]
            # With core alone the cached schema is the installed one, and need not load again.
            is_plain = not with_extensions and version == _installed_version()
            manager = _core().manager() if is_plain else None
            with pynwb.NWBHDF5IO(path, "r", manager=manager) as io:
                errors = _core().validate(io) if is_plain else pynwb.validate(io=io)
                found = [
                    f"{error.location or '/'} ({error.name}): {error.reason}" for error in errors
                ]
                # Without an extension's own classes, reading proves nothing about its types.
                if not found and not with_extensions:
                    io.read()
                return found
        except Exception as error:
            cause = error.__cause__ or error
            return [f"pynwb cannot read it: {type(cause).__name__}: {str(cause)[-400:]}"]


class _Core:
    """What `pynwb.validate` builds anew for each file, at more cost than checking a small one."""

    def __init__(self) -> None:
        import pynwb
        from hdmf.validate import ValidatorMap

        self._types = pynwb.get_type_map()
        self._validators = ValidatorMap(self._types.namespace_catalog.get_namespace("core"))

    def manager(self) -> Any:
        from hdmf.build import BuildManager

        return BuildManager(self._types)

    def validate(self, io: Any) -> list[Any]:
        return self._validators.validate(io.read_builder())


_core = cache(_Core)


def _installed_version() -> str:
    import pynwb

    return pynwb.get_type_map(copy=False).namespace_catalog.get_namespace("core").version


def load_pynwb() -> None:
    """hdmf imports some libraries only to recognise their arrays, at a third of its start-up."""
    absent = [name for name in _ONLY_FOR_THEIR_ARRAYS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(absent))  # type: ignore[arg-type]
    try:
        import pynwb  # noqa: F401
    finally:
        for name in absent:
            del sys.modules[name]


def serve() -> None:
    gc.disable()  # it would spend a tenth of a second on objects that all stay
    answers, sys.stdout = sys.stdout, sys.stderr
    load_pynwb()
    _core()
    for line in sys.stdin:
        print(json.dumps(faults(json.loads(line))), file=answers, flush=True)
    os._exit(0)


if __name__ == "__main__":
    serve()
