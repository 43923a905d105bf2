"""What the two Svoboda-lab extractors share."""
