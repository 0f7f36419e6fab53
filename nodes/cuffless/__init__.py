"""Blood pressure from the pulse's arrival time, with a monitor's modes and alarms."""
