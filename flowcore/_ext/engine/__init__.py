"""The buffers and the schedule."""
