"""A process that does one job after another. If a session crashes it, only that job is lost."""

import faulthandler
import gc
import json
import os
import queue
import signal
import sys
import threading
import traceback
from dataclasses import asdict
from typing import TextIO

from exp2nwb.lab.job import Job, Outcome, Recipe
from exp2nwb.model.errors import ConversionError, describe

_IDLE_SECONDS = 300


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the batch decides when to stop
    faulthandler.enable(all_threads=False)
    requests, answers = _take_standard_streams()
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_pass_on, args=(requests, lines), daemon=True).start()
    gc.set_threshold(100_000)  # imports make many objects and free none
    while True:
        try:
            fields = json.loads(lines.get(timeout=_IDLE_SECONDS))
        except queue.Empty:
            os._exit(0)
        outcome = attempt(Job(**fields | {"recipe": Recipe(**fields["recipe"])}))
        print(json.dumps(asdict(outcome)), file=answers, flush=True)
        gc.collect()  # so that no file of this session stays open or mapped
        gc.freeze()  # and the next collection need not look at the libraries again


def _take_standard_streams() -> tuple[TextIO, TextIO]:
    """Whatever a plugin prints or asks must not mix with our messages."""
    requests, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return requests, answers


def _pass_on(requests: TextIO, lines: "queue.SimpleQueue[str]") -> None:
    for line in requests:
        lines.put(line)
    os._exit(0)  # the batch has ended or was killed; a later one resumes the work


def attempt(job: Job) -> Outcome:
    from exp2nwb.lab.converting import do_job

    outcome = Outcome()
    try:
        do_job(job, outcome)
    except (Exception, SystemExit) as error:
        outcome.traceback = "".join(traceback.format_exception(error))
        if isinstance(error, ConversionError):
            outcome.causes = error.problems
        elif isinstance(error, OSError):
            outcome.causes = [f"{describe(error)}. Check the path, its permissions and its drive."]
        else:
            outcome.causes = [
                f"exp2nwb failed unexpectedly ({describe(error)}). Run again with -D, and report "
                "the traceback."
            ]
    sys.stdout.flush()
    return outcome


if __name__ == "__main__":
    serve()
