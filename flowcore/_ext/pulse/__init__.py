"""The kernels of flowcore.nodes.pulse."""
