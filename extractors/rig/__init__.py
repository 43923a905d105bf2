"""The log of a live session."""

PSTRINGS: list[str] = []
