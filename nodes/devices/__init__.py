"""Devices and their emulators."""
