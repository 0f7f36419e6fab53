"""Muscle activity and fatigue."""
