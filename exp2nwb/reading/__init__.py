"""An NWB file as a lazy dictionary; finding objects in it; comparing two."""
