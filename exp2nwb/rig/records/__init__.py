"""The lab's surgery sheet and water log."""

from exp2nwb.rig.records.appending import append_water, check_water
from exp2nwb.rig.records.subject import subject_metadata

__all__ = ["append_water", "check_water", "subject_metadata"]
