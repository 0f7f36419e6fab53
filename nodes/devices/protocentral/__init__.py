"""ProtoCentral's boards."""
