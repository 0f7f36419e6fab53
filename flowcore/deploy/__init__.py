"""Assembling a run from a request: in this process, in child processes, or on a Dask cluster."""
