"""The reading of text tables."""
