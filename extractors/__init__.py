"""The built-in extractors. They use only the public names, as those of a lab would."""
