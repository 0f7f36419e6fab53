"""A compiled node, a device and a file format for flowcore."""
