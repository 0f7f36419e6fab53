"""The kernels of flowcore.nodes.motion."""
