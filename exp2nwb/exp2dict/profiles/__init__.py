"""Profiles: JSON Schemas that say which fields an archive or a lab requires."""

from exp2nwb.exp2dict.profiles.checking import check_profile, profile_faults
from exp2nwb.exp2dict.profiles.fields import ProfileField, survey
from exp2nwb.exp2dict.profiles.loading import Profile

__all__ = ["Profile", "ProfileField", "check_profile", "profile_faults", "survey"]
