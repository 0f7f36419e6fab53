"""Node types that are graphs of general nodes."""
