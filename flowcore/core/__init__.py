"""Streams, units, parameters, notes, errors and the node contract."""
