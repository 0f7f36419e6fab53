"""Graph files: reading, expanding, checking and drawing them."""
