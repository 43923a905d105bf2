from concurrent.futures import Future
from contextlib import contextmanager

import pytest

from exp2nwb.lab import batching, worker


@pytest.fixture
def jobs(monkeypatch):
    """Runs jobs in this process, to save starting workers, and lists them."""
    done = []

    def submit(job):
        done.append(job)
        future = Future()
        future.set_result(worker.attempt(job))
        return future

    monkeypatch.setattr(batching, "on_this_computer", contextmanager(lambda _: (yield submit)))
    return done
