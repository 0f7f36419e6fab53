"""Smoothing, slopes, envelopes, band power, calibration and the mixing of channels."""
