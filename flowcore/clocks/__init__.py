"""Putting files, devices and hosts on one time line."""
