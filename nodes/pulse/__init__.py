"""Beats and landmarks of pressure and light pulses."""
