"""pynwb's verdict on a file. Run as a script, it waits for paths on standard input.

It imports nothing of ours, so that it starts quickly as a process of its own.
"""

import gc
import json
import os
import sys
import warnings

_CORE = {"core", "hdmf-common", "hdmf-experimental"}


def faults(path: str) -> list[str]:
    """What the validator finds, and whether pynwb then fails to read the file."""
    import pynwb

    with warnings.catch_warnings(action="ignore"):
        try:
            with pynwb.NWBHDF5IO(path, "r") as io:
                with_extensions = bool(set(io._file.get("specifications", ())) - _CORE)
                # With core alone the cached schema is the installed one, and need not load twice.
                use_cached = with_extensions or io.nwb_version[0] != _installed_version()
                errors = pynwb.validate(io=io, use_cached_namespaces=use_cached)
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


def _installed_version() -> str:
    import pynwb

    return pynwb.get_type_map(copy=False).namespace_catalog.get_namespace("core").version


def serve() -> None:
    # hdmf imports these only to recognise their arrays, at a third of its start-up time.
    sys.modules.update(dict.fromkeys(("zarr", "hdmf_zarr", "scipy")))  # type: ignore[arg-type]
    gc.disable()  # it would spend a tenth of a second on objects that all stay
    answers, sys.stdout = sys.stdout, sys.stderr
    import pynwb  # noqa: F401

    for line in sys.stdin:
        print(json.dumps(faults(json.loads(line))), file=answers, flush=True)
    os._exit(0)


if __name__ == "__main__":
    serve()
