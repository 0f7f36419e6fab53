"""Activity, orientation and position."""
