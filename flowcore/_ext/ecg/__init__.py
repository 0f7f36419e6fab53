"""The kernels of flowcore.nodes.ecg."""
