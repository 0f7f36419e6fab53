"""Movement and posture."""
