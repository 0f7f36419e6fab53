"""The kernels of flowcore.nodes.cleaning."""
