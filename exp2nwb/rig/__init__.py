"""Live sessions: the log, hardware adapters, tasks, and what surrounds a session."""
