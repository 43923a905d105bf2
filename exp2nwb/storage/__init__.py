"""What the stages share on disk: safe writing, locks, the part format and fingerprints."""
