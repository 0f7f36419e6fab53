"""The kernels of flowcore.nodes.dsp."""
