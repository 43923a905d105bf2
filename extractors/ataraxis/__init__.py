"""Logs of the ataraxis libraries."""

PSTRINGS: list[str] = []
