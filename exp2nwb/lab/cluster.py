"""Running jobs on Dask distributed.

A task hands its job to a child process, as on one computer. So a session that crashes does not
take a Dask worker and its other tasks with it, and a long conversion never blocks a heartbeat.
"""

import logging
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from exp2nwb.lab.job import Job, Outcome
from exp2nwb.lab.local import Submit, Workers
from exp2nwb.lab.shipping import Parcel, relocated, relocated_recipe
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.extras import require

_CONNECT_SECONDS = 10


class _Visit:
    """What one batch has on one Dask worker."""

    def __init__(self, parcel: Parcel) -> None:
        from distributed import get_worker

        self.folder = Path(tempfile.mkdtemp(prefix="exp2nwb-", dir=get_worker().local_directory))
        self.places = parcel.unpack(self.folder)
        self.workers = Workers()


_visits: dict[str, _Visit] = {}
_lock = threading.Lock()


def convert_session(job: Job, batch: str, parcel: Parcel) -> Outcome:
    with _lock:
        if batch not in _visits:
            _visits[batch] = _Visit(parcel)
        visit = _visits[batch]
    recipe = relocated_recipe(job.recipe, visit.places)
    outcome = visit.workers.run(
        replace(job, recipe=recipe, analysis=relocated(job.analysis, visit.places))
    )
    copies = str(visit.folder)
    outcome.read = {file: s for file, s in outcome.read.items() if not file.startswith(copies)}
    for folder, place in visit.places.items():
        outcome.causes = [cause.replace(place, folder) for cause in outcome.causes]
    return outcome


def leave(batch: str) -> None:
    with _lock:
        visit = _visits.pop(batch, None)
    if visit:
        visit.workers.close()
        shutil.rmtree(visit.folder, ignore_errors=True)


def keep_parcel(folders: Parcel) -> Parcel:
    """As a task's result, the plugins travel once to each worker, even one that joins later."""
    return folders


@contextmanager
def on_cluster(address: str, parcel: Parcel, tell: Callable[[str], None]) -> Iterator[Submit]:
    client, batch = _connect(address), uuid.uuid4().hex
    try:
        if not client.nthreads():
            tell(f"The scheduler {address} has no workers yet; the work starts when one joins.")
        plugins = client.submit(keep_parcel, parcel, pure=False)
        executor = client.get_executor(pure=False)

        def submit(job: Job) -> Future[Outcome]:
            try:
                return executor.submit(convert_session, job, batch, plugins)
            except Exception as error:
                raise ConversionError(explain(error)) from error

        yield submit
    finally:
        with suppress(Exception):  # the scheduler may be gone
            if client.status == "running":
                executor.shutdown(wait=False)
                client.run(leave, batch, on_error="ignore", callback_timeout=_CONNECT_SECONDS)
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


def _connect(address: str) -> Any:
    distributed = require("distributed", "dask", "--scheduler")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # our messages say what matters
    is_file = address.endswith(".json") or Path(address).is_file()
    if is_file and not Path(address).is_file():
        raise ConversionError(f"--scheduler {address}: no such file. Start the scheduler first.")
    try:
        where = {"scheduler_file" if is_file else "address": address}
        return distributed.Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ConversionError(
            f"--scheduler {address}: no Dask scheduler answers there ({describe(error)[:200]}). "
            "Give the address that `dask scheduler` printed, such as tcp://node1:8786."
        ) from error


def explain(error: BaseException) -> str:
    if type(error).__name__ == "KilledWorker":
        return (
            "several Dask workers died while they had it. Give the workers more memory or time, "
            "and run again."
        )
    return (
        f"the cluster did not finish it ({describe(error)[:200]}). Check that the scheduler is "
        "running, and that it and its workers have exp2nwb. The same command continues the work."
    )
