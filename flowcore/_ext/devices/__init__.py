"""The kernels of flowcore.nodes.devices."""
