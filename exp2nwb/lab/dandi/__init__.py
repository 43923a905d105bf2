"""Checking NWB files as DANDI does, and laying them out as a dandiset for its client."""
