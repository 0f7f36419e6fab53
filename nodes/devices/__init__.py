"""Devices, with a folder for each family."""
