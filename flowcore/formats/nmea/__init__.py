"""NMEA 0183, the sentences of GPS receivers."""

from .decoder import POSITIONS, NmeaDecoder
from .sentences import Report, checksum

__all__ = ["POSITIONS", "NmeaDecoder", "Report", "checksum"]
