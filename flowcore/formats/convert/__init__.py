"""Writes a recording in another format."""

from .run import Conversion, convert

__all__ = ["Conversion", "convert"]
