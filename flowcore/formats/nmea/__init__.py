"""A GPS receiver's NMEA 0183 sentences."""
