"""Compiled kernels and the schedule; the sources are in ext/."""
