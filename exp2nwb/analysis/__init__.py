"""Derived data. An analysis is an extractor whose source is an NWB file."""
