"""Sending readings to the clinic."""
