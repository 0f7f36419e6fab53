"""Steps, buffers and the schedule: what moves a plan through stream time."""
