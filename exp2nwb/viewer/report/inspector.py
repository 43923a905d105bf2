"""NWB Inspector's findings. It runs in a process of its own, while the pictures are drawn."""

import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory

from exp2nwb.model.errors import describe
from exp2nwb.workflow.inspection import Finding, inspect_file, inspect_parts

_PATIENCE = 300  # seconds


class Inspection:
    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process

    def findings(self) -> list[list[Finding]] | str:
        """Grouped by check, the worst first; or else why there are none."""
        try:
            lines = self._process.communicate(timeout=_PATIENCE)[0].splitlines()
            answer = json.loads(lines[-1])
        except subprocess.TimeoutExpired:
            return f"it did not finish within {_PATIENCE} s"
        except (IndexError, ValueError):
            return f"it ended with the status {self._process.returncode}"
        if isinstance(answer, str):
            return answer
        groups = defaultdict(list)
        for fields in answer:
            groups[fields["level"], fields["check"]].append(Finding(**fields))
        return list(groups.values())


@contextmanager
def inspecting(source: Path) -> Iterator[Inspection]:
    with TemporaryDirectory(prefix="exp2nwb-") as scratch:
        # -P keeps the working folder, which may be a folder of data, off the import path.
        command = [sys.executable, "-P", __file__, str(source), scratch]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
            try:
                yield Inspection(child)
            finally:
                child.kill()


def _answer(source: Path, scratch: Path) -> object:
    try:
        findings = inspect_parts(source, scratch) if source.is_dir() else inspect_file(source)
    except Exception as error:
        return describe(error)
    return list(map(asdict, findings))


if __name__ == "__main__":
    print("\n" + json.dumps(_answer(*map(Path, sys.argv[1:]))))
