import pytest

from exp2nwb.analysis import steps


@pytest.fixture(autouse=True)
def steps_folder(tmp_path, monkeypatch):
    """No test reuses another's steps."""
    monkeypatch.setattr(steps, "steps_folder", lambda: tmp_path / "steps")
    return tmp_path / "steps"
