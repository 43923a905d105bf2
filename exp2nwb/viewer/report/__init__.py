"""One self-contained page about a session, to send to a colleague."""
