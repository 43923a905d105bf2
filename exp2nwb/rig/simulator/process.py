"""A virtual rig in a process of its own, which outlives a killed session as hardware would."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import yaml

from exp2nwb.model.errors import ConversionError
from exp2nwb.model.extras import require
from exp2nwb.rig.config import RigConfig, load_rig


class Simulator:
    """`settings` are those of `VirtualRig`. The process ends when its input closes."""

    def __init__(self, board: str = "ataraxis-a", **settings: Any) -> None:
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "exp2nwb.rig.simulator",
                json.dumps({"board": board, **settings}),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            # Ctrl-C is for the session, which then makes the rig safe.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            for library in ("serial", "cobs", "av", "paho.mqtt.client", "zaber_motion"):
                require(library, "rig", "The simulator")
            self.rig: dict[str, Any] = self._answer()
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            self._process.communicate()

    def write_rig(self, file: Path) -> Path:
        text = yaml.safe_dump(self.rig, sort_keys=False, default_flow_style=None, width=100)
        file.write_text(text, "utf-8")
        return file

    def save_counts(self, file: Path) -> None:
        self.tell("save_counts", str(file.absolute()))

    def tell(self, method: str, *arguments: Any) -> Any:
        """Call a method of the `VirtualRig`."""
        assert self._process.stdin
        print(json.dumps([method, *arguments]), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self) -> Any:
        assert self._process.stdout
        if not (line := self._process.stdout.readline()):
            raise ConversionError("the simulator stopped. Its own message is above.")
        return json.loads(line)


@contextmanager
def chosen_rig(file: Path | None) -> Iterator[tuple[RigConfig, Simulator | None]]:
    """The rig in `file`, or without one a virtual rig."""
    if file:
        yield load_rig(file), None
        return
    with Simulator() as simulator:
        with TemporaryDirectory() as scratch:
            config = load_rig(simulator.write_rig(Path(scratch) / "rig.yaml"))
        yield config, simulator
