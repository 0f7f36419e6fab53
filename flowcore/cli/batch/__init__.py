"""The command `flowcore batch`."""
