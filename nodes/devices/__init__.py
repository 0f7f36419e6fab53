"""Devices: each a transport, a decoder and an emulator."""
