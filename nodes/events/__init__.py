"""General nodes for events, and for signals and events together."""
