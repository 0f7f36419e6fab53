"""Works out how a text table is laid out, from its first lines."""
