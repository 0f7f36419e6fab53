"""The kernel of flowcore.core."""
