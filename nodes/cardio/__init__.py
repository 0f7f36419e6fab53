"""Pulses and pressures."""
