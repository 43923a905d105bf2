"""Small labs, and running the lab's commands in this process."""

import json
import time
from pathlib import Path

import numpy as np
import tifffile
from builders import probe_samples, sorting, spikeglx_file
from support import START, opened, plugin, text_file
from typer.testing import CliRunner

from exp2nwb import ConversionError
from exp2nwb.cli import app

PATTERN = "{subject_id}/{session_id}"
KINDS = ("spikeglx", "phy", "tiff", "table")

# A lab's own format. A session's action.txt says how its extractor misbehaves.
LICKS = """
    import os, signal, time
    from _lick_gain import GAIN

    PSTRINGS = ["acquisition.licks"]

    def detect(path):
        return (path / "licks.txt").is_file()

    def acquisition_licks(session):
        action = session.path / "action.txt"
        action = action.read_text() if action.exists() else ""
        print("a plugin may print")
        if action == "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        if action == "raise":
            1 / 0
        if action == "wait":
            gate = session.path.parents[2] / "gate"
            gate.with_name(f"waiting-{os.getpid()}-{os.getppid()}").touch()
            while not gate.exists():
                time.sleep(0.02)
        data = np.loadtxt(session.path / "licks.txt", ndmin=1) * GAIN
        return {"acquisition.licks": {"data": data, "unit": "volts", "rate": 10.0}}
"""


def lab_root(root="data", pattern=PATTERN):
    text_file(f"{root}/exp2nwb.yaml", f"timezone: America/New_York\nsession_start_time: {START}\n")
    text_file(f"{root}/exp2nwb-lab.yaml", f"pattern: '{pattern}'\noutput: ../nwb\n")
    return Path(root)


def trials(folder, stop=1.0):
    return text_file(Path(folder, "trials.csv"), f"start_time,stop_time\n0,{stop}\n").parent


def licks(folder, values=(1, 2), action=None):
    text_file(Path(folder, "licks.txt"), "".join(f"{value}\n" for value in values))
    if action:
        text_file(Path(folder, "action.txt"), action)


def lick_plugins(folder="plugins", gain=2):
    plugin(f"{folder}/licks.py", LICKS)
    text_file(f"{folder}/_lick_gain/value.py", f"GAIN = {gain}\n")
    text_file(f"{folder}/_lick_gain/__init__.py", "from _lick_gain.value import GAIN\n")
    return folder


def session_of(kind, folder, seed=0):
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    own = ""
    if kind == "spikeglx":
        spikeglx_file(folder / "run_g0_t0.imec0.ap.bin", probe_samples(3000, seed=seed))
    elif kind == "phy":
        sorting(folder / "sorted", np.sort(rng.choice(90_000, 60, False)), np.arange(60) % 3)
    elif kind == "tiff":
        tifffile.imwrite(folder / "movie.tif", rng.integers(900, size=(30, 8, 10), dtype=np.uint16))
        own = "sources: [{extractor: tiff, path: movie.tif, rate: 15}]\n"
    else:
        trials(folder, 1 + seed)
    if kind != "spikeglx":
        text_file(folder / "exp2nwb.yaml", f"session_start_time: {START}\n{own}")
    return folder


def run(*arguments):
    """`text` has both streams, with the errors that `main` would print."""
    done = CliRunner().invoke(app, list(map(str, arguments)))
    if not isinstance(done.exception, ConversionError | SystemExit | None):
        raise done.exception
    done.text = done.output + (
        str(done.exception) if isinstance(done.exception, ConversionError) else ""
    )
    return done


def batch(*arguments, root="data"):
    """Each session's result, by its path."""
    done = run("batch", root, "--json", "--workers", 1, *arguments)
    results = {row["path"]: row for row in json.loads(done.stdout)}
    assert done.exit_code == any(row["causes"] for row in results.values()), done.text
    return results


def states(results):
    rows = results.values() if isinstance(results, dict) else results
    return {row["path"]: row["state"] for row in rows}


def licks_in(file):
    with opened(file) as nwb:
        return nwb.acquisition["licks"].data[:].tolist()


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return found


def waiting_worker(folder=Path()):
    """The ids of a process whose session has the action `wait`, and of its parent."""
    file = wait_for(lambda: next(folder.glob("waiting-*"), None))
    file.unlink()
    return tuple(map(int, file.name.split("-")[1:]))
