"""Formulas, conditions, statistics, alarms and peaks, for signals and events."""
