"""Loads NWB namespaces and says what may stand at a path."""
