"""Running the official validator beside the conversion, so that its slow start costs nothing."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Self

from exp2nwb.assembly import official_check


class Validator:
    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def warm_up(self) -> None:
        """Start loading pynwb in another process, unless this one has it loaded."""
        if "pynwb" not in sys.modules and self._process is None:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", official_check.__file__],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    text=True,
                    env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                )

    def faults(self, file: Path) -> list[str]:
        if self._process and self._process.stdin and self._process.stdout:
            with suppress(OSError, ValueError):
                print(json.dumps(str(file.resolve())), file=self._process.stdin, flush=True)
                return json.loads(self._process.stdout.readline())
        return official_check.faults(str(file))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            self._process.kill()
            with suppress(OSError):
                self._process.communicate()


class InProcessValidator(Validator):
    """For a process that checks many files, and has no spare core to check them on."""

    def warm_up(self) -> None:
        pass

    def load(self) -> None:
        official_check.load_pynwb()

    def faults(self, file: Path) -> list[str]:
        self.load()
        return official_check.faults(str(file))
