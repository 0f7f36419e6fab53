"""The compiled modules, whose sources are in ext/."""
