"""The kit for a device: its node's base, and what its decoder gives."""

from .base import Decoder, Device

__all__ = ["Decoder", "Device"]
