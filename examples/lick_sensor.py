"""A whole extractor: exp2nwb SESSION -x lick_sensor.py."""

from typing import Any

import numpy as np

from exp2nwb import Session

PSTRINGS = ["acquisition.licks"]


def acquisition_licks(session: Session) -> dict[str, Any]:
    return {
        "acquisition.licks.data": np.load(session.path / "licks.npy", mmap_mode="r"),
        "acquisition.licks.unit": "volts",
        "acquisition.licks.rate": 1000.0,
    }
