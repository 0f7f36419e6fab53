"""Reading, expanding and checking graphs."""
