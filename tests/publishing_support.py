"""Running search and dandi in this process, with workers that start once for a whole module."""

import json
import os
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from exp2nwb.cli import main
from exp2nwb.lab.catalog import workers
from exp2nwb.lab.catalog.folders import state_of


class _Lasting(workers.Workers):
    """Outlives its `with` block, and notes the files that it is given."""

    def each(self, function, calls, *others):
        self.calls += [Path(arguments[-1]).name for arguments in calls]
        return super().each(function, calls, *others)

    def __exit__(self, *_):
        pass


@contextmanager
def lasting_workers(module):
    pool = _Lasting(module, 1)
    pool.calls = []
    try:
        yield pool
    finally:
        super(_Lasting, pool).__exit__()


def settle(folder="."):
    """Wait until no file is so new that it would be read again for that reason alone."""
    for home, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                while not state_of(Path(home, name).stat()):
                    time.sleep(0.01)


def run(capsys, *arguments):
    settle()
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    out, err = capsys.readouterr()
    rows = json.loads(out) if "--json" in arguments and out else None
    return SimpleNamespace(status=stop.value.code, out=out, err=err, rows=rows)


def states(folder):
    return {
        path: (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        for path in Path(folder).rglob("*")
        if path.is_file() and (status := path.stat())
    }
