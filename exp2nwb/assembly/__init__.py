"""Parts to file: merging, references, and the official check."""
