"""Saving a run so that it can go on later."""
