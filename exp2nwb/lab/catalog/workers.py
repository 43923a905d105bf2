"""Calling functions in other processes, since a damaged file can crash or hang HDF5 itself."""

import faulthandler
import json
import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any, Self

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.progress import Progress


class Workers:
    """Processes that import `module` when first needed. Arguments and answers are JSON."""

    def __init__(self, module: str, most: int, patience: float | None = None) -> None:
        self._module, self._patience = module, patience
        self._threads = ThreadPoolExecutor(max(1, most))
        self._idle: SimpleQueue[subprocess.Popen[str]] = SimpleQueue()
        self._started: list[subprocess.Popen[str]] = []
        self._is_closed = False

    def each(
        self,
        function: str,
        calls: Sequence[Sequence[Any]],
        progress: Progress,
        label: str,
        total_bytes: int,
    ) -> Iterator[tuple[int, Any]]:
        """Each call's index and answer, as they finish. None if it crashed or outran patience."""
        futures = {
            self._threads.submit(self._call, function, arguments): index
            for index, arguments in enumerate(calls)
        }
        progress.begin(label)
        for future in as_completed(futures):
            # The estimate of the time left starts after the slow start, and counts files alike.
            if len(futures) == len(calls):
                progress.begin(label, total_bytes)
            progress.advance(total_bytes // len(calls))
            yield futures.pop(future), future.result()

    def _call(self, function: str, arguments: Sequence[Any]) -> Any:
        try:
            process = self._idle.get_nowait()
        except Empty:
            process = self._start()
        assert process.stdin and process.stdout
        try:
            print(json.dumps([function, arguments, self._patience]), file=process.stdin, flush=True)
            answer = json.loads(process.stdout.readline())
        except (OSError, ValueError):
            return None
        self._idle.put(process)
        return answer

    def _start(self) -> "subprocess.Popen[str]":
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, self._module],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        self._started.append(process)
        if self._is_closed:
            process.kill()
        assert process.stdout
        if (greeting := process.stdout.readline().strip()) != "ready":
            raise ConversionError(
                f"the process that reads the files did not start ({greeting or 'no answer'}). "
                "Install exp2nwb and its extras again."
            )
        return process

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in self._started:
            process.kill()
        self._threads.shutdown()
        for process in self._started:
            with suppress(OSError, ValueError):
                process.communicate()


def _serve(module_name: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Ctrl-C, the parent ends us
    # What a library prints must not mingle with the answers.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    try:
        module = import_module(module_name)
    except Exception as error:
        print(describe(error), file=answers, flush=True)
        return
    print("ready", file=answers, flush=True)
    for line in sys.stdin:
        function, arguments, patience = json.loads(line)
        if patience:
            faulthandler.dump_traceback_later(patience, exit=True)
        answer = getattr(module, function)(*arguments)
        faulthandler.cancel_dump_traceback_later()
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve(sys.argv[1])
