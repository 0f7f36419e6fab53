"""Heartbeats in an ECG, and their variability."""
