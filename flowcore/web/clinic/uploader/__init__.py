"""The node `clinic`, which sends a graph's readings to the clinic."""
