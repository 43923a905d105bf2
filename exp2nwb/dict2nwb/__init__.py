"""Dictionary to part: the generic writer and the compression pipeline."""
