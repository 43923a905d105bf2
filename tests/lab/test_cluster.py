"""A real scheduler and worker processes, on loopback."""

import json
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from content import differences
from lab_builders import (
    batch,
    lab_root,
    lick_plugins,
    licks,
    licks_in,
    run,
    session_of,
    states,
    wait_for,
    waiting_worker,
)
from support import command

from exp2nwb.lab import cluster
from exp2nwb.lab.job import Job, Recipe
from exp2nwb.lab.worker import attempt

pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def started(*arguments, **keywords):
    with subprocess.Popen(list(map(str, arguments)), **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


def dask(kind, *arguments):
    file = Path("scheduler.json").resolve()
    module = [sys.executable, "-m", f"distributed.cli.dask_{kind}", "--scheduler-file", file]
    Path("node").mkdir(exist_ok=True)
    return started(*module, *LOOPBACK, *arguments, cwd="node", stderr=subprocess.DEVNULL)


def dask_worker():
    return dask("worker", "--nthreads", 1, "--no-nanny", "--local-directory", ".")


def address():
    try:
        return json.loads(Path("scheduler.json").read_text())["address"]
    except (OSError, ValueError):
        return None


def test_a_cluster_makes_the_same_files_though_a_worker_is_killed():
    lab_root()
    session_of("spikeglx", "data/m7/probe")
    session_of("phy", "data/m7/spikes")
    licks("data/m8/slow", action="wait")
    licks("data/m8/crash", action="crash")
    licks("data/m8/plain", [5])
    flags = ["--plugins", lick_plugins(gain=3)]
    with ExitStack() as stack:
        stack.enter_context(dask("scheduler", "--port", 0))
        arguments = ["data", "-o", "far", "--json", "--scheduler", wait_for(address), *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        client = stack.enter_context(started(*command("batch", *arguments), **pipes))
        assert "no workers yet" in client.stderr.readline()
        Path("plugins").rename("hidden")  # so the workers can have them only from the batch
        workers = {w.pid: w for w in (stack.enter_context(dask_worker()) for _ in range(2))}
        workers.pop(waiting_worker()[1]).send_signal(signal.SIGKILL)
        assert waiting_worker()[1] in workers
        Path("gate").touch()
        output, errors = client.communicate()
        assert (client.returncode, "Traceback" in errors) == (1, False), errors
        (survivor,) = workers.values()
        assert survivor.poll() is None
    far = {row["path"]: row for row in json.loads(output)}
    assert f"SIGSEGV, at {Path('plugins/licks.py').resolve()}" in far.pop("m8/crash")["causes"][0]
    assert licks_in("far/m8_slow.nwb") == [3, 6]
    Path("hidden").rename("plugins")
    shutil.rmtree("data/m8/crash")
    near = batch("-o", "near", *flags)
    assert states(near) == states(far) == dict.fromkeys(near, "converted")
    assert [differences(near[s]["output"], far[s]["output"]) for s in near] == [[]] * 4
    assert set(states(batch("-o", "far", *flags)).values()) == {"up to date"}


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    session_of("table", lab_root() / "m7/a")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        done = run("batch", "data", "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert (done.exit_code, "no Dask scheduler answers" in done.text) == (1, True)


def test_a_worker_says_what_it_lacks():
    job = Job("/no/such/session", "a.nwb", Recipe(), ".")
    assert "every worker has at the same path" in attempt(job).causes[0]
    job.version = "0.0.0"
    assert "the batch has 0.0.0" in attempt(job).causes[0]
