import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """The user's cache stays as it was."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EXP2NWB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module", autouse=True)
def frozen_libraries():
    """So that collecting garbage need not look through all that has been imported."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def no_garbage():
    """h5py visits every object of its own whenever a file closes, and pynwb leaves thousands."""
    gc.collect()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EXP2NWB_PLUGINS", raising=False)


@pytest.fixture(scope="session")
def data():
    """The public sample recordings, which lie beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder
