"""NWB Inspector's findings. It runs in a process of its own, while the pictures are drawn."""

import json
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from exp2nwb.model.errors import describe
from exp2nwb.workflow.inspection import Finding, inspect_file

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
def inspecting(file: Path) -> Iterator[Inspection]:
    # -P keeps the working folder, which may be a folder of data, off the import path.
    command = [sys.executable, "-P", __file__, str(file.absolute())]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield Inspection(process)
        finally:
            process.kill()


if __name__ == "__main__":
    try:
        print("\n" + json.dumps(list(map(asdict, inspect_file(Path(sys.argv[1]))))))
    except Exception as error:
        print("\n" + json.dumps(describe(error)))
