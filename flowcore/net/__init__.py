"""One graph over several processes or machines, and checkpoints."""
