"""The kernels of flowcore.nodes.shaping, and those of the FIR and zero-phase designs."""
