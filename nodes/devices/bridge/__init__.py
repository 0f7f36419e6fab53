"""Our packet framing, and the chips that are read through it."""
