"""Running jobs in worker processes on this computer."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict

from exp2nwb.lab.job import Job, Outcome

Submit = Callable[[Job], Future[Outcome]]

_ATTEMPTS = 2  # the first crash may be another program's fault, as when memory runs out


class _Crash(Exception):
    pass


class _Process:
    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        # The batch has resolved the plugin folders, and its threads fill the cores.
        environment = os.environ | {"EXP2NWB_PLUGINS": "", "OPENBLAS_NUM_THREADS": "1"}
        self.popen = subprocess.Popen(
            [sys.executable, "-P", "-m", "exp2nwb.lab.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=environment,
        )

    def ask(self, job: Job) -> Outcome:
        assert self.popen.stdin and self.popen.stdout
        self._log.truncate(0)
        try:
            self.popen.stdin.write(f"{json.dumps(asdict(job))}\n".encode())
            self.popen.stdin.flush()
            return Outcome(**json.loads(self.popen.stdout.readline()))
        except (OSError, ValueError):
            raise _Crash(self._last_words()) from None

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(5)
        code = self.popen.returncode or 0
        how = f"exit status {code}"
        with suppress(ValueError):
            how = signal.Signals(-code).name
        self._log.seek(0)
        log = self._log.read()[-20_000:].decode(errors="replace")
        if frame := re.search(
            r'most recent call first\):\n(?:.*ctypes.*\n)*\s*File "(.*)", (line \d+)', log
        ):
            return f"{how}, at {frame[1]}, {frame[2]}"
        if how == "SIGKILL":
            return f"{how}, as when memory runs out; try fewer --workers"
        return ": ".join([how, *log.strip().splitlines()[-1:]])[:300]

    def end(self) -> None:
        self.popen.kill()
        self.popen.wait()
        for stream in (self.popen.stdin, self.popen.stdout, self._log):
            with suppress(OSError):
                stream.close()  # type: ignore[union-attr]


class Workers:
    """Gives each calling thread a process. They are kept, as starting one costs a second."""

    def __init__(self) -> None:
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._lock = threading.Lock()
        self._is_closed = False

    def run(self, job: Job) -> Outcome:
        crash = None
        for attempt in range(_ATTEMPTS):
            process = self._take(is_fresh=attempt > 0)
            try:
                outcome = process.ask(job)
            except _Crash as error:
                crash = error
                self._give_back(process, is_sound=False)
            else:
                self._give_back(process, is_sound=True)
                return outcome
        return Outcome([f"it crashed its worker twice ({crash}). Try converting it alone."])

    def _take(self, is_fresh: bool) -> _Process:
        with self._lock:
            if self._is_closed:
                raise InterruptedError("the batch has stopped")
            process = self._idle.pop() if self._idle and not is_fresh else _Process()
            if process.popen.poll() is not None:
                process.end()
                process = _Process()
            self._busy.add(process)
            return process

    def _give_back(self, process: _Process, is_sound: bool) -> None:
        with self._lock:
            self._busy.remove(process)
            if is_sound and not self._is_closed:
                self._idle.append(process)
            else:
                process.end()

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for process in self._busy:
                process.popen.kill()
            while self._idle:
                self._idle.pop().end()


@contextmanager
def on_this_computer(count: int) -> Iterator[Submit]:
    workers, threads = Workers(), ThreadPoolExecutor(count)
    try:
        yield lambda job: threads.submit(workers.run, job)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        workers.close()
        threads.shutdown()
