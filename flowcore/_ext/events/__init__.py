"""The kernels of flowcore.nodes.events."""
