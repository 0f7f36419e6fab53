"""The modular wearable."""
