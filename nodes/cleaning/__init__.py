"""Cleaning signals of outliers, short gaps and interference."""
