"""The one loop that drives an engine, and the results, checkpoints and controls that attach to it."""
