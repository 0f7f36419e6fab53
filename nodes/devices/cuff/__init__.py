"""The cuff's sensor, pump and valve, and their controller."""
