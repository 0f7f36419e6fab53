"""Text as people save it: encodings, line endings and the spelling of numbers."""
