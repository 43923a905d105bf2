"""Copying finished sessions to the lab's storage, and then freeing the rig's disk."""
