"""Searching a folder of NWB files, through a SQLite catalog that refreshes itself."""
