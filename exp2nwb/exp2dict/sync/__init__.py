"""Putting sources on one clock by the pulses that they share."""
