"""Oscillometry: blood pressure from a cuff's deflation."""
