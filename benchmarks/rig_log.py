"""The rig log: messages a second, what a kill loses, and converting an hour's log.

Run: python benchmarks/rig_log.py --work DIR
"""

import argparse
import random
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
from exp2nwb.extractors.rig.columns import merged
from exp2nwb.extractors.rig.log import read_log
from measure import measure_afresh, median, report

from exp2nwb import Recorder
from exp2nwb.rig import recorder

RATE, HOUR_MESSAGES = 20_000, 5_000_000
SENSORS = ("encoder", "lick", "torque")
TICKING = """
import sys, time
from exp2nwb import Recorder
log = Recorder(sys.argv[1])
print(flush=True)
while True:
    log.event("tick", utc=time.time())
    time.sleep(0.001)
"""


def fresh(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    return folder


def log_message(log: Recorder, number: int, moment: float | None = None) -> None:
    """Three in four are readings, and the fourth is an event with a number and a label."""
    if number % 4 < len(SENSORS):
        log.sample(SENSORS[number % 4], number, moment)
    else:
        log.event("commands", moment, number=number, module="valve")


def sensor_log(folder: Path) -> Recorder:
    log = Recorder(fresh(folder))
    for name in SENSORS:
        log.describe(name, unit="a.u.")
    return log


def sustained(work: Path, seconds: float) -> dict[str, str]:
    total, sent, cpu = int(RATE * seconds), 0, time.process_time()
    with sensor_log(work / "sustained") as log:
        while sent < total:
            due = min(total, int(log.now() * RATE))
            for number in range(sent, due):
                log_message(log, number)
            sent = due
            time.sleep(0.001)
    share, found = (time.process_time() - cpu) / seconds, read_log(log.path)
    numbers = [merged(found.batches(name))["value"] for name in SENSORS]
    numbers.append(merged(found.batches("commands"))["number"])
    return {
        "messages a second": f"{total / found.end:,.0f}",
        "lost": str(len(np.setdiff1d(np.arange(total), np.concatenate(numbers)))),
        "share of one core": f"{share:.0%}",
        "slowest sync": f"{found.slowest_sync * 1e3:.0f} ms",
    }


def kills(work: Path, count: int) -> dict[str, str]:
    lost, rng = [], random.Random(0)
    for _ in range(count):
        command = [sys.executable, "-c", TICKING, str(fresh(work / "killed"))]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as script:
            assert script.stdout and script.stdout.readline()
            time.sleep(rng.uniform(0.3, 0.5))
            script.kill()
            killed = time.time()
        ticks = merged(read_log(work / "killed/session.riglog").batches("tick"))
        lost.append(killed - ticks["utc"][-1])
    return {f"most lost in {count} kills": f"{max(lost):.3f} s"}


def hour(work: Path) -> dict[str, str]:
    records = 36_000  # as many as an hour has, which are written here without the waiting
    recorder._PERIOD = 1e6
    with sensor_log(work / "hour") as log:
        for numbers in np.array_split(np.arange(HOUR_MESSAGES), records):
            for number in numbers.tolist():
                log_message(log, number, (number + random.random()) * 3600 / HOUR_MESSAGES)
            log._write(restate=False)
    output = work / "hour.nwb"
    command = [sys.executable, "-m", "exp2nwb", "hour"]
    run = median([measure_afresh(command, output) for _ in range(3)])
    with h5py.File(output) as file:
        paths = ["events/commands/number", *(f"acquisition/{name}/data" for name in SENSORS)]
        stored = sum(len(file[path]) for path in paths)
    return {"conversion": str(run), "messages stored": f"{stored:,}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--seconds", type=float, default=60)
    given = parser.parse_args()
    work = given.work.resolve()
    results = {
        f"{RATE:,} messages a second for {given.seconds:g} s": sustained(work, given.seconds),
        "kill -9": kills(work, 20),
        "an hour of 5 million messages": hour(work),
    }
    report(results, work / "rig_log.json")


if __name__ == "__main__":
    main()
