"""Links between the hosts that share a graph."""
